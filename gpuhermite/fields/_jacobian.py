"""The Jacobian determinant of a field, from the slopes that the optimal filter estimates."""

import numpy as np

from .._backends.rules import extend_indices
from .._base.arrays import Buffer
from .._math.boundary import Mode
from .._math.filters import optimal_filters
from .._math.inversion import determinant
from ._kinds import concatenated

_WEIGHTS: list[float] = optimal_filters(2)[0].tolist()
_RADIUS = len(_WEIGHTS)


def determinants(field: Buffer, mode: Mode | None) -> Buffer:
    """Return the determinant of the Jacobian of x + field(x) at each voxel."""
    rows = []
    for number in range(len(field)):
        row = [_slope(field[number], axis, mode) for axis in range(len(field))]
        row[number] = row[number] + 1
        rows.append(row)
    return determinant(rows)


def _slope(values: Buffer, axis: int, mode: Mode | None) -> Buffer:
    length = values.shape[axis]
    before = [_sample(values, axis, index, mode) for index in range(-_RADIUS, 0)]
    after = [_sample(values, axis, index, mode) for index in range(length, length + _RADIUS)]
    padded = concatenated([*before, values, *after], axis)

    def difference(distance: int) -> Buffer:
        ahead = _stretch(padded, axis, _RADIUS + distance, length)
        return ahead - _stretch(padded, axis, _RADIUS - distance, length)

    total = _WEIGHTS[0] * difference(1)
    for distance in range(2, _RADIUS + 1):
        total += _WEIGHTS[distance - 1] * difference(distance)
    return total


def _sample(values: Buffer, axis: int, index: int, mode: Mode | None) -> Buffer:
    """Return the slice at any index. Without a mode, the ends are centres of symmetry."""
    last = values.shape[axis] - 1
    if mode is not None:
        stored = int(extend_indices(np.array([index]), last + 1, mode)[0])
        return _stretch(values, axis, max(stored, 0), 1) * float(stored >= 0)
    end = min(max(index, 0), last)
    if index == end or last == 0:
        return _stretch(values, axis, end, 1)
    return 2 * _stretch(values, axis, end, 1) - _sample(values, axis, 2 * end - index, None)


def _stretch(values: Buffer, axis: int, start: int, length: int) -> Buffer:
    return values[(*(slice(None),) * axis, slice(start, start + length))]
