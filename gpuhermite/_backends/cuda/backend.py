"""The CUDA back end's entry points, which queue work on the current stream and never wait.

Each plan passes the checks of the CPU's bindings before its first launch. A replay has the same
plan and arrays of the same layout, and needs no check of its own.

A point can be evaluated from *taps*, the source's own samples; from *jets*, the values and
derivatives at the nodes, which are built first (jets.py); or *fused*, from jets that stay in shared
memory (fused.py). replay.py explains replays.
"""

import math
from types import ModuleType

import numpy as np

from ..._base.arrays import Buffer, Shape
from ..._base.dtypes import FLOAT64
from ..extension import code_of, host
from ..plans import (
    ArgmaxPlan,
    BatchPlan,
    BlendPlan,
    Method,
    NodePlan,
    NonFiniteReport,
    PassPlan,
    PointPlan,
    PrefilterPlan,
    SplinePlan,
)
from . import catalog, constants, fused, jets, memory
from .argmax import run_argmax
from .batch import run_batch
from .catalog import Kind
from .device import cupy, current_gpu, hardware_of
from .job import buffers_of, job_members, output_shape, plan_index_type, plan_key, regions_of
from .launch import BLOCK_BITS, launch, tiles_of
from .memory import pointer
from .passes import run_passes
from .replay import allocate, clear, replayed

# A spline's weights stay in a thread's own stack frame up to these sizes.
_FRAME_AXES, _FRAME_TERMS, _FRAME_SERIES = 6, 8, 4
_SPLINE_SCRATCH_BYTES = 64 << 20
# A guess at the motion has two displacements and a weight for each of the two frames.
_FIELDS_PER_GUESS = 6


class CudaBackend:
    """A `Backend` for CuPy arrays on the current GPU."""

    finds_non_finite_in_output = True
    clips_while_sampling = False

    @property
    def xp(self) -> ModuleType:
        """The module of this back end's arrays: CuPy."""
        return cupy()

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an uninitialised array on the GPU."""
        return allocate(shape, dtype)

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an array of zeros on the GPU."""
        return clear(allocate(shape, dtype))

    def upload(self, array: np.ndarray) -> Buffer:
        """Return a copy of a host array on the GPU."""
        return memory.upload(array)

    def constant(self, array: np.ndarray) -> Buffer:
        """Return a cached, read-only copy of a small host array on the GPU."""
        return constants.upload(array)

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        """Tell whether the address ranges of two arrays overlap."""
        return memory.overlaps(first, second)

    def resample_points(self, plan: PointPlan) -> Method:
        """Fill the plan's output point by point, and return the method that was taken."""
        return replayed(plan_key(plan), buffers_of(plan), lambda: _resample_points(plan))

    def run_batch(self, plan: BatchPlan) -> None:
        """Do the plan's action on every sample of the batch."""
        run_batch(plan)

    def separable_passes(self, plan: PassPlan) -> NonFiniteReport | None:
        """Apply the plan's tables, and return a report whose flag they set at a non-finite sample.

        Return None if the source cannot hold such a sample, or if the plan lets those spread.
        """
        finite = plan.source.dtype.kind != "f" and math.isfinite(plan.cval)
        flag = None if finite or plan.spreads_non_finite else cupy().zeros(1, np.int32)
        key = *(table.digest for table in plan.tables), repr(plan.cval), plan.spreads_non_finite
        buffers = [plan.source, plan.output]
        if flag is not None:
            buffers.append(flag)
        replayed(key, buffers, lambda: run_passes(plan, flag))
        return None if flag is None else NonFiniteReport(flag)

    def redo_beside_non_finite(self, plan: PointPlan, non_finite: NonFiniteReport) -> None:
        """Compute the non-finite results of passes again, if the passes have set the flag."""
        assert non_finite.flag is not None
        buffers = [*buffers_of(plan), non_finite.flag]

        def redo() -> None:
            """Launch the fused kernel if it suits the plan, and otherwise the taps kernel."""
            host().check_points(plan)
            hardware = hardware_of(current_gpu())
            if jets.has_jets(plan) and (layout := fused.layout_after_passes(plan, hardware)):
                fused.resample_fused(plan, layout, non_finite.flag)
            else:
                _resample_by_taps(plan, non_finite.flag)

        replayed(("non_finite", plan_key(plan)), buffers, redo)

    def blend_frames(self, plan: BlendPlan) -> None:
        """Fill the plan's output with a new video frame between two others."""
        host().check_blend(plan)
        fields, output = plan.fields, plan.output
        shape = (output.shape[2], *output.shape[:2])
        guesses = len(fields) // _FIELDS_PER_GUESS
        frames = [pointer(plan.earlier), pointer(plan.later)]
        arrays = frames, *map(pointer, (plan.stillness, fields, output))
        job = *arrays, *shape, guesses, *fields.shape[1:], code_of(output.dtype)
        tiles = tiles_of(shape)
        launch(catalog.blend_frames(fields.dtype), tiles.total, job, shape, tiles)

    def resize_argmax(self, plan: ArgmaxPlan) -> None:
        """Fill the plan's output with the class whose interpolated score is the largest."""
        run_argmax(plan)

    def prefilter(self, plan: PrefilterPlan) -> None:
        """Turn the plan's lines into B-spline coefficients, in place."""
        host().check_prefilter(plan)
        lines, poles = plan.lines, plan.poles
        two_poles = (*poles, 0)[:2]  # the struct always has room for two
        job = pointer(lines), *lines.shape, two_poles, len(poles), code_of(plan.mode)
        _launch_over(catalog.prefilter(lines.dtype), job, lines.shape[0] * lines.shape[2])

    def apply_to_nodes(self, plan: NodePlan) -> None:
        """Repair or limit the plan's derivatives."""
        host().check_nodes(plan)
        values = plan.values
        axes = [(pointer(a.nodes), a.length, a.stride, a.multiplicity) for a in plan.axes]
        arrays = pointer(values), pointer(plan.derivatives), values.size
        job = *arrays, axes, plan.fill, code_of(plan.mode), code_of(plan.rule)
        _launch_over(catalog.apply_to_nodes(values.dtype, len(axes)), job, values.size)

    def spline_points(self, plan: SplinePlan) -> None:
        """Fill the plan's output with a `HermiteSpline` at its points."""
        host().check_spline(plan)
        data, points, ndim = plan.data, plan.points, len(plan.axes)
        # `cells` is the multiplicity for the fast path of two-node windows, or 0 without it.
        cells = plan.axes[0].multiplicity if plan.unit_cell is not None and not any(plan.nu) else 0
        terms = max(windows.size * windows.multiplicity for windows in plan.axes)
        series, tiles = max(plan.nu) + 2, tiles_of((points.shape[1],))
        in_frame = ndim <= _FRAME_AXES and terms <= _FRAME_TERMS and series <= _FRAME_SERIES
        bounds = (_FRAME_TERMS, _FRAME_SERIES) if in_frame else (0, 0)
        kernel = catalog.evaluate_spline(data.dtype, ndim, *bounds, cells, plan.gradient)
        # Otherwise each thread needs three series, and a weight and its slope for each term.
        thread_bytes = 0 if in_frame else FLOAT64.itemsize * (3 * series + 2 * ndim * terms)
        block_bytes = thread_bytes << BLOCK_BITS
        blocks = min(tiles.total, max(_SPLINE_SCRATCH_BYTES // max(block_bytes, 1), 1))
        weights = None if in_frame else cupy().empty(blocks * block_bytes, np.uint8)
        job = _spline_members(plan)
        launch(kernel, blocks, job, (points.shape[1],), tiles, pointer(weights), terms, series)


def _spline_members(plan: SplinePlan) -> tuple[object, ...]:
    """Return the members of the struct SplineJob of kernels/core/rectilinear.h."""
    data, points, ndim = plan.data, plan.points, len(plan.axes)
    strides = [stride // data.itemsize for stride in data.strides]
    axes = [
        (
            pointer(windows.nodes),
            pointer(windows.constants),
            pointer(windows.multiplicities),
            pointer(windows.search_hints),
            windows.hint_scale,
            windows.nodes.size,
            strides[axis],
            strides[ndim + axis],
            windows.size,
            windows.multiplicity,
            windows.search_hints.size - 1,
            nu,
        )
        for axis, (windows, nu) in enumerate(zip(plan.axes, plan.nu, strict=True))
    ]
    return (
        *map(pointer, (data, points, plan.output)),
        points.shape[1],
        data.shape[-1],
        *points.strides,
        axes,
        plan.fill,
        code_of(points.dtype),
        code_of(plan.outside),
    )


def _resample_points(plan: PointPlan) -> Method:
    """Choose a method for the plan, launch it, and return it.

    The choice depends on the job and the GPU's attributes alone, so that results repeat.
    """
    host().check_points(plan)
    method, hardware = plan.method, hardware_of(current_gpu())
    automatic = method == Method.AUTOMATIC
    if (
        method == Method.TAPS
        or not jets.has_jets(plan)
        or (automatic and not jets.pays_for_jets(plan))
    ):
        _resample_by_taps(plan, None)
        return Method.TAPS
    layout = fused.best_layout(plan, hardware) if method != Method.JETS else None
    if method == Method.FUSED and layout is None:
        layout = next(iter(fused.possible_layouts(plan, hardware)), None)
    if layout is not None:
        fused.resample_fused(plan, layout)
        return Method.FUSED
    jets.resample_by_jets(plan)
    return Method.JETS


def _resample_by_taps(plan: PointPlan, flag: Buffer | None) -> None:
    """Launch the taps kernel.

    `flag` is what separable passes set at a NaN or an infinity. If it is given, only their
    non-finite results are computed again.
    """
    regions, shape = regions_of(plan), output_shape(plan)
    kind, tiles = Kind.of(plan.basis, len(regions)), tiles_of(shape, row_bits=4)
    kernel = catalog.evaluate_taps(plan.basis.packed.dtype, plan_index_type(plan), kind, len(shape))
    launch(kernel, tiles.total, job_members(plan, regions, shape), tiles, pointer(flag))


def _launch_over(kernel: catalog.Kernel, job: tuple[object, ...], count: int) -> None:
    """Launch a kernel with one thread for each of `count` items."""
    tiles = tiles_of((count,))
    launch(kernel, tiles.total, job, (count,), tiles)
