"""The options of the PyTorch operators `pull`, `push` and `slope`, encoded as one string.

An operator's schema takes no Python objects, so all that is not a tensor or a shape travels as
JSON. Programs saved by `torch.export` hold that string, so every form that was ever written must
stay readable.

`pull` evaluates the interpolant, `push` is its transpose, and `slope` gives gradients by position.
"""

import json
from functools import lru_cache
from typing import Any, NamedTuple

from ..._arguments.options import Compute, Options
from ..._backends.plans import Mapping, Move
from ..._base.arrays import Shape
from ..._base.records import JsonObject
from ..._math.boundary import Mode

_FIELDS_OF_VERSION_1 = (
    *("order", "derivatives", "mode", "units", "move", "rounds", "labels", "prefilter", "cval"),
    *("device", "workers", "tolerance", "origin", "clip", "padded"),
)


class Settings(NamedTuple):
    """The options of one call of an operator.

    Saved programs hold the fields' names, so a new field needs a default that changes nothing.
    """

    order: int
    derivatives: str
    mode: str
    # What the positions are. "matrices" and "voxels" give indices, in axis order. "centres" and
    # "edges" are grids of PyTorch's, in which -1 and 1 are that part of the outermost samples.
    units: str
    move: str = Move.STAY.name  # what PyTorch's padding mode does to a position
    rounds: bool = False  # whether positions round to a sample, halves to even, as in PyTorch
    labels: bool = False
    prefilter: bool = True
    cval: float = 0.0
    device: str = ""  # empty for the device that holds the tensors
    workers: int = 0  # 0 for as many threads as PyTorch has
    tolerance: tuple[float, ...] = ()  # within this of an edge is on it; empty for 0 on each axis
    origin: tuple[float, ...] = ()  # added to the output's indices; empty for 0 on each axis
    clip: bool = False
    padded: int = 0  # samples that were added to the source before and after each axis

    def encoded(self) -> str:
        """Return JSON of the fields that differ from their defaults."""
        defaults, fields = self._field_defaults, self._asdict()
        for name, default in defaults.items():
            if fields[name] == default:
                del fields[name]
        return json.dumps(fields)

    @property
    def is_grid(self) -> bool:
        """Whether the positions are a grid as for `grid_sample`: from -1 to 1, last axis first."""
        return self.units in ("centres", "edges")

    def options(self, threads: int) -> Options:
        """Return the options for the kernels. `threads` is the number that PyTorch has."""
        compute = Compute(self.device or None, self.workers or threads)
        return Options(
            self.order,
            Mode(self.mode),
            self.cval,
            self.prefilter,
            self.derivatives,
            self.labels,
            compute,
            clip=self.clip,
        )

    def mapping(self, shape: Shape, nu: tuple[int, ...]) -> Mapping:
        """Return the `Mapping` that turns the given positions into indices of a source's shape.

        `nu` is the order of the derivative to evaluate along each axis. An index is
        `(position + before) * scale + after`, which leaves all but a grid's positions as they are.
        """
        mapping = Mapping((1.0,) * len(shape), nu, move=Move[self.move], rounds=self.rounds)
        if not self.is_grid:
            return mapping
        # The grid's range of 2 spans the axis, less half a sample at each end for "centres".
        inset = 1 if self.units == "centres" else 0
        scales = tuple((length - 2 * self.padded - inset) / 2 for length in shape)
        index_at_minus_one = (inset - 1) / 2
        return mapping._replace(scales=scales, before=1.0, after=index_at_minus_one)


@lru_cache(maxsize=256)
def decoded(text: str) -> Settings:
    """Return the settings that `Settings.encoded`, or an earlier release, wrote as this text."""
    fields = json.loads(text) if text.startswith("{") else _fields_of_version_1(text)
    if unknown := fields.keys() - set(Settings._fields):
        raise ValueError(
            f"this program has the settings {sorted(unknown)}, which need a newer gpuhermite"
        )
    for name in fields.keys() & {"tolerance", "origin"}:
        fields[name] = tuple(fields[name])
    return Settings(**fields)


@lru_cache(maxsize=256)
def changed(text: str, **fields: Any) -> str:
    """Return encoded settings with other values in some fields."""
    return decoded(text)._replace(**fields).encoded()


def _fields_of_version_1(text: str) -> JsonObject:
    """Return the fields of the first form of the text, in which semicolons join their values."""
    fields: JsonObject = dict(zip(_FIELDS_OF_VERSION_1, text.split(";"), strict=True))
    for name in ("order", "workers", "padded"):
        fields[name] = int(fields[name])
    for name in ("rounds", "labels", "prefilter", "clip"):
        fields[name] = fields[name] == "True"
    for name in ("tolerance", "origin"):
        fields[name] = [float(number) for number in fields[name].strip("()").split(",") if number]
    fields["cval"] = float(fields["cval"])
    return fields
