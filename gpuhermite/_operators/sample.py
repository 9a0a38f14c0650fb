"""The default operator, which evaluates the interpolant at given positions.

A large map along the axes runs as *separable passes*, one axis at a time from tables of weights.
Any other runs point by point.

A `Task` (interface.py) holds the source, the positions, the output and the options. *Taps* is the
method that reads each point's samples directly. A basis's `terms` is the number of weights that a
point has on one axis, and `cval` is the constant that stands for what lies outside the source.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arguments.options import Options
from .._backends.interface import Backend
from .._backends.plans import Method, NonFiniteReport, PassPlan, PointPlan
from .._base.arrays import Shape, dtype_of
from .._math.basis import Basis, Rule
from .._math.positions import MatrixPositions
from .._math.regions import whole_region
from .._math.tables import Table
from . import clip
from .convert import convert, fill
from .footprint import Footprint
from .interface import Task, TensorTask
from .points import point_plan, run_with_flat_output
from .tables import interpolation_table

if TYPE_CHECKING:
    from torch import Tensor

# Passes pay for their tables above this many points, and while the tables stay small.
_FEWEST_PASS_POINTS = 1 << 14
_MOST_TABLE_ENTRIES = 1 << 21
# A last axis of up to this length is taken for colours, if it is only copied.
_MOST_COLOURS = 8


class Sample(NamedTuple):
    """The operator that interpolates. It takes `method` where that applies, and taps elsewhere."""

    method: Method = Method.AUTOMATIC

    def footprint(self, shape: Shape, options: Options) -> Footprint:
        """Return how far the output's points read in a source of this shape."""
        return Footprint.of(shape, options, (clip.RADIUS if options.clips else 0,) * len(shape))

    def with_gradients(self, task: TensorTask) -> "Tensor":
        """Return the sampled values as a tensor that PyTorch can differentiate."""
        tables = self._tables_for_gradients(task)
        if tables is None:
            return task.steps.sample(task)
        values = task.steps.values(self, task)
        return task.steps.through_tables(task.source, tables, values, task.options.compute)

    def _tables_for_gradients(self, task: TensorTask) -> tuple[Table, ...] | None:
        """Return a table for each axis, or None if tables alone cannot give the gradients.

        They can if the task runs as passes, is linear in the source, needs no prefilter and no
        gradient by its matrix, and has no point that is simply set to `cval`.
        """
        positions, options, dtype = task.positions, task.options, dtype_of(task.source)
        basis = options.basis(dtype)
        is_linear = not (options.clips or options.needs_prefilter)
        if task.matrix is not None or not is_linear or 0 in task.source.shape:
            return None
        if not isinstance(positions, MatrixPositions) or not self._takes_passes(
            positions, dtype, basis
        ):
            return None
        tables = []
        for line, length in zip(positions.axis_lines(), task.source.shape[2:], strict=True):
            inside, table = interpolation_table(
                line, 0, whole_region(length), options.mode, basis, trim=True
            )
            if table is None or inside != slice(0, line.length):
                return None
            tables.append(table)
        return tuple(tables)

    def __call__(self, task: Task) -> Method | None:
        """Fill the output. Return the method that was taken, or None if no sample was read."""
        if task.source.size == 0:
            fill(task.backend, task.output, task.cval)
            return None
        task = _with_colours_as_channels(task)
        backend, positions = task.backend, task.positions
        plan = point_plan(task, Method.TAPS if self.method == Method.PASSES else self.method)
        if isinstance(positions, MatrixPositions) and self._takes_passes(
            positions, task.source.dtype, plan.basis
        ):
            method = self._sample_by_passes(task, plan, positions)
        elif clip.clips_while_sampling(backend, task.options):
            plan = clip.plan_with_clipping(plan)
            return run_with_flat_output(backend, plan, backend.resample_points)
        else:
            method = run_with_flat_output(backend, plan, backend.resample_points)
        if task.options.clips:
            clip.clip_results(task)
        return method

    def _sample_by_passes(self, task: Task, plan: PointPlan, positions: MatrixPositions) -> Method:
        """Fill the output by passes, repair it beside non-finite samples, and return the method."""
        backend = task.backend
        # Passes leave out samples of no weight, which is all that orders 0 and 1 need.
        needs_repair = plan.basis.terms > (2 if plan.contain_non_finite else 1)
        finite = plan.source.dtype.kind != "f" and math.isfinite(plan.cval)
        # An integer output would hide the non-finite results that the repair looks for.
        if (
            needs_repair
            and not finite
            and backend.finds_non_finite_in_output
            and task.output.dtype.kind != "f"
        ):
            plan = plan._replace(output=backend.empty(task.output.shape, task.arithmetic))
        non_finite = _run_passes(backend, plan, positions)
        if non_finite is not None and needs_repair:
            run_with_flat_output(
                backend,
                plan,
                lambda flat: backend.redo_beside_non_finite(flat, non_finite),
                reads_output=True,
            )
        if plan.output is not task.output:
            convert(backend, plan.output, task.output)
        return Method.PASSES

    def _takes_passes(self, positions: MatrixPositions, dtype: np.dtype, basis: Basis) -> bool:
        """Tell whether separable passes can do this job, and are asked for or expected to pay."""
        shape = positions.shape
        is_wanted = self.method is Method.PASSES or (
            math.prod(shape) >= _FEWEST_PASS_POINTS
            and self.method is Method.AUTOMATIC
            and len(shape) > 1
            and sum(shape) * basis.tap_count <= _MOST_TABLE_ENTRIES
        )
        if not is_wanted or basis.rule != Rule.FILTERED or not positions.is_aligned:
            return False
        # Order 0 must copy 64-bit integers exactly, which passes in float64 cannot.
        return not (basis.terms == 1 and dtype.itemsize == 8 and dtype.kind in "iu")


SAMPLE = Sample()


def _with_colours_as_channels(task: Task) -> Task:
    """Return the task with a short, merely copied last axis as channels, which cost far less.

    SciPy's users zoom RGB by (2, 2, 1).
    """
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


def _run_passes(
    backend: Backend, plan: PointPlan, positions: MatrixPositions
) -> NonFiniteReport | None:
    """Fill the plan's output by passes, and with `cval` where its points lie outside the source.

    Return a report for `redo_beside_non_finite`, or None if no non-finite sample was met.
    """
    output, tables = plan.output, []
    for axis, line in enumerate(positions.axis_lines()):
        region = plan.regions[axis] if plan.regions else whole_region(plan.source.shape[axis])
        inside, table = interpolation_table(
            line,
            plan.positions.padding,
            region,
            plan.mode,
            plan.basis,
            trim=plan.contain_non_finite,
        )
        leading = (slice(None),) * axis
        if inside.stop - inside.start < line.length:
            fill(backend, output[(*leading, slice(None, inside.start))], plan.cval)
            fill(backend, output[(*leading, slice(inside.stop, None))], plan.cval)
            output = output[(*leading, inside)]
        if table is None:
            return None
        tables.append(table)
    passes = PassPlan(plan.source, output, tuple(tables), plan.cval, not plan.contain_non_finite)
    return backend.separable_passes(passes)
