"""The positions in the source at which the output is sampled, with a type for each kind.

The public functions make them, executors cut them into blocks, and operators turn them into plans.
In every type, `shape` is the output's shape, and `origin` is added to the output's indices before
they are mapped. A position within `tolerance` of an edge of the source counts as on it. A *field*
is an array that holds a vector for each output element.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Shape, to_host

# A computed position is a sum of a few rounded products of rounded numbers.
_ROUNDINGS = 8
_HUGE = 1e100  # products of larger entries may overflow

PerAxis: TypeAlias = tuple[float, ...]
Block: TypeAlias = tuple[slice, ...]


def _shape_of(block: Block) -> Shape:
    """Return the shape of a block."""
    return tuple(part.stop - part.start for part in block)


def _moved(origin: PerAxis, block: Block) -> PerAxis:
    """Return the origin of a block, given that of the whole output."""
    return tuple(first + part.start for first, part in zip(origin, block, strict=True))


class Line(NamedTuple):
    """Evenly spaced positions along one axis: `offset + (index + origin) * step`."""

    length: int
    origin: float
    step: float
    offset: float
    tolerance: float

    def positions(self) -> np.ndarray:
        """Return all positions of the line."""
        return self.offset + (np.arange(self.length) + self.origin) * self.step

    @property
    def is_on_samples(self) -> bool:
        """Whether the positions are consecutive samples, which need only be copied."""
        return abs(self.step) == 1 and float(self.offset + self.origin * self.step).is_integer()


class MatrixPositions(NamedTuple):
    """Positions that an affine or projective matrix gives from the output's indices."""

    shape: Shape
    tolerance: PerAxis
    origin: PerAxis
    matrix: np.ndarray  # offsets in the last column; a row more if projective

    @property
    def is_projective(self) -> bool:
        """Whether the matrix has a last row by which the others are divided."""
        return len(self.matrix) > len(self.tolerance)

    def block(self, block: Block) -> Self:
        """Return the same positions, to the bit, for a block of the output."""
        return self._replace(shape=_shape_of(block), origin=_moved(self.origin, block))

    def matrix_at_origin(self) -> np.ndarray:
        """Return the matrix that gives the same positions from indices that start at 0."""
        matrix = self.matrix.copy()
        matrix[:, -1] += matrix[:, :-1] @ self.origin
        return matrix

    def without_last_axis(self, length: int) -> "MatrixPositions | None":
        """Return the positions on the other axes, if the last one is only copied, or else None.

        `length` is the length of the source's last axis.
        """
        matrix, ndim = self.matrix, len(self.shape)
        if self.is_projective or len(matrix) != ndim or ndim == 1 or self.shape[-1] != length:
            return None
        copied = [0] * (ndim - 1) + [1, -self.origin[-1]]
        if matrix[-1].tolist() != copied or matrix[:-1, -2].any():
            return None
        others = np.delete(matrix[:-1], -2, axis=1)
        return MatrixPositions(self.shape[:-1], self.tolerance[:-1], self.origin[:-1], others)

    @property
    def is_aligned(self) -> bool:
        """Whether each axis's positions depend on that axis's index alone."""
        rows = self.matrix.tolist()
        if self.is_projective or len(rows) != len(self.shape):
            return False
        if any(any(row[:a]) or any(row[a + 1 : -1]) for a, row in enumerate(rows)):
            return False
        return all(abs(row[a]) < _HUGE and abs(row[-1]) < _HUGE for a, row in enumerate(rows))

    def axis_lines(self) -> list[Line]:
        """Return the positions along each axis. The matrix must be aligned (see `is_aligned`)."""
        return [
            Line(self.shape[a], self.origin[a], row[a], row[-1], self.tolerance[a])
            for a, row in enumerate(self.matrix.tolist())
        ]

    def corners(self) -> np.ndarray | None:
        """Return the positions of the output's corners, as (axes, corners).

        Return None if they do not bound all other positions, as when the output crosses the horizon
        of a projective map.
        """
        ends = [(first, first + n - 1) for first, n in zip(self.origin, self.shape, strict=True)]
        corners = np.array([(*corner, 1) for corner in itertools.product(*ends)]).T
        with np.errstate(all="ignore"):
            mapped = self.matrix @ corners
            if not self.is_projective:
                return mapped
            one_sided = (mapped[-1] > 0).all() or (mapped[-1] < 0).all()
            return mapped[:-1] / mapped[-1] if one_sided else None


class Coordinates(NamedTuple):
    """Positions that are given one by one, as for `map_coordinates`."""

    shape: Shape
    tolerance: PerAxis
    field: Array  # (axes, *shape)

    def block(self, block: Block) -> Self:
        """Return the positions of a block of the output."""
        return self._replace(shape=_shape_of(block), field=self.field[(slice(None), *block)])

    def on_host(self) -> np.ndarray:
        """Return the positions as a float64 NumPy array of (axes, points)."""
        return to_host(self.field).astype(np.float64).reshape(len(self.tolerance), -1)


class Displacements(NamedTuple):
    """Positions that are given as a displacement from each output index."""

    shape: Shape
    tolerance: PerAxis
    origin: PerAxis
    field: Array  # (axes, *shape), added to the indices

    def block(self, block: Block) -> Self:
        """Return the same positions, to the bit, for a block of the output."""
        field = self.field[(slice(None), *block)]
        return self._replace(shape=_shape_of(block), origin=_moved(self.origin, block), field=field)

    def on_host(self) -> np.ndarray:
        """Return the positions, indices included, as a float64 NumPy array of (axes, points)."""
        points = to_host(self.field).astype(np.float64)
        for axis, line in enumerate(np.indices(self.shape, sparse=True)):
            points[axis] += line + self.origin[axis]
        return points.reshape(len(points), -1)


class FunctionPositions(NamedTuple):
    """Positions that a function computes when they are needed, for one block at a time."""

    shape: Shape
    tolerance: PerAxis
    origin: PerAxis
    # Takes a block's shape and origin, and returns its coordinates as (axes, *shape).
    function: Callable[[Shape, PerAxis], Array]

    def block(self, block: Block) -> Self:
        """Return the positions of a block of the output, without calling the function."""
        return self._replace(shape=_shape_of(block), origin=_moved(self.origin, block))


FieldPositions: TypeAlias = Coordinates | Displacements
KnownPositions: TypeAlias = MatrixPositions | FieldPositions
Positions: TypeAlias = KnownPositions | FunctionPositions


def evaluated(positions: Positions) -> KnownPositions:
    """Return a function's positions as coordinates, and any other kind as it is."""
    if not isinstance(positions, FunctionPositions):
        return positions
    field = positions.function(positions.shape, positions.origin)
    return Coordinates(positions.shape, positions.tolerance, field)


def with_field(positions: Positions, change: Callable[[Array], Array]) -> Positions:
    """Return the positions with `change` applied to their field, if they have one."""
    if isinstance(positions, FieldPositions):
        return positions._replace(field=change(positions.field))
    return positions


def fields_of(positions: Positions) -> tuple[Array, ...]:
    """Return `(field,)` for positions that have a field, and otherwise ()."""
    return (positions.field,) if isinstance(positions, FieldPositions) else ()


def from_matrix(
    matrix: ArrayLike,
    shape: Shape,
    source_shape: Shape,
    origin: PerAxis | None = None,
    epsilon: float = math.ulp(1.0),
) -> MatrixPositions:
    """Return the positions that a matrix gives to an output of `shape`.

    `epsilon` is the precision of the type that the matrix came in, which sets the tolerance.
    """
    entries = np.array(matrix, np.float64, order="C")
    origin = origin or (0.0,) * len(shape)
    tolerance = _tolerance(entries.tolist(), shape, source_shape, origin, epsilon)
    return MatrixPositions(shape, tolerance, origin, entries)


def _tolerance(
    rows: list[list[float]], shape: Shape, source_shape: Shape, origin: PerAxis, epsilon: float
) -> PerAxis:
    """Return how far the rounding of its terms may move a position, on each axis.

    `rows` are those of the matrix, and the other arguments are as in `from_matrix`.
    """
    extents = [*map(operator.add, shape, map(abs, origin)), 1]
    sizes = [sum(map(operator.mul, map(abs, row), extents)) for row in rows]
    if len(sizes) > len(source_shape):
        sizes = [size / (sizes[-1] or 1) for size in sizes]
    # Huge or non-finite entries must not pull far positions inside.
    reaches = map(operator.add, sizes, source_shape)
    return tuple([min(1e-2, _ROUNDINGS * epsilon * reach) for reach in reaches])


def from_scales(
    scales: ArrayLike,
    shape: Shape,
    source_shape: Shape,
    before: ArrayLike = 0.0,
    after: ArrayLike = 0.0,
    epsilon: float = math.ulp(1.0),
) -> MatrixPositions:
    """Return the positions `(index + before) * scale + after` on each axis.

    In this form they round as those of SciPy's `zoom` and `shift` do.
    """
    matrix = np.zeros((len(shape), len(shape) + 1))
    matrix.reshape(-1)[:: len(shape) + 2] = scales  # the diagonal
    matrix[:, -1] = after
    origin = tuple(np.add(np.zeros(len(shape)), before).tolist())
    return from_matrix(matrix, shape, source_shape, origin, epsilon)


def resizing(source_shape: Shape, shape: Shape) -> MatrixPositions:
    """Return the positions of a new shape that has the same outer pixel edges."""
    scales = [old / new if new else 1.0 for old, new in zip(source_shape, shape, strict=True)]
    return from_scales(scales, shape, source_shape, 0.5, -0.5)


def from_lines(lines: list[Line]) -> MatrixPositions:
    """Return the aligned matrix positions that have one of these lines on each axis."""
    shape, origin, steps, offsets, tolerance = zip(*lines, strict=True)
    return MatrixPositions(shape, tolerance, origin, np.column_stack([np.diag(steps), offsets]))


def from_coordinates(field: Array) -> Coordinates:
    """Return the positions in an array of (axes, *output shape). They are taken as exact."""
    return Coordinates(tuple(field.shape[1:]), (0.0,) * field.shape[0], field)


def from_displacements(field: Array, source_shape: Shape) -> Displacements:
    """Return the positions that an array of (axes, *output shape) adds to the output's indices."""
    ndim, shape = len(source_shape), tuple(field.shape[1:])
    identity = from_matrix(np.eye(ndim, ndim + 1), shape, source_shape)
    return Displacements(shape, identity.tolerance, identity.origin, field)


def from_function(
    function: Callable[[Shape, PerAxis], Array], shape: Shape, source_shape: Shape
) -> FunctionPositions:
    """Return the positions that `function(block shape, block origin)` will compute."""
    tolerance = _ROUNDINGS * math.ulp(1.0) * (sum(shape) + sum(source_shape))
    return FunctionPositions(shape, (tolerance,) * len(source_shape), (0.0,) * len(shape), function)
