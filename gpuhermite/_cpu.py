"""The CPU back end."""

import os
from typing import Any

import numpy as np

from . import _memory
from ._extension import kernels
from ._plan import Array, Plan, SplinePlan, Table


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend:
    xp = np

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or usable_cpus()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return _memory.empty(shape, dtype)

    def resample_points(self, plan: Plan, only_if: Any = True) -> None:
        if not only_if:
            return
        positions = plan.positions
        kernels().resample_points(
            plan.source,
            plan.regions,
            plan.mode,
            plan.cval,
            plan.basis,
            plan.contain_holes,
            positions.field,
            positions.matrix,
            positions.origin,
            positions.tolerance,
            plan.padding,
            plan.output,
            (positions.size,) if positions.matrix is None else positions.shape,
            plan.method,
            self._workers,
        )

    def separable_passes(
        self, source: Array, output: Array, tables: tuple[Table, ...], cval: float
    ) -> Any:
        return kernels().separable_passes(source, output, tables, cval, self._workers)

    def prefilter(self, lines: Array, poles: tuple[float, ...], mode: int) -> None:
        kernels().prefilter(lines, poles, mode, self._workers)

    def spline_points(self, plan: SplinePlan) -> None:
        kernels().spline_points(*plan, self._workers)
