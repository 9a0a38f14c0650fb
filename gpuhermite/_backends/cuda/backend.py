"""The back end's entry points. All work is queued on the current stream, and none waits for it.

Each plan passes the checks of the CPU's bindings before its first launch. A replay has the same
plan and arrays of the same layout, and needs no check of its own.
"""

import math
from types import ModuleType

import numpy as np

from ..._base.arrays import Buffer, Shape
from ..extension import code_of, host
from ..plans import (
    ArgmaxPlan,
    BatchPlan,
    BlendPlan,
    Holes,
    Method,
    NodePlan,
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

# A spline's weights stay in a thread's own frame up to these sizes.
_FRAME_AXES, _FRAME_TERMS, _FRAME_SERIES = 6, 8, 4
_SPLINE_SCRATCH_BYTES = 64 << 20


class CudaBackend:
    finds_holes_in_output = True
    clips_while_sampling = False

    @property
    def xp(self) -> ModuleType:
        return cupy()

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        return allocate(shape, dtype)

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer:
        return clear(allocate(shape, dtype))

    def upload(self, array: np.ndarray) -> Buffer:
        return memory.upload(array)

    def constant(self, array: np.ndarray) -> Buffer:
        return constants.upload(array)

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        return memory.overlaps(first, second)

    def resample_points(self, plan: PointPlan) -> Method:
        return replayed(plan_key(plan), buffers_of(plan), lambda: _resample_points(plan))

    def run_batch(self, plan: BatchPlan) -> None:
        run_batch(plan)

    def separable_passes(self, plan: PassPlan) -> Holes | None:
        finite = plan.source.dtype.kind != "f" and math.isfinite(plan.cval)
        flag = None if finite or plan.spreads_holes else cupy().zeros(1, np.int32)
        key = *(table.digest for table in plan.tables), repr(plan.cval), plan.spreads_holes
        buffers = [plan.source, plan.output] + ([] if flag is None else [flag])
        replayed(key, buffers, lambda: run_passes(plan, flag))
        return None if flag is None else Holes(flag)

    def redo_beside_holes(self, plan: PointPlan, holes: Holes) -> None:
        assert holes.flag is not None
        buffers = [*buffers_of(plan), holes.flag]

        def redo() -> None:
            host().check_points(plan)
            hardware = hardware_of(current_gpu())
            if jets.has_jets(plan) and (layout := fused.layout_after_passes(plan, hardware)):
                fused.resample_fused(plan, layout, holes.flag)
            else:
                _resample_by_taps(plan, holes.flag)

        replayed(("holes", plan_key(plan)), buffers, redo)

    def blend_frames(self, plan: BlendPlan) -> None:
        host().check_blend(plan)
        fields, output = plan.fields, plan.output
        shape = (output.shape[2], *output.shape[:2])
        frames = [pointer(plan.earlier), pointer(plan.later)]
        arrays = frames, *map(pointer, (plan.stillness, fields, output))
        job = *arrays, *shape, len(fields) // 6, *fields.shape[1:], code_of(output.dtype)
        tiles = tiles_of(shape)
        launch(catalog.blend_frames(fields.dtype), tiles.total, job, shape, tiles)

    def resize_argmax(self, plan: ArgmaxPlan) -> None:
        run_argmax(plan)

    def prefilter(self, plan: PrefilterPlan) -> None:
        host().check_prefilter(plan)
        lines, poles = plan.lines, plan.poles
        job = pointer(lines), *lines.shape, (*poles, 0)[:2], len(poles), code_of(plan.mode)
        _launch_over(catalog.prefilter(lines.dtype), job, lines.shape[0] * lines.shape[2])

    def apply_to_nodes(self, plan: NodePlan) -> None:
        host().check_nodes(plan)
        values = plan.values
        axes = [(pointer(a.nodes), a.length, a.stride, a.multiplicity) for a in plan.axes]
        arrays = pointer(values), pointer(plan.derivatives), values.size
        job = *arrays, axes, plan.fill, code_of(plan.mode), code_of(plan.rule)
        _launch_over(catalog.apply_to_nodes(values.dtype, len(axes)), job, values.size)

    def spline_points(self, plan: SplinePlan) -> None:
        host().check_spline(plan)
        data, points, ndim = plan.data, plan.points, len(plan.axes)
        strides = [stride // data.itemsize for stride in data.strides]
        axes = [
            (
                *map(pointer, windows[:4]),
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
        job = (
            *map(pointer, (data, points, plan.output)),
            points.shape[1],
            data.shape[-1],
            *points.strides,
            axes,
            plan.fill,
            code_of(points.dtype),
            code_of(plan.outside),
        )
        cells = plan.axes[0].multiplicity if plan.unit_cell is not None and not any(plan.nu) else 0
        terms = max(windows.size * windows.multiplicity for windows in plan.axes)
        series, tiles = max(plan.nu) + 2, tiles_of((points.shape[1],))
        in_frame = ndim <= _FRAME_AXES and terms <= _FRAME_TERMS and series <= _FRAME_SERIES
        bounds = (_FRAME_TERMS, _FRAME_SERIES) if in_frame else (0, 0)
        kernel = catalog.evaluate_spline(data.dtype, ndim, *bounds, cells, plan.gradient)
        block_bytes = 0 if in_frame else 8 * (3 * series + 2 * ndim * terms) << BLOCK_BITS
        blocks = min(tiles.total, max(_SPLINE_SCRATCH_BYTES // max(block_bytes, 1), 1))
        weights = None if in_frame else cupy().empty(blocks * block_bytes, np.uint8)
        launch(kernel, blocks, job, (points.shape[1],), tiles, pointer(weights), terms, series)


def _resample_points(plan: PointPlan) -> Method:
    """The choice depends on the job and the GPU's attributes alone, so that results repeat."""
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
    regions, shape = regions_of(plan), output_shape(plan)
    kind, tiles = Kind.of(plan.basis, len(regions)), tiles_of(shape, 4)
    kernel = catalog.evaluate_taps(plan.basis.packed.dtype, plan_index_type(plan), kind, len(shape))
    launch(kernel, tiles.total, job_members(plan, regions, shape), tiles, pointer(flag))


def _launch_over(kernel: catalog.Kernel, job: tuple[object, ...], count: int) -> None:
    tiles = tiles_of((count,))
    launch(kernel, tiles.total, job, (count,), tiles)
