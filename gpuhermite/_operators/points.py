"""Turning a task into a `PointPlan`, the job that evaluates the interpolant point by point.

Sampling and clipping share this. It includes the B-spline prefilter, where that is needed.

A `Task` (interface.py) holds the source, the positions, the output and the options.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from .._backends.interface import Backend
from .._backends.plans import KernelPositions, Method, PointPlan
from .._base.arrays import Buffer, merged_view
from .._base.errors import warn
from .._math.boundary import Extension
from .._math.positions import Coordinates, KnownPositions, MatrixPositions
from .._math.regions import Region
from .interface import Task
from .prefilter import padding_for, spline_coefficients, within_range_of_filter

_Result = TypeVar("_Result")


def kernel_positions(positions: KnownPositions, padding: int = 0) -> KernelPositions:
    """Return the positions in the kernels' form: matrix(index + origin) + field + padding.

    `padding` is the number of samples that the prefilter has added before each axis of the source.
    """
    shape, tolerance = positions.shape, positions.tolerance
    if isinstance(positions, MatrixPositions):
        return KernelPositions(shape, tolerance, positions.origin, positions.matrix, None, padding)
    ndim = len(tolerance)
    field = cast(Buffer, positions.field).reshape((ndim, -1))
    if isinstance(positions, Coordinates):
        return KernelPositions(shape, tolerance, (), None, field, padding)
    return KernelPositions(
        shape, tolerance, positions.origin, np.eye(ndim, ndim + 1), field, padding
    )


def point_plan(task: Task, method: Method) -> PointPlan:
    """Return the task's plan, on a prefiltered source if need be.

    `method` is the way in which the kernels evaluate the interpolant. The output keeps its shape,
    so run the plan through `run_with_flat_output`.
    """
    options, source, regions, padding = task.options, task.source, task.regions, 0
    if options.needs_prefilter:
        padding = padding_for(options.mode)
        edge = _as_scipy_pads(task.cval, source.dtype) if options.like_scipy else task.cval
        axes, extension = range(source.ndim - 1), Extension(options.mode, edge)
        if options.clips:  # clipping restores the results beside samples that are limited
            source = within_range_of_filter(task.backend, source, task.arithmetic)
        source = spline_coefficients(
            task.backend, source, axes, options.order, extension, task.arithmetic
        )
        _warn_of_hidden_nan(task, source)
        regions = regions and tuple(_padded(region, padding) for region in regions)
    basis, positions = options.basis(task.arithmetic), kernel_positions(task.positions, padding)
    contain_non_finite = options.derivatives != "spline"
    return PointPlan(
        source,
        regions,
        options.mode,
        task.cval,
        basis,
        contain_non_finite,
        positions,
        task.output,
        method,
    )


def _warn_of_hidden_nan(task: Task, coefficients: Buffer) -> None:
    """Warn of a NaN that the prefilter has spread, where the output would show only zeros."""
    is_hidden = task.output.dtype.kind != "f" and task.source.dtype.kind == "f"
    corner = (0,) * (coefficients.ndim - 1)
    # To look on a GPU would wait for it.
    if is_hidden and task.backend.xp is np and not np.isfinite(coefficients[corner]).all():
        warn(
            "input has a NaN or an infinity, which B-splines spread over the whole result, and an "
            f"output of type {task.output.dtype} holds as 0: use derivatives='optimal'"
        )


def _as_scipy_pads(cval: float, dtype: np.dtype) -> float:
    """Return `cval` as SciPy narrows it, when it pads the input in the input's own type.

    If that type cannot hold `cval` even roughly, `cval` is returned unchanged.
    """
    with np.errstate(all="ignore"):
        narrowed = float(np.float64(cval).astype(dtype))
    return narrowed if abs(narrowed - cval) < 1 + 1e-6 * abs(cval) else cval


def _padded(region: Region, padding: int) -> Region:
    """Return a region of an axis that has gained `padding` samples at each end."""
    return region._replace(
        length=region.length + 2 * padding,
        first_cell=region.first_cell + padding,
        last_cell=region.last_cell + padding,
        stored=region.stored + 2 * padding,
    )


def run_with_flat_output(
    backend: Backend,
    plan: PointPlan,
    run: Callable[[PointPlan], _Result],
    reads_output: bool = False,
) -> _Result:
    """Return `run(plan)`, with the plan's output as (points, channels).

    The kernels number points in C order, and need them evenly spaced in memory. Any other output
    goes through a copy, which `reads_output` says must start with the output's values.
    """
    output = plan.output
    if output.ndim == 2:
        return run(plan)
    if (flat := merged_view(output, 0, output.ndim - 1)) is not None:
        return run(plan._replace(output=flat))
    copy = backend.empty(output.shape, output.dtype)
    if reads_output:
        copy[...] = output
    result = run(plan._replace(output=copy.reshape((-1, output.shape[-1]))))
    output[...] = copy
    return result
