"""The CPU back end, which hands each plan to the compiled kernels of kernels/cpu.

A *plan* (plans.py) holds the arrays and options of one call of a kernel.
"""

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
    Method,
    NodePlan,
    NonFiniteReport,
    PassPlan,
    PointPlan,
    PrefilterPlan,
    SplinePlan,
)

_METHODS = dict(Method.__members__)


class CpuBackend:
    """A `Backend` for NumPy arrays. It uses `workers` threads, or for None all usable CPUs."""

    xp: ModuleType = np
    finds_non_finite_in_output = False
    clips_while_sampling = True

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or usable_cpus()

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an uninitialised array, or raise MemoryError if it would not fit."""
        return memory.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an array of zeros, or raise MemoryError if it would not fit."""
        memory.check_fits(shape, dtype)
        return np.zeros(shape, dtype)

    def upload(self, array: np.ndarray) -> Buffer:
        """Return the array itself, which is where the kernels read it already."""
        return array

    def constant(self, array: np.ndarray) -> Buffer:
        """Return the array in C order."""
        return np.ascontiguousarray(array)

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        """Tell whether two arrays may share memory, or map the same file."""
        return np.may_share_memory(first, second) or map_one_file(first, second)

    def resample_points(self, plan: PointPlan) -> Method:
        """Fill the plan's output point by point, and return the method that was taken."""
        # Only a GPU has the fused method. On the CPU, the jets method stands in for it.
        if plan.method is Method.FUSED:
            plan = plan._replace(method=Method.JETS)
        return _METHODS[kernels().resample_points(plan, self._workers)._name_]

    def run_batch(self, plan: BatchPlan) -> None:
        """Do the plan's action (interpolate, its transpose, or slopes) on each array of a batch."""
        kernels().run_batch(plan, self._workers)

    def separable_passes(self, plan: PassPlan) -> NonFiniteReport | None:
        """Apply the plan's tables. Return a report if a sample may be non-finite, or else None."""
        return NonFiniteReport() if kernels().separable_passes(plan, self._workers) else None

    def redo_beside_non_finite(self, plan: PointPlan, non_finite: NonFiniteReport) -> None:
        """Correct the output of passes that met non-finite samples, by computing it all again."""
        # The point kernels repair whole cache-sized blocks, at about the speed of any other job.
        self.resample_points(plan)

    def prefilter(self, plan: PrefilterPlan) -> None:
        """Turn the plan's lines into B-spline coefficients, in place."""
        kernels().prefilter(plan, self._workers)

    def apply_to_nodes(self, plan: NodePlan) -> None:
        """Repair or limit the plan's derivatives."""
        kernels().apply_to_nodes(plan, self._workers)

    def spline_points(self, plan: SplinePlan) -> None:
        """Fill the plan's output with a `HermiteSpline` at its points."""
        kernels().spline_points(plan, self._workers)

    def blend_frames(self, plan: BlendPlan) -> None:
        """Fill the plan's output with a new video frame between two others."""
        kernels().blend_frames(plan, self._workers)

    def resize_argmax(self, plan: ArgmaxPlan) -> None:
        """Fill the plan's output with the class whose interpolated score is the largest."""
        kernels().resize_argmax(plan, self._workers)
