"""How far a matrix shrinks, and how to share the filtering between its input and its output.

An output grid holds a ball of frequencies, which the matrix makes an ellipsoid in the input. The
input's axes can be filtered down to that ellipsoid's bounding box. What is left, where it is
oblique, is sampled on a finer output grid and filtered along the output's axes.

In the arguments, `slopes` is a stack of Jacobians as `jacobians` returns it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Shape
from ..._math.positions import MatrixPositions

# A matrix that was typed with four digits shrinks by less than this.
NO_SHRINKING = 1 + 1e-3
# One direction may shrink this much more than another before that one is blurred too. It bounds
# the fine grid, at a horizon above all.
_MOST_ANISOTROPY = 16
_LARGEST_STEP = 1e9
# What the first filter leaves of a nearly aligned map is less than its own roll-off.
_WITHIN_ROLL_OFF = 1.05
# Beyond this, the second filter does most of the work. The first then leaves it an octave of room,
# as both together would dull the detail that stays.
_STRONGLY_OBLIQUE = 1.5
# Once a kernel is this many times as wide as its axis is long, widening it changes next to nothing.
_WIDEST_KERNEL = 4


class Filtering(NamedTuple):
    """How the filtering is shared between the input's axes and the output's."""

    coarser: np.ndarray  # for each axis of the input, the factor by which it is shrunk first
    finer: np.ndarray  # for each axis of the output, the samples taken for each that is kept


def homogeneous(positions: MatrixPositions) -> np.ndarray:
    """Return the positions' matrix with its last row, and for indices that start at 0."""
    matrix = positions.matrix_at_origin()
    return matrix if positions.is_projective else np.vstack([matrix, np.eye(matrix.shape[1])[-1]])


def scaling(factors: np.ndarray | float, offsets: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """Return the homogeneous matrix of `factors * x + offsets`."""
    matrix = np.diag([*np.broadcast_to(factors, len(offsets)), 1.0])
    matrix[:-1, -1] = offsets
    return matrix


def jacobians(matrix: np.ndarray, shape: Shape) -> np.ndarray:
    """Return a homogeneous matrix's Jacobians at the corners and the centre of an output.

    The result has the shape (points, input axes, output axes), and is finite.
    """
    corners = itertools.product(*((0, length - 1) for length in shape), [1])
    mapped = np.array([*corners, (*np.subtract(shape, 1) / 2, 1)]) @ matrix.T
    with np.errstate(all="ignore"):
        depths = mapped[:, -1, None, None]
        slopes = (matrix[:-1, :-1] - mapped[:, :-1, None] / depths * matrix[-1, :-1]) / depths
    return np.nan_to_num(slopes, nan=_LARGEST_STEP).clip(-_LARGEST_STEP, _LARGEST_STEP)


def shrinks(slopes: np.ndarray) -> bool:
    """Tell whether an output's step is longer than an input's, in any of these Jacobians."""
    return bool(np.linalg.norm(slopes, 2, axis=(-2, -1)).max() > NO_SHRINKING)


def limited(scales: np.ndarray, shape: Shape) -> np.ndarray:
    """Return `scales`, the factors that widen the kernel, capped by the input's `shape`."""
    return np.minimum(scales, _WIDEST_KERNEL * np.array(shape))


def filtering_for(slopes: np.ndarray, source_shape: Shape, in_octaves: bool) -> Filtering:
    """Return how to share out the filtering of a block that has these Jacobians.

    With `in_octaves`, the input shrinks by powers of two, so that many blocks can share the result.
    """
    coarser = _coarsest(slopes).min(axis=0)
    if in_octaves:
        coarser = 2 ** np.floor(np.log2(coarser * NO_SHRINKING))
    filtering = _with_finer(coarser, slopes)
    if filtering.finer.max() > _STRONGLY_OBLIQUE and not in_octaves:
        filtering = _with_finer(np.maximum(coarser / 2, 1), slopes)
    return filtering._replace(coarser=limited(filtering.coarser, source_shape))


def _coarsest(slopes: np.ndarray) -> np.ndarray:
    """Return for each Jacobian the factors by which the input's axes can be shrunk.

    Each is the reciprocal of the extent, along that axis, of the ellipsoid of frequencies that the
    output holds. The result has the shape (points, input axes).
    """
    directions, singular_values, _ = np.linalg.svd(slopes)
    steps = np.ones(directions.shape[:-1])
    shortest = singular_values[:, :1] / _MOST_ANISOTROPY
    steps[:, : singular_values.shape[1]] = np.maximum(singular_values, shortest).clip(1, None)
    return 1 / np.linalg.norm(directions / steps[:, None], axis=-1)


def _with_finer(coarser: np.ndarray, slopes: np.ndarray) -> Filtering:
    """Return the filtering that shrinks the input by `coarser`, with the rest on a finer grid."""
    coarser = np.where(coarser > NO_SHRINKING, coarser, 1)
    finer = np.linalg.norm(slopes / coarser[:, None], axis=1).max(axis=0)
    least = _WITHIN_ROLL_OFF if coarser.max() > _WITHIN_ROLL_OFF else NO_SHRINKING
    return Filtering(coarser, np.where(finer > least, finer.clip(1, 2 * _MOST_ANISOTROPY), 1))
