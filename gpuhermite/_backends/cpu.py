"""The CPU back end."""

from types import ModuleType

import numpy as np

from .._base import memory
from .._base.arrays import Buffer, Shape, map_one_file
from .._base.cpus import usable_cpus
from .extension import kernels
from .plans import (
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

_METHODS = dict(Method.__members__)


class CpuBackend:
    xp: ModuleType = np
    finds_holes_in_output = False
    clips_while_sampling = True

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or usable_cpus()

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        return memory.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer:
        memory.check_fits(shape, dtype)
        return np.zeros(shape, dtype)

    def upload(self, array: np.ndarray) -> Buffer:
        return array

    def constant(self, array: np.ndarray) -> Buffer:
        return np.ascontiguousarray(array)

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        return np.may_share_memory(first, second) or map_one_file(first, second)

    def resample_points(self, plan: PointPlan) -> Method:
        if plan.method is Method.FUSED:
            plan = plan._replace(method=Method.JETS)
        return _METHODS[kernels().resample_points(plan, self._workers)._name_]

    def run_batch(self, plan: BatchPlan) -> None:
        kernels().run_batch(plan, self._workers)

    def separable_passes(self, plan: PassPlan) -> Holes | None:
        return Holes() if kernels().separable_passes(plan, self._workers) else None

    def redo_beside_holes(self, plan: PointPlan, holes: Holes) -> None:
        # Jets mend whole bricks, at about the speed of any other job.
        self.resample_points(plan)

    def prefilter(self, plan: PrefilterPlan) -> None:
        kernels().prefilter(plan, self._workers)

    def apply_to_nodes(self, plan: NodePlan) -> None:
        kernels().apply_to_nodes(plan, self._workers)

    def spline_points(self, plan: SplinePlan) -> None:
        kernels().spline_points(plan, self._workers)

    def blend_frames(self, plan: BlendPlan) -> None:
        kernels().blend_frames(plan, self._workers)

    def resize_argmax(self, plan: ArgmaxPlan) -> None:
        kernels().resize_argmax(plan, self._workers)
