"""The kernels' own rules, on host arrays, for the code that plans a job for either back end."""

import numpy as np

from .._math.basis import MAX_TERMS, Basis
from .._math.boundary import Mode
from .._math.windows import Windows
from .extension import exported, host


def extend_indices(indices: np.ndarray, length: int, mode: Mode) -> np.ndarray:
    """The samples that continue an axis at these indices; -1 for `cval`."""
    extended = np.array(indices, np.int64)
    host().extend_indices(extended, length, exported(mode))
    return extended


def fold_positions(
    positions: np.ndarray, length: int, tolerance: float, mode: Mode, reach: int
) -> np.ndarray:
    """Positions as the kernels move them into range; NaN where the result is `cval`."""
    folded = np.array(positions, np.float64, order="C")
    host().fold_positions(folded, length, tolerance, exported(mode), reach)
    return folded


def fold_margin(mode: Mode, reach: int) -> int:
    """How far beyond either end of an axis a folded position can lie."""
    return int(host().fold_margin(exported(mode), reach))


def split_positions(folded: np.ndarray, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each finite position, and its fraction of that cell."""
    fractions, cells = np.array(folded, np.float64, order="C"), np.empty(folded.shape, np.int64)
    host().split_positions(fractions, basis.terms, cells)
    return cells, fractions


def widened_weights(kernel: Basis, distances: np.ndarray, scale: float, width: int) -> np.ndarray:
    """For each distance, the weights of `width` samples that start so far below a point."""
    pieces = np.zeros((kernel.tap_count, MAX_TERMS))
    pieces[:, : kernel.terms] = kernel.tap_polynomials.T
    weights = np.empty((len(distances), width), kernel.packed.dtype)
    host().widened_weights(pieces, np.ascontiguousarray(distances), scale, weights)
    return weights


def call_mapping(capsule: object, origin: tuple[int, ...], field: np.ndarray) -> None:
    """Fills `field`, of shape (output axes..., input axes), by a scipy.LowLevelCallable."""
    host().call_mapping(capsule, origin, field)


def window_weights(
    windows: Windows, positions: np.ndarray, nu: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each position's first node, and its weights: node by node, derivative by derivative."""
    first = np.empty(len(positions), np.int64)
    weights = np.empty((len(positions), windows.size * windows.multiplicity))
    host().spline_weights(windows, nu, np.ascontiguousarray(positions), first, weights)
    return first, weights
