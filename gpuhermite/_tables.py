"""Tables of weights for separable passes."""

import numpy as np

from ._basis import Basis
from ._extension import kernels
from ._plan import Region, Table


def whole_region(length: int) -> Region:
    # Back ends narrow the range of cells to what the mode allows.
    return Region(length, 0, -(1 << 20), length + (1 << 20), length)


def extend_indices(indices: np.ndarray, length: int, mode: int) -> np.ndarray:
    """The samples that continue an axis at these indices; -1 for `cval`."""
    extended = np.array(indices, np.int64)
    kernels().extend_indices(extended, length, mode)
    return extended


def fold_positions(
    positions: np.ndarray, length: int, tolerance: float, mode: int, reach: int
) -> np.ndarray:
    """Positions as the kernels move them into range; NaN where the result is `cval`."""
    folded = np.array(positions, np.float64, order="C")
    kernels().fold_positions(folded, length, tolerance, mode, reach)
    return folded


def make_table(
    first: np.ndarray, weights: np.ndarray, region: Region, mode: int, dtype: np.dtype
) -> Table:
    """Row i of `weights` applies to the continued axis from index `first[i]` on."""
    lowest = first.min()
    nodes = extend_indices(np.arange(lowest, first.max() + weights.shape[1]), region.length, mode)
    stored = np.minimum((nodes - region.start) % region.length, region.stored - 1)
    return Table(
        (first - lowest).astype(np.int64),
        np.where(nodes < 0, nodes, stored),
        np.ascontiguousarray(weights, dtype),
    )


def trimmed(first: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drops the outer taps that no output gives any weight."""
    used = np.flatnonzero(weights.any(axis=0))
    return first + used[0], weights[:, used[0] : used[-1] + 1]


def identity_table(length: int, dtype: np.dtype) -> Table:
    indices = np.arange(length, dtype=np.int64)
    return Table(indices, indices, np.ones((length, 1), dtype))


def interpolation_table(
    positions: np.ndarray, region: Region, mode: int, tolerance: float, basis: Basis, trim: bool
) -> tuple[slice, Table | None]:
    """The stretch of monotonic `positions` that does not give `cval`, and its table."""
    folded = fold_positions(positions, region.length, tolerance, mode, basis.reach)
    kept = np.flatnonzero(~np.isnan(folded))
    if not kept.size:
        return slice(0, 0), None
    inside = slice(int(kept[0]), int(kept[-1]) + 1)
    shifted = folded[inside] + basis.cell_shift
    cells = np.floor(shifted)
    first, weights = cells.astype(np.int64) - basis.taps_below, basis.tap_weights(shifted - cells)
    if trim:
        first, weights = trimmed(first, weights)
    return inside, make_table(first, weights, region, mode, basis.packed.dtype)
