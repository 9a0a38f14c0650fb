"""The interpolant at given positions: by separable passes, or point by point."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._arguments.options import Compute, Options
from .._backends.cpu import CpuBackend
from .._backends.interface import Backend
from .._backends.plans import Formula, Holes, Method, PassPlan, PointPlan
from .._base.arrays import Buffer, merged_view
from .._base.dtypes import native
from .._math.basis import Basis, Rule, make_basis
from .._math.boundary import Extension, Mode, Region, whole_region
from .._math.positions import Coordinates, KnownPositions, MatrixPositions, from_coordinates
from .convert import convert, fill
from .interface import Task
from .prefilter import padding_for, spline_coefficients
from .tables import interpolation_table

# Passes pay for their tables above this many points, and while the tables stay small.
_FEWEST_PASS_POINTS = 1 << 14
_MOST_TABLE_ENTRIES = 1 << 21
_MOST_COLOURS = 8

_Result = TypeVar("_Result")


class Sample(NamedTuple):
    """A `method` other than AUTOMATIC is taken wherever it applies, and taps elsewhere."""

    method: Method = Method.AUTOMATIC

    def margins(self, options: Options, ndim: int) -> tuple[int, ...]:
        return (int(options.clips),) * ndim

    def __call__(self, task: Task) -> Method | None:
        """Returns the method that it took, or None if there was no sample to read."""
        if task.source.size == 0:
            fill(task.backend, task.output, task.cval)
            return None
        task = _with_colours_as_channels(task)
        plan = _plan_of(task, Method.TAPS if self.method == Method.PASSES else self.method)
        positions, radii = task.positions, (1,) * (task.source.ndim - 1)
        if isinstance(positions, MatrixPositions) and self._takes_passes(
            positions, task, plan.basis
        ):
            method = self._sample_by_passes(task, plan, positions)
        elif task.options.clips and clips_at_once(task.backend, task.options):
            return _with_flat_output(
                task.backend, plan._replace(clip_radii=radii), task.backend.resample_points
            )
        else:
            method = _with_flat_output(task.backend, plan, task.backend.resample_points)
        if task.options.clips:
            clip_results(task, radii)
        return method

    def _sample_by_passes(self, task: Task, plan: PointPlan, positions: MatrixPositions) -> Method:
        backend = task.backend
        # Passes leave out samples of no weight, which is all that orders 0 and 1 need.
        mends = plan.basis.terms > (2 if plan.contain_holes else 1)
        finite = plan.source.dtype.kind != "f" and math.isfinite(plan.cval)
        if mends and not finite and backend.finds_holes_in_output and task.output.dtype.kind != "f":
            plan = plan._replace(output=backend.empty(task.output.shape, task.arithmetic))
        holes = _run_passes(backend, plan, positions)
        if holes is not None and mends:
            _with_flat_output(
                backend, plan, lambda flat: backend.redo_beside_holes(flat, holes), keeps=True
            )
        if plan.output is not task.output:
            convert(backend, plan.output, task.output)
        return Method.PASSES

    def _takes_passes(self, positions: MatrixPositions, task: Task, basis: Basis) -> bool:
        dtype = task.source.dtype
        if basis.rule != Rule.FILTERED or not positions.is_aligned:
            return False
        if basis.terms == 1 and dtype.itemsize == 8 and dtype.kind in "iu":
            return False  # no double holds them
        shape = positions.shape
        worth_it = (
            len(shape) > 1
            and math.prod(shape) >= _FEWEST_PASS_POINTS
            and sum(shape) * basis.tap_count <= _MOST_TABLE_ENTRIES
        )
        return worth_it if self.method == Method.AUTOMATIC else self.method == Method.PASSES


SAMPLE = Sample()


def clips_at_once(backend: Backend, options: Options) -> bool:
    return backend.clips_while_sampling and options.derivatives not in ("spline", "monotone")


def as_clipping(plan: PointPlan, source: Buffer, radii: tuple[int, ...]) -> PointPlan:
    """The plan that clamps the results of this one to the bounds of `source`."""
    # The cells of even orders are centred on the samples, and so begin half a sample later.
    regions = plan.regions and tuple(r._replace(first_cell=r.first_cell - 1) for r in plan.regions)
    return plan._replace(
        source=source,
        regions=regions,
        basis=make_basis(1, "clip", plan.basis.packed.dtype),
        contain_holes=True,
        positions=plan.positions._replace(padding=0),
        clip_radii=radii,
    )


def clip_results(task: Task, radii: tuple[int, ...]) -> None:
    """Clamps what the output holds. See kernels/core/clip.h."""
    plan = _plan_of(task._replace(options=task.options._replace(order=1)), Method.AUTOMATIC)
    backend, plan = task.backend, as_clipping(plan, task.source, radii)
    _with_flat_output(backend, plan, backend.resample_points, keeps=True)


def clip_on_host(
    values: np.ndarray, source: np.ndarray, points: np.ndarray, workers: int | None
) -> None:
    """Clamps `values`, which were found in another way for these points within `source`."""
    options = Options(1, Mode.NEAREST, 0.0, True, "optimal", False, Compute())
    samples = source.astype(native(source.dtype), copy=False)[..., None]
    task = Task(
        CpuBackend(workers), samples, None, from_coordinates(points), values[..., None], options
    )
    clip_results(task, (1,) * source.ndim)


def formula_of(positions: KnownPositions, padding: int = 0) -> Formula:
    shape, tolerance = positions.shape, positions.tolerance
    if isinstance(positions, MatrixPositions):
        return Formula(shape, tolerance, positions.origin, positions.matrix, None, padding)
    ndim = len(tolerance)
    field = cast(Buffer, positions.field).reshape((ndim, -1))
    if isinstance(positions, Coordinates):
        return Formula(shape, tolerance, (), None, field, padding)
    return Formula(shape, tolerance, positions.origin, np.eye(ndim, ndim + 1), field, padding)


def _plan_of(task: Task, method: Method) -> PointPlan:
    """Its output still has the shape of the positions."""
    options, source, regions, padding = task.options, task.source, task.regions, 0
    if options.needs_prefilter:
        padding = padding_for(options.mode)
        edge = _as_scipy_pads(task.cval, source.dtype) if options.like_scipy else task.cval
        axes, extension = range(source.ndim - 1), Extension(options.mode, edge)
        source = spline_coefficients(
            task.backend, source, axes, options.order, extension, task.arithmetic
        )
        regions = regions and tuple(_padded(region, padding) for region in regions)
    return PointPlan(
        source=source,
        regions=regions,
        mode=options.mode,
        cval=task.cval,
        basis=options.basis(task.arithmetic),
        contain_holes=options.derivatives != "spline",
        positions=formula_of(task.positions, padding),
        output=task.output,
        method=method,
    )


def _with_colours_as_channels(task: Task) -> Task:
    """SciPy's users zoom RGB by (2, 2, 1). As channels, that axis is many times cheaper."""
    source, positions, options = task.source, task.positions, task.options
    length = source.shape[-2]
    if not isinstance(positions, MatrixPositions) or task.regions is not None:
        return task
    if source.shape[-1] > 1 or length > _MOST_COLOURS:
        return task
    # These mix neighbours even on a node: by smoothing, by shared limits, or by spreading NaN.
    spreads = options.derivatives == "spline" and (
        source.dtype.kind == "f" or not np.isfinite(options.cval)
    )
    if not options.prefilter or options.derivatives == "monotone" or options.clips or spreads:
        return task
    if (others := positions.without_last_axis(length)) is None:
        return task
    return task._replace(source=source[..., 0], output=task.output[..., 0], positions=others)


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


def _run_passes(backend: Backend, plan: PointPlan, positions: MatrixPositions) -> Holes | None:
    output, tables = plan.output, []
    for axis, line in enumerate(positions.axis_lines()):
        region = plan.regions[axis] if plan.regions else whole_region(plan.source.shape[axis])
        inside, table = interpolation_table(
            line, plan.positions.padding, region, plan.mode, plan.basis, trim=plan.contain_holes
        )
        leading = (slice(None),) * axis
        if inside.stop - inside.start < line.length:
            fill(backend, output[(*leading, slice(None, inside.start))], plan.cval)
            fill(backend, output[(*leading, slice(inside.stop, None))], plan.cval)
            output = output[(*leading, inside)]
        if table is None:
            return None
        tables.append(table)
    passes = PassPlan(plan.source, output, tuple(tables), plan.cval, not plan.contain_holes)
    return backend.separable_passes(passes)


def _with_flat_output(
    backend: Backend, plan: PointPlan, run: Callable[[PointPlan], _Result], keeps: bool = False
) -> _Result:
    """The kernels number points in C order, and need them evenly spaced in memory."""
    output = plan.output
    if (flat := merged_view(output, 0, output.ndim - 1)) is not None:
        return run(plan._replace(output=flat))
    copy = backend.empty(output.shape, output.dtype)
    if keeps:
        copy[...] = output
    result = run(plan._replace(output=copy.reshape((-1, output.shape[-1]))))
    output[...] = copy
    return result
