"""Where in the source each output element is sampled."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# A computed position is a sum of a few rounded products of rounded numbers.
_ROUNDINGS = 8


class Positions(NamedTuple):
    """position = matrix applied to (index + origin), plus field[:, index].

    A `function` of the indices stands in for the field until `evaluated` is called.
    """

    shape: tuple[int, ...]
    field: Any = None
    matrix: np.ndarray | None = None  # offsets in the last column; a row more if projective
    origin: tuple[float, ...] | None = None
    tolerance: tuple[float, ...] | None = None  # positions this close to an edge are on it
    function: Callable[[tuple[int, ...], tuple[float, ...]], Any] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def block(self, slices: tuple[slice, ...]) -> "Positions":
        """The same positions, to the bit, for a part of the output."""
        origin = self.origin or (0.0,) * len(self.shape)
        return self._replace(
            shape=tuple(part.stop - part.start for part in slices),
            field=None if self.field is None else self.field[(slice(None), *slices)],
            origin=tuple(first + part.start for first, part in zip(origin, slices, strict=True)),
        )

    def evaluated(self) -> "Positions":
        if self.function is None:
            return self
        field = self.function(self.shape, self.origin or (0.0,) * len(self.shape))
        return self._replace(field=field, function=None)

    def without_last_axis(self, length: int) -> "Positions | None":
        """The positions on the other axes, if the last one, of this length, is only copied."""
        matrix, origin, ndim = self.matrix, self.origin, len(self.shape)
        if matrix is None or origin is None or self.field is not None or len(matrix) != ndim:
            return None
        copied = [0] * (ndim - 1) + [1, -origin[-1]]
        if (
            ndim == 1
            or self.shape[-1] != length
            or matrix[-1].tolist() != copied
            or matrix[:-1, -2].any()
        ):
            return None
        tolerance = self.tolerance and self.tolerance[:-1]
        return Positions(
            self.shape[:-1], None, np.delete(matrix[:-1], -2, axis=1), origin[:-1], tolerance
        )

    def axis_lines(self) -> list[np.ndarray] | None:
        """Each axis's positions, if they depend on that axis's index alone."""
        ndim = len(self.shape)
        if self.field is not None or self.matrix is None or len(self.matrix) != ndim:
            return None
        scales, offsets = self.matrix.diagonal(), self.matrix[:, -1]
        aligned = np.count_nonzero(self.matrix[:, :-1]) == np.count_nonzero(scales)
        if not aligned or self.origin is None or not np.abs(self.matrix).max() < 1e100:
            return None
        return [
            offsets[a] + (np.arange(self.shape[a]) + self.origin[a]) * scales[a]
            for a in range(ndim)
        ]


def from_matrix(
    matrix: np.ndarray,
    shape: tuple[int, ...],
    source_shape: tuple[int, ...],
    origin: tuple[float, ...] | None = None,
    epsilon: float = math.ulp(1.0),
) -> Positions:
    """`epsilon` is the precision that the matrix came in."""
    origin = origin or (0.0,) * len(shape)
    extents = [length + abs(first) for length, first in zip(shape, origin, strict=True)] + [1]
    sizes = [sum(abs(m) * e for m, e in zip(row, extents, strict=True)) for row in matrix.tolist()]
    if len(sizes) > len(source_shape):
        sizes = [size / (sizes[-1] or 1) for size in sizes]
    tolerance = tuple(
        # Huge or non-finite entries must not pull far positions inside.
        min(1e-2, _ROUNDINGS * epsilon * (size + length))
        for size, length in zip(sizes, source_shape, strict=False)
    )
    return Positions(shape, None, np.ascontiguousarray(matrix, np.float64), origin, tolerance)


def from_scales(
    scales: Any,
    shape: tuple[int, ...],
    source_shape: tuple[int, ...],
    before: Any = 0.0,
    after: Any = 0.0,
    epsilon: float = math.ulp(1.0),
) -> Positions:
    """(index + before) * scale + after on each axis, which rounds as SciPy's zoom and shift do."""
    matrix = np.zeros((len(shape), len(shape) + 1))
    np.fill_diagonal(matrix, scales)
    matrix[:, -1] = after
    origin = tuple((np.zeros(len(shape)) + before).tolist())
    return from_matrix(matrix, shape, source_shape, origin, epsilon)


def from_function(
    function: Callable[[tuple[int, ...], tuple[float, ...]], Any],
    shape: tuple[int, ...],
    source_shape: tuple[int, ...],
) -> Positions:
    """`function(shape, origin)` gives the positions of a block of the output."""
    tolerance = _ROUNDINGS * math.ulp(1.0) * (sum(shape) + sum(source_shape))
    return Positions(shape, tolerance=(tolerance,) * len(source_shape), function=function)
