"""How far a matrix shrinks, and how to share the filtering between its input and its output.

An output grid holds a ball of frequencies, which the matrix makes an ellipsoid in the input. The
input's axes can be filtered down to that ellipsoid's bounding box. What is left, where it is
oblique, is sampled on a finer output grid and filtered along the output's axes.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._base.arrays import Shape

# A matrix that was typed with four digits shrinks by less than this.
NO_SHRINKING = 1 + 1e-3
# One direction may shrink this much more than another before that one is blurred too. It bounds
# the fine grid, at a horizon above all.
_MOST_ANISOTROPY = 16
_LARGEST_STEP = 1e9
# What the first filter leaves of a nearly aligned map is less than its own roll-off.
_WITHIN_ROLL_OFF = 1.05


class Filtering(NamedTuple):
    coarser: np.ndarray  # for each axis of the input, the factor by which it is shrunk first
    finer: np.ndarray  # for each axis of the output, the samples taken for each that is kept


def homogeneous(matrix: np.ndarray, origin: tuple[float, ...], ndim: int) -> np.ndarray:
    """With its last row, and for indices that start at 0."""
    last_row = np.eye(matrix.shape[1])[-1:]
    return (matrix if len(matrix) > ndim else np.vstack([matrix, last_row])) @ scaling(1.0, origin)


def scaling(factors: np.ndarray | float, offsets: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """The homogeneous matrix of `factors * x + offsets`."""
    matrix = np.diag([*np.broadcast_to(factors, len(offsets)), 1.0])
    matrix[:-1, -1] = offsets
    return matrix


def jacobians(matrix: np.ndarray, shape: Shape) -> np.ndarray:
    """Of a homogeneous matrix, at the corners and the centre of an output."""
    corners = itertools.product(*((0, length - 1) for length in shape), [1])
    mapped = np.array([*corners, (*np.subtract(shape, 1) / 2, 1)]) @ matrix.T
    with np.errstate(all="ignore"):
        depths = mapped[:, -1, None, None]
        slopes = (matrix[:-1, :-1] - mapped[:, :-1, None] / depths * matrix[-1, :-1]) / depths
    return np.nan_to_num(slopes, nan=_LARGEST_STEP).clip(-_LARGEST_STEP, _LARGEST_STEP)


def shrinks(slopes: np.ndarray) -> bool:
    """Whether an output's step is longer than an input's, in any of these Jacobians."""
    return bool(np.linalg.norm(slopes, 2, axis=(-2, -1)).max() > NO_SHRINKING)


def coarsest(slopes: np.ndarray) -> np.ndarray:
    """For each Jacobian, the factors by which the input's axes can be shrunk."""
    directions, known, _ = np.linalg.svd(slopes)
    steps = np.ones(directions.shape[:-1])
    steps[:, : known.shape[1]] = np.maximum(known, known[:, :1] / _MOST_ANISOTROPY).clip(1, None)
    return 1 / np.linalg.norm(directions / steps[:, None], axis=-1)


def with_finer(coarser: np.ndarray, slopes: np.ndarray) -> Filtering:
    """Adds what that leaves to be done along the output's axes."""
    coarser = np.where(coarser > NO_SHRINKING, coarser, 1)
    finer = np.linalg.norm(slopes / coarser[:, None], axis=1).max(axis=0)
    least = _WITHIN_ROLL_OFF if coarser.max() > _WITHIN_ROLL_OFF else NO_SHRINKING
    return Filtering(coarser, np.where(finer > least, finer.clip(1, 2 * _MOST_ANISOTROPY), 1))
