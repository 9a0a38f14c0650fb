"""The kernels' own rules for boundaries and weights, as functions of NumPy arrays.

Code that plans a job for either back end calls these, so that no rule is written twice. To *fold* a
position is to move it into the range of its axis, as the boundary mode says.
"""

import numpy as np

from .._math.basis import MAX_TERMS, Basis
from .._math.boundary import Mode
from .._math.windows import Windows
from .extension import exported, host


def extend_indices(indices: np.ndarray, length: int, mode: Mode) -> np.ndarray:
    """Return the index of the sample that stands at each index of an axis, or -1 for `cval`."""
    extended = np.array(indices, np.int64)
    host().extend_indices(extended, length, exported(mode))
    return extended


def fold_positions(
    positions: np.ndarray, length: int, tolerance: float, mode: Mode, reach: int
) -> np.ndarray:
    """Return positions as the kernels move them into range, or NaN where the result is `cval`.

    Positions within `tolerance` of an end count as on it. `reach` is the distance beyond an end
    from which a point depends on no sample.
    """
    folded = np.array(positions, np.float64, order="C")
    host().fold_positions(folded, length, tolerance, exported(mode), reach)
    return folded


def fold_margin(mode: Mode, reach: int) -> int:
    """Return how far beyond either end of an axis a folded position can lie."""
    return int(host().fold_margin(exported(mode), reach))


def split_positions(folded: np.ndarray, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of each finite, folded position, and its fraction of that cell."""
    fractions, cells = np.array(folded, np.float64, order="C"), np.empty(folded.shape, np.int64)
    host().split_positions(fractions, basis.terms, cells)
    return cells, fractions


def widened_weights(kernel: Basis, distances: np.ndarray, scale: float, width: int) -> np.ndarray:
    """Return the weights of a kernel that is `scale` times as wide, as (points, width).

    Row i is for consecutive samples that start `distances[i]` below its point, and sums to 1.
    """
    pieces = np.zeros((kernel.tap_count, MAX_TERMS))
    pieces[:, : kernel.terms] = kernel.tap_polynomials.T
    weights = np.empty((len(distances), width), kernel.packed.dtype)
    host().widened_weights(pieces, np.ascontiguousarray(distances), scale, weights)
    return weights


def call_mapping(capsule: object, origin: tuple[int, ...], field: np.ndarray) -> None:
    """Fill `field`, of shape (output axes..., input axes), by a `scipy.LowLevelCallable`.

    `capsule` holds its C function, which gets each output index plus `origin`, and writes that
    output's position in the source.
    """
    host().call_mapping(capsule, origin, field)


def window_weights(
    windows: Windows, positions: np.ndarray, nu: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first node of each position's window, and the weights for derivative `nu`.

    The weights have a row for each position, which goes node by node and derivative by derivative.

    A window is the consecutive nodes that one piece of a `HermiteSpline` passes through.
    """
    first = np.empty(len(positions), np.int64)
    weights = np.empty((len(positions), windows.size * windows.multiplicity))
    host().spline_weights(windows, nu, np.ascontiguousarray(positions), first, weights)
    return first, weights
