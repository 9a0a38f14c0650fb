"""Turns a job on real arrays into a plan, and chooses between separable passes and points."""

from typing import Any

import numpy as np

from ._arrays import merged_view
from ._basis import FILTERED, Basis, basis_for, make_basis
from ._dtypes import FLOAT32, FLOAT64, real_type
from ._options import CONSTANT, Options
from ._plan import AUTOMATIC, PASSES, TAPS, Array, Backend, Plan, Region
from ._positions import Positions
from ._prefilter import padding_for, spline_coefficients
from ._tables import identity_table, interpolation_table, whole_region

# Passes pay for their tables above this many points, and while the tables stay small.
_FEWEST_PASS_POINTS = 1 << 14
_MOST_TABLE_ENTRIES = 1 << 21
_MOST_COLOURS = 8

# Tests and `gpuhermite info --check` force each method in turn.
forced_method = AUTOMATIC


def arithmetic_type(source: Array, output: Array, options: Options) -> np.dtype:
    if options.float64 or real_type(output.dtype) is FLOAT64:
        return FLOAT64
    return real_type(source.dtype)


def resample_arrays(
    backend: Backend,
    source: Array,
    regions: tuple[Region, ...] | None,
    positions: Positions,
    output: Array,
    options: Options,
) -> None:
    cval = options.cval.real
    if source.size == 0:
        return fill(backend, output, cval)
    if regions is None and (others := _without_colour_axis(source, positions, options)):
        source, output, positions = source[..., 0], output[..., 0], others
    dtype = arithmetic_type(source, output, options)
    basis = basis_for(options, dtype)
    padding = 0
    if options.needs_prefilter:
        padding = padding_for(options.mode)
        axes = range(source.ndim - 1)
        edge = _as_scipy_pads(cval, source.dtype) if options.float64 else cval
        source = spline_coefficients(
            backend, source, axes, options.order, options.mode, edge, dtype
        )
        regions = regions and tuple(_padded(region, padding) for region in regions)
    contain_holes = options.derivatives != "spline"
    method = TAPS if forced_method == PASSES else forced_method
    plan = Plan(
        source,
        regions,
        options.mode,
        cval,
        basis,
        contain_holes,
        positions,
        padding,
        output,
        method,
    )

    needs_points: Any = True
    if _suits_passes(source, positions, basis) and (lines := positions.axis_lines()):
        needs_points = _run_passes(backend, plan, lines)
        # Passes leave out samples of no weight, which is all that orders 0 and 1 need.
        if needs_points is False or basis.terms == 1 or (basis.terms == 2 and contain_holes):
            return None
    return _run_points(backend, plan, needs_points)


def fill(backend: Backend, output: Array, cval: float) -> None:
    """Sets an (axes..., channels) array to `cval`, rounded as the kernels round."""
    if output.size:
        value = backend.empty((1, 1), output.dtype)
        outside = Positions((1,), backend.xp.full((1, 1), -1, FLOAT32))
        basis = make_basis(0, "spline", FLOAT32)
        backend.resample_points(
            Plan(value, None, CONSTANT, cval, basis, False, outside, 0, value, TAPS)
        )
        output[...] = value[0, 0]


def convert(backend: Backend, source: Array, output: Array) -> None:
    """Copies between (axes..., channels) arrays, rounding and saturating as the kernels do."""
    tables = tuple(identity_table(length, real_type(source.dtype)) for length in source.shape[:-1])
    backend.separable_passes(source, output, tables, 0.0)


def _without_colour_axis(source: Array, positions: Positions, options: Options) -> Positions | None:
    """SciPy's users zoom RGB by (2, 2, 1). As channels, that axis is many times cheaper."""
    length = source.shape[-2]
    if positions.matrix is None or source.shape[-1] > 1 or length > _MOST_COLOURS:
        return None
    # These mix neighbours even on a node: by smoothing, by shared limits, or by spreading NaN.
    spreads = options.derivatives == "spline" and (
        source.dtype.kind == "f" or not np.isfinite(options.cval)
    )
    if not options.prefilter or options.derivatives == "monotone" or spreads:
        return None
    return positions.without_last_axis(length) if len(positions.matrix) == source.ndim - 1 else None


def _as_scipy_pads(cval: float, dtype: np.dtype) -> float:
    """SciPy pads the input in its own type, which narrows `cval`."""
    with np.errstate(all="ignore"):
        narrowed = float(np.float64(cval).astype(dtype))
    return narrowed if abs(narrowed - cval) < 1 + 1e-6 * abs(cval) else cval


def _padded(region: Region, padding: int) -> Region:
    length, start, first_cell, last_cell, stored = region
    return Region(
        length + 2 * padding, start, first_cell + padding, last_cell + padding, stored + 2 * padding
    )


def _suits_passes(source: Array, positions: Positions, basis: Basis) -> bool:
    if positions.matrix is None or basis.rule != FILTERED:
        return False
    if basis.terms == 1 and source.dtype.itemsize == 8 and source.dtype.kind in "iu":
        return False
    if forced_method != AUTOMATIC:
        return forced_method == PASSES
    entries = sum(positions.shape) * basis.tap_count
    shape = positions.shape
    return (
        len(shape) > 1 and positions.size >= _FEWEST_PASS_POINTS and entries <= _MOST_TABLE_ENTRIES
    )


def _run_passes(backend: Backend, plan: Plan, lines: list[np.ndarray]) -> Any:
    tolerance = plan.positions.tolerance or (0.0,) * len(lines)
    output, tables = plan.output, []
    for axis, line in enumerate(lines):
        region = plan.regions[axis] if plan.regions else whole_region(plan.source.shape[axis])
        inside, table = interpolation_table(
            line + plan.padding, region, plan.mode, tolerance[axis], plan.basis, plan.contain_holes
        )
        leading = (slice(None),) * axis
        fill(backend, output[(*leading, slice(None, inside.start))], plan.cval)
        fill(backend, output[(*leading, slice(inside.stop, None))], plan.cval)
        if table is None:
            return False
        output = output[(*leading, inside)]
        tables.append(table)
    return backend.separable_passes(plan.source, output, tuple(tables), plan.cval)


def _run_points(backend: Backend, plan: Plan, only_if: Any) -> None:
    """The kernels number points in C order, and need them evenly spaced in memory."""
    positions, output = plan.positions, plan.output
    if positions.field is not None and positions.field.ndim != 2:
        positions = positions._replace(field=positions.field.reshape((len(positions.field), -1)))
    flat = merged_view(output, 0, output.ndim - 1)
    if flat is None:
        flat = output.copy() if only_if is not True else backend.empty(output.shape, output.dtype)
        flat = flat.reshape((-1, output.shape[-1]))
        backend.resample_points(plan._replace(positions=positions, output=flat), only_if)
        output[...] = flat.reshape(output.shape)
    else:
        backend.resample_points(plan._replace(positions=positions, output=flat), only_if)
