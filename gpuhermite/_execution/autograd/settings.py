"""All that PyTorch's operators need beside tensors, as one string for their schema."""

import json
from functools import lru_cache
from typing import Any, NamedTuple

from ..._arguments.options import Compute, Options
from ..._backends.plans import Mapping, Move
from ..._base.arrays import Shape
from ..._base.records import JsonObject
from ..._math.boundary import Mode


class Settings(NamedTuple):
    """Saved programs hold these names, so a new field needs a default that changes nothing."""

    order: int
    derivatives: str
    mode: str
    # Of the positions: "matrices" or "voxels", in axis order; or a grid of PyTorch's, from -1 to 1
    # at the outer samples' "centres" or "edges".
    units: str
    move: str = Move.STAY.name
    rounds: bool = False
    labels: bool = False
    prefilter: bool = True
    cval: float = 0.0
    device: str = ""
    workers: int = 0  # as many as PyTorch has
    tolerance: tuple[float, ...] = ()
    origin: tuple[float, ...] = ()
    clip: bool = False
    padded: int = 0  # samples that the source has before and after each axis

    def encoded(self) -> str:
        """Return JSON of the fields that differ from their defaults."""
        defaults, fields = self._field_defaults, self._asdict()
        for name, default in defaults.items():
            if fields[name] == default:
                del fields[name]
        return json.dumps(fields)

    @property
    def is_grid(self) -> bool:
        """Whether the positions are a grid of PyTorch's."""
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
        """Return the way from the given positions to those in a source of this shape."""
        mapping = Mapping((1.0,) * len(shape), nu, move=Move[self.move], rounds=self.rounds)
        if not self.is_grid:
            return mapping
        ends = 1 if self.units == "centres" else 0
        scales = tuple((length - 2 * self.padded - ends) / 2 for length in shape)
        return mapping._replace(scales=scales, before=1.0, after=(ends - 1) / 2)


@lru_cache(maxsize=256)
def decoded(text: str) -> Settings:
    """Read what `Settings.encoded` wrote, or what an earlier release did."""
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
    """Read the first 15 fields, joined by semicolons."""
    fields: JsonObject = dict(zip(Settings._fields[:15], text.split(";"), strict=True))
    for name in ("order", "workers", "padded"):
        fields[name] = int(fields[name])
    for name in ("rounds", "labels", "prefilter", "clip"):
        fields[name] = fields[name] == "True"
    for name in ("tolerance", "origin"):
        fields[name] = [float(number) for number in fields[name].strip("()").split(",") if number]
    fields["cval"] = float(fields["cval"])
    return fields
