"""Building the tables of weights for separable passes, with the boundary mode applied.

A table has a row of weights for each output of one axis (see _math/tables.py).

A `Line` is the evenly spaced positions of those outputs, and a `Region` is the part of the input's
axis that is in memory. `cval` is the constant that stands for what lies outside the input.
"""

from functools import lru_cache

import numpy as np

from .._backends.rules import extend_indices, fold_positions, split_positions
from .._math.basis import Basis
from .._math.boundary import Mode
from .._math.positions import Line
from .._math.regions import Region
from .._math.tables import Table, trimmed

# Tables of up to this many rows are cached, which takes a few MiB at most.
_LONGEST_KEPT_LINE = 1 << 13


def make_table(
    first: np.ndarray, weights: np.ndarray, region: Region, mode: Mode, dtype: np.dtype
) -> Table:
    """Return the table whose row i applies `weights[i]` to the axis from index `first[i]` on.

    Those indices may lie beyond the axis. The mode continues it, and the table's nodes refer to the
    samples that `region` stores. A negative node stands for `cval`.
    """
    lowest = first.min()
    nodes = extend_indices(np.arange(lowest, first.max() + weights.shape[1]), region.length, mode)
    stored = np.minimum((nodes - region.start) % region.length, region.stored - 1)
    return Table(
        (first - lowest).astype(np.int64),
        np.where(nodes < 0, nodes, stored),
        np.ascontiguousarray(weights, dtype),
    )


def interpolation_table(
    line: Line, padding: int, region: Region, mode: Mode, basis: Basis, trim: bool
) -> tuple[slice, Table | None]:
    """Return the slice of the line's outputs that do not give `cval`, and their table.

    The table is None if the slice is empty. `padding`, the number of samples by which the source
    was padded at its start, is added to the positions. `basis` gives the weights, and `trim` drops
    the outer columns that have no weight.
    """
    make = _kept_table if line.length <= _LONGEST_KEPT_LINE else _new_table
    return make(line, padding, region, mode, basis, trim)


def _new_table(
    line: Line, padding: int, region: Region, mode: Mode, basis: Basis, trim: bool
) -> tuple[slice, Table | None]:
    """Compute what `interpolation_table` returns, without its cache."""
    positions = line.positions() + padding
    folded = fold_positions(positions, region.length, line.tolerance, mode, basis.reach)
    kept = np.flatnonzero(~np.isnan(folded))
    if not kept.size:
        return slice(0, 0), None
    inside = slice(int(kept[0]), int(kept[-1]) + 1)
    cells, fractions = split_positions(folded[inside], basis)
    first, weights = cells - basis.taps_below, basis.tap_weights(fractions)
    if trim:
        first, weights = trimmed(first, weights)
    return inside, make_table(first, weights, region, mode, basis.packed.dtype)


_kept_table = lru_cache(maxsize=16)(_new_table)
