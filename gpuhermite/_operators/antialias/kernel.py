"""The antialiasing filter: the interpolation kernel, widened by the factor that an axis shrinks.

aligned.py applies it as a table of weights, with a row for each output of the axis.

A `Line` is the evenly spaced positions of those outputs, and a `Region` is the part of the input's
axis that is in memory.
"""

import math
from functools import lru_cache

import numpy as np

from ..._arguments.options import Options
from ..._backends.rules import fold_positions, widened_weights
from ..._base.dtypes import FLOAT64
from ..._math.basis import Basis, make_basis
from ..._math.boundary import Mode
from ..._math.positions import Line
from ..._math.regions import Region
from ..._math.tables import Table, trimmed
from ..tables import make_table

# Tables of up to this many weights are cached, which takes a few MiB at most.
_MOST_KEPT_WEIGHTS = 1 << 17


def kernel_for(options: Options, dtype: np.dtype = FLOAT64) -> Basis:
    """Return the interpolation kernel to widen.

    It is the linear one, or a cubic or quintic Hermite kernel. B-splines need a prefilter, so the
    "optimal" derivatives stand in for them.
    """
    if options.order == 1 or options.derivatives == "monotone":
        return make_basis(1, "spline", dtype)  # has no negative weights, so cannot overshoot
    family = "optimal" if options.derivatives == "spline" else options.derivatives
    return make_basis(3 if options.order <= 3 else 5, family, dtype)


def inside_stretch(line: Line, length: int, mode: Mode, reach: float) -> slice:
    """Return the slice of the line's outputs that do not give `cval`.

    `length` is that of the input's axis, and `reach` the distance beyond an end from which a point
    depends on no sample.
    """
    ends = line.offset + (np.array([0, line.length - 1]) + line.origin) * line.step
    if not np.isnan(fold_positions(ends, length, line.tolerance, mode, math.ceil(reach))).any():
        return slice(0, line.length)
    folded = fold_positions(line.positions(), length, line.tolerance, mode, math.ceil(reach))
    kept = np.flatnonzero(~np.isnan(folded))
    return slice(int(kept[0]), int(kept[-1]) + 1) if kept.size else slice(0, 0)


def widened_table(line: Line, scale: float, kernel: Basis, region: Region, mode: Mode) -> Table:
    """Return the table of a kernel that is `scale` times as wide.

    Outputs whose result is `cval` get a row of zeros.
    """
    is_small = line.length * kernel.tap_count * scale <= _MOST_KEPT_WEIGHTS
    make = _kept_widened_table if is_small else _new_widened_table
    return make(line, scale, kernel, region, mode)


def _new_widened_table(
    line: Line, scale: float, kernel: Basis, region: Region, mode: Mode
) -> Table:
    """Compute the table that `widened_table` returns, without its cache."""
    half_width, reach = kernel.tap_count / 2 * scale, math.ceil(kernel.reach * scale)
    positions = fold_positions(line.positions(), region.length, line.tolerance, mode, reach)
    outside = np.isnan(positions)
    positions[outside] = 0
    first = np.floor(positions - half_width).astype(np.int64) + 1
    weights = widened_weights(kernel, positions - first, scale, math.ceil(2 * half_width))
    first, weights = trimmed(first, weights)
    weights[outside] = 0
    return make_table(first, weights, region, mode, kernel.packed.dtype)


_kept_widened_table = lru_cache(maxsize=16)(_new_widened_table)
