"""The back end's entry points. All work is queued on the current stream, and none waits for it."""

import math
from types import ModuleType

import numpy as np

from ..._base.arrays import Buffer, Shape
from ..extension import code_of
from ..plans import Holes, Method, NodePlan, PassPlan, PointPlan, PrefilterPlan, SplinePlan
from . import catalog
from .catalog import Kind
from .device import cupy
from .jets import resample_by_jets, suits_jets
from .job import job_members, output_shape, plan_index_type, regions_of
from .launch import launch, pointer, tiles_of
from .passes import run_passes


class CudaBackend:
    @property
    def xp(self) -> ModuleType:
        return cupy()

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        return cupy().empty(shape, dtype)

    def constant(self, array: np.ndarray) -> Buffer:
        return cupy().asarray(np.ascontiguousarray(array))

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        return bool(cupy().may_share_memory(first, second))

    def resample_points(self, plan: PointPlan) -> Method:
        if suits_jets(plan):
            resample_by_jets(plan)
            return Method.JETS
        _resample_by_taps(plan, None)
        return Method.TAPS

    def separable_passes(self, plan: PassPlan) -> Holes | None:
        flag = run_passes(*plan)
        return (
            Holes(flag) if plan.source.dtype.kind == "f" or not math.isfinite(plan.cval) else None
        )

    def redo_beside_holes(self, plan: PointPlan, holes: Holes) -> None:
        _resample_by_taps(plan, holes.flag)

    def prefilter(self, plan: PrefilterPlan) -> None:
        lines, poles = plan.lines, plan.poles
        job = pointer(lines), *lines.shape, (*poles, 0)[:2], len(poles), code_of(plan.mode)
        _launch_over(catalog.prefilter(lines.dtype), job, lines.shape[0] * lines.shape[2])

    def apply_to_nodes(self, plan: NodePlan) -> None:
        values = plan.values
        axes = [(pointer(a.nodes), a.length, a.stride, a.multiplicity) for a in plan.axes]
        arrays = pointer(values), pointer(plan.derivatives), values.size
        job = *arrays, axes, plan.fill, code_of(plan.mode), code_of(plan.rule)
        _launch_over(catalog.apply_to_nodes(values.dtype, len(axes)), job, values.size)

    def spline_points(self, plan: SplinePlan) -> None:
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
        # Bounds are rounded up, so that similar splines share a kernel.
        terms = _round_to_power(
            max(windows.size * windows.multiplicity for windows in plan.axes), 8
        )
        series = _round_to_power(max(plan.nu) + 1, 4)
        kernel = catalog.evaluate_spline(data.dtype, ndim, terms, series, cells, plan.gradient)
        _launch_over(kernel, job, points.shape[1])


def _resample_by_taps(plan: PointPlan, flag: Buffer | None) -> None:
    regions, shape = regions_of(plan), output_shape(plan)
    kind, tiles = Kind.of(plan.basis, len(regions)), tiles_of(shape, 4)
    kernel = catalog.evaluate_taps(plan.basis.packed.dtype, plan_index_type(plan), kind, len(shape))
    launch(kernel, tiles[1], job_members(plan, regions, shape), tiles, pointer(flag))


def _launch_over(kernel: catalog.Kernel, job: tuple[object, ...], count: int) -> None:
    tiles = tiles_of((count,))
    launch(kernel, tiles[1], job, (count,), tiles)


def _round_to_power(value: int, base: int) -> int:
    power = base
    while power < value:
        power *= base
    return power
