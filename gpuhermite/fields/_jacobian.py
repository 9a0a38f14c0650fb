"""The Jacobian determinant of a field, from the slopes that a derivative filter estimates."""

import numpy as np

from .._backends.rules import extend_indices
from .._base.arrays import Buffer
from .._math.boundary import Mode
from .._math.filters import FILTERS
from .._math.inversion import determinant
from ._kinds import concatenated


def determinants(field: Buffer, mode: Mode | None, derivatives: str = "optimal") -> Buffer:
    """Return the determinant of the Jacobian of x + field(x) at each voxel.

    `field` is (components, axes...), in voxels. `mode` continues it beyond its edges, as in
    `_sample`, and `derivatives` names the filter that estimates its slopes.
    """
    # With 2 numbers at each node, a value and a slope, the only filter is that of the slope.
    weights, rows = FILTERS[derivatives](2)[0].tolist(), []
    for number in range(len(field)):
        row = [_slope(field[number], axis, mode, weights) for axis in range(len(field))]
        row[number] = row[number] + 1
        rows.append(row)
    return determinant(rows)


def _slope(values: Buffer, axis: int, mode: Mode | None, weights: list[float]) -> Buffer:
    """Return the derivative along an axis, as a weighted sum of central differences.

    `weights[k]` multiplies the difference between the samples k + 1 ahead and k + 1 behind.
    """
    length, radius = values.shape[axis], len(weights)
    before = [_sample(values, axis, index, mode) for index in range(-radius, 0)]
    after = [_sample(values, axis, index, mode) for index in range(length, length + radius)]
    padded = concatenated([*before, values, *after], axis)

    def difference(distance: int) -> Buffer:
        """Return the sample `distance` ahead of each voxel, minus the one as far behind."""
        ahead = _stretch(padded, axis, radius + distance, length)
        return ahead - _stretch(padded, axis, radius - distance, length)

    total = weights[0] * difference(1)
    for distance in range(2, radius + 1):
        total += weights[distance - 1] * difference(distance)
    return total


def _sample(values: Buffer, axis: int, index: int, mode: Mode | None) -> Buffer:
    """Return the slice at any index of an axis, continued beyond its ends by `mode`.

    Without a mode, the values are point-reflected at the ends, which keeps their slope.
    """
    last = values.shape[axis] - 1
    if mode is not None:
        # A negative index means that the mode gives a constant there, which for a field is 0.
        stored = int(extend_indices(np.array([index]), last + 1, mode)[0])
        return _stretch(values, axis, max(stored, 0), 1) * float(stored >= 0)
    end = min(max(index, 0), last)
    if index == end or last == 0:
        return _stretch(values, axis, end, 1)
    return 2 * _stretch(values, axis, end, 1) - _sample(values, axis, 2 * end - index, None)


def _stretch(values: Buffer, axis: int, start: int, length: int) -> Buffer:
    """Return a view of `length` slices along an axis, from `start` on."""
    return values[(*(slice(None),) * axis, slice(start, start + length))]
