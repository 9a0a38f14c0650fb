"""The back end's entry points. All work is queued on the current stream, and none waits for it."""

import math
from typing import Any

import numpy as np

from .._dtypes import DTYPES
from .._plan import Array, Plan, SplinePlan, Table
from . import catalog
from .catalog import Kind
from .device import cupy
from .jets import resample_by_jets, suits_jets
from .job import job_members, output_shape, plan_index_type, regions_of
from .launch import launch, pointer, tiles_of
from .passes import run_passes


class CudaBackend:
    @property
    def xp(self) -> Any:
        return cupy()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return cupy().empty(shape, dtype)

    def resample_points(self, plan: Plan, only_if: Any = True) -> None:
        if only_if is False:
            return
        if only_if is True and suits_jets(plan):
            resample_by_jets(plan)
            return
        regions, shape = regions_of(plan), output_shape(plan)
        kind, tiles = Kind.of(plan.basis, len(regions)), tiles_of(shape, 4)
        real, index = plan.basis.packed.dtype, plan_index_type(plan)
        flag = pointer(None if only_if is True else only_if)
        kernel = catalog.evaluate_taps(real, index, kind, len(shape))
        launch(kernel, tiles[1], job_members(plan, regions, shape), tiles, flag)

    def separable_passes(
        self, source: Array, output: Array, tables: tuple[Table, ...], cval: float
    ) -> Any:
        met_holes = run_passes(source, output, tables, cval)
        return met_holes if source.dtype.kind == "f" or not math.isfinite(cval) else False

    def prefilter(self, lines: Array, poles: tuple[float, ...], mode: int) -> None:
        job = pointer(lines), *lines.shape, (*poles, 0)[:2], len(poles), mode
        _launch_over(catalog.prefilter(lines.dtype), job, lines.shape[0] * lines.shape[2])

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
            DTYPES.index(points.dtype),
            plan.outside,
        )
        cells = plan.axes[0].multiplicity if plan.unit_cell is not None and not any(plan.nu) else 0
        # Bounds are rounded up, so that similar splines share a kernel.
        terms = _round_to_power(
            max(windows.size * windows.multiplicity for windows in plan.axes), 8
        )
        series = _round_to_power(max(plan.nu) + 1, 4)
        kernel = catalog.evaluate_spline(data.dtype, ndim, terms, series, cells, plan.gradient)
        _launch_over(kernel, job, points.shape[1])


def _launch_over(kernel: catalog.Kernel, job: tuple, count: int) -> None:
    tiles = tiles_of((count,))
    launch(kernel, tiles[1], job, (count,), tiles)


def _round_to_power(value: int, base: int) -> int:
    power = base
    while power < value:
        power *= base
    return power
