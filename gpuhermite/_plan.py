"""What the engine hands to a back end: plain data, and the interface that takes it."""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ._basis import Basis
from ._positions import Positions
from ._windows import Windows

Array: TypeAlias = Any  # of NumPy, CuPy, PyTorch or Dask

# The first three as in kernels/cpu/resample.h.
AUTOMATIC, JETS, TAPS, PASSES = range(4)


class Region(NamedTuple):
    """The part of an axis that is in memory, where that is not all of it."""

    length: int  # of the whole axis
    start: int
    first_cell: int  # every point of the job falls in this range
    last_cell: int
    stored: int  # the samples from `start` on, wrapping round the end


class Plan(NamedTuple):
    source: Array  # (axes..., channels)
    regions: tuple[Region, ...] | None
    mode: int
    cval: float
    basis: Basis
    contain_holes: bool  # otherwise NaN spreads as in SciPy
    positions: Positions  # with a field of shape (axes, points)
    padding: int  # samples added before each axis of the source
    output: Array  # (points, channels)
    method: int


class Table(NamedTuple):
    """Output i of an axis is the sum over k of weights[i, k] * source[nodes[first[i] + k]]."""

    first: np.ndarray
    nodes: np.ndarray  # -1 stands for cval
    weights: np.ndarray


class SplinePlan(NamedTuple):
    data: Array  # grid + multiplicity + (channels,), in C order
    axes: tuple[Windows, ...]
    nu: tuple[int, ...]
    unit_cell: np.ndarray | None  # its basis, if all windows are two nodes of one low multiplicity
    points: Array  # (axes, count)
    output: Array
    gradient: bool
    outside: int
    fill: tuple[float, float]  # for even and odd channels


class Backend(Protocol):
    """Runs kernels on arrays of its own module, `xp`."""

    @property
    def xp(self) -> Any: ...

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array: ...

    def resample_points(self, plan: Plan, only_if: Any = True) -> None:
        """`only_if` may be a result of `separable_passes`."""

    def separable_passes(
        self, source: Array, output: Array, tables: tuple[Table, ...], cval: float
    ) -> Any:
        """Returns False if no non-finite sample was met; True, or a flag on the device, if not."""

    def prefilter(self, lines: Array, poles: tuple[float, ...], mode: int) -> None:
        """Filters a C-ordered (outer, length, inner) array along its middle axis, in place."""

    def spline_points(self, plan: SplinePlan) -> None: ...
