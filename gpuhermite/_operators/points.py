"""Plans that evaluate a task point by point."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from .._backends.interface import Backend
from .._backends.plans import Formula, Method, PointPlan
from .._base.arrays import Buffer, merged_view
from .._base.errors import warn
from .._math.boundary import Extension
from .._math.positions import Coordinates, KnownPositions, MatrixPositions
from .._math.regions import Region
from .interface import Task
from .prefilter import padding_for, spline_coefficients, within_range_of_filter

_Result = TypeVar("_Result")


def formula_of(positions: KnownPositions, padding: int = 0) -> Formula:
    """Return the positions in the one form that the kernels know."""
    shape, tolerance = positions.shape, positions.tolerance
    if isinstance(positions, MatrixPositions):
        return Formula(shape, tolerance, positions.origin, positions.matrix, None, padding)
    ndim = len(tolerance)
    field = cast(Buffer, positions.field).reshape((ndim, -1))
    if isinstance(positions, Coordinates):
        return Formula(shape, tolerance, (), None, field, padding)
    return Formula(shape, tolerance, positions.origin, np.eye(ndim, ndim + 1), field, padding)


def point_plan(task: Task, method: Method) -> PointPlan:
    """Prefilter the source if need be, and plan the task. The output keeps the task's shape."""
    options, source, regions, padding = task.options, task.source, task.regions, 0
    if options.needs_prefilter:
        padding = padding_for(options.mode)
        edge = _as_scipy_pads(task.cval, source.dtype) if options.like_scipy else task.cval
        axes, extension = range(source.ndim - 1), Extension(options.mode, edge)
        if options.clips:  # which brings back what is beyond the limit
            source = within_range_of_filter(task.backend, source, task.arithmetic)
        source = spline_coefficients(
            task.backend, source, axes, options.order, extension, task.arithmetic
        )
        _warn_of_hidden_nan(task, source)
        regions = regions and tuple(_padded(region, padding) for region in regions)
    basis, formula = options.basis(task.arithmetic), formula_of(task.positions, padding)
    contain_holes = options.derivatives != "spline"
    return PointPlan(
        source, regions, options.mode, task.cval, basis, contain_holes, formula, task.output, method
    )


def _warn_of_hidden_nan(task: Task, coefficients: Buffer) -> None:
    """Tell of a NaN that the filter has spread, where the output would show it only as zeros."""
    is_hidden = task.output.dtype.kind != "f" and task.source.dtype.kind == "f"
    corner = (0,) * (coefficients.ndim - 1)
    # To look on a GPU would wait for it.
    if is_hidden and task.backend.xp is np and not np.isfinite(coefficients[corner]).all():
        warn(
            "input has a NaN or an infinity, which B-splines spread over the whole result, and an "
            f"output of type {task.output.dtype} holds as 0: use derivatives='optimal'"
        )


def _as_scipy_pads(cval: float, dtype: np.dtype) -> float:
    """Return `cval` as SciPy narrows it, when it pads the input in the input's own type."""
    with np.errstate(all="ignore"):
        narrowed = float(np.float64(cval).astype(dtype))
    return narrowed if abs(narrowed - cval) < 1 + 1e-6 * abs(cval) else cval


def _padded(region: Region, padding: int) -> Region:
    length, start, first_cell, last_cell, stored = region
    return Region(
        length + 2 * padding, start, first_cell + padding, last_cell + padding, stored + 2 * padding
    )


def run_with_flat_output(
    backend: Backend, plan: PointPlan, run: Callable[[PointPlan], _Result], keeps: bool = False
) -> _Result:
    """Run the plan with its output as (points, channels). `keeps` says that `run` also reads it.

    The kernels number points in C order, and need them evenly spaced in memory.
    """
    output = plan.output
    if output.ndim == 2:
        return run(plan)
    if (flat := merged_view(output, 0, output.ndim - 1)) is not None:
        return run(plan._replace(output=flat))
    copy = backend.empty(output.shape, output.dtype)
    if keeps:
        copy[...] = output
    result = run(plan._replace(output=copy.reshape((-1, output.shape[-1]))))
    output[...] = copy
    return result
