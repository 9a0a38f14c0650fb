"""What each operator takes."""

from typing import NamedTuple, Protocol

import numpy as np

from .._arguments.options import Options
from .._backends.interface import Backend
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT64, real_type
from .._math.boundary import Regions
from .._math.positions import KnownPositions


class Task(NamedTuple):
    """A request, or a piece of one, on real arrays that have one channel axis, their last."""

    backend: Backend
    source: Buffer
    regions: Regions | None  # what `source` holds, if not all of the input
    positions: KnownPositions
    output: Buffer
    options: Options

    @property
    def cval(self) -> float:
        return self.options.cval.real

    @property
    def arithmetic(self) -> np.dtype:
        if self.options.like_scipy or real_type(self.output.dtype) is FLOAT64:
            return FLOAT64
        return real_type(self.source.dtype)


class Operator(Protocol):
    def margins(self, options: Options, ndim: int) -> tuple[int, ...]:
        """The samples per axis that it reads beyond the reach of the basis."""

    def __call__(self, task: Task) -> object: ...
