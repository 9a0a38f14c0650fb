"""All that PyTorch's operators need beside tensors, as one string for their schema."""

from functools import lru_cache
from typing import NamedTuple

from ..._arguments.options import Compute, Options
from ..._backends.plans import Mapping, Move
from ..._base.arrays import Shape
from ..._math.boundary import Mode


class Settings(NamedTuple):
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
    clip: bool = False  # which has no gradient of its own: see clip.py
    padded: int = 0  # samples that the source has before and after each axis

    def encoded(self) -> str:
        return (
            f"{self.order};{self.derivatives};{self.mode};{self.units};{self.move};{self.rounds};"
            f"{self.labels};{self.prefilter};{self.cval};{self.device};{self.workers};"
            f"{self.tolerance};{self.origin};{self.clip};{self.padded}"
        )

    @property
    def is_grid(self) -> bool:
        return self.units in ("centres", "edges")

    def options(self, threads: int) -> Options:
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
        mapping = Mapping((1.0,) * len(shape), nu, move=Move[self.move], rounds=self.rounds)
        if not self.is_grid:
            return mapping
        ends = 1 if self.units == "centres" else 0
        scales = tuple((length - 2 * self.padded - ends) / 2 for length in shape)
        return mapping._replace(scales=scales, before=1.0, after=(ends - 1) / 2)


@lru_cache(maxsize=256)
def decoded(text: str) -> Settings:
    (
        order,
        derivatives,
        mode,
        units,
        move,
        *flags,
        cval,
        device,
        workers,
        tolerance,
        origin,
        clip,
        padded,
    ) = text.split(";")
    rounds, labels, prefilter = (flag == "True" for flag in flags)
    return Settings(
        *(int(order), derivatives, mode, units, move),
        *(rounds, labels, prefilter),
        *(float(cval), device, int(workers)),
        *(_numbers(tolerance), _numbers(origin)),
        *(clip == "True", int(padded)),
    )


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(float(number) for number in text.strip("()").split(",") if number)
