"""The interface that operators use to run plans, which the CPU and CUDA back ends implement.

A *plan* (plans.py) is the plain data for one kernel, and a `Buffer` is a NumPy or CuPy array.
*Passes* resample one axis at a time, from tables of weights.
"""

from types import ModuleType
from typing import Protocol

import numpy as np

from .._base.arrays import Buffer, Shape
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


class Backend(Protocol):
    """An object that allocates arrays of its own module, `xp`, and runs plans on them."""

    @property
    def xp(self) -> ModuleType:
        """The module of this back end's arrays: NumPy or CuPy."""

    @property
    def finds_non_finite_in_output(self) -> bool:
        """Whether `redo_beside_non_finite` looks for non-finite results, and so needs floats."""

    @property
    def clips_while_sampling(self) -> bool:
        """Whether a plan with a Hermite basis may clip its own results, with `clip_radii` of 1.

        To clip is to clamp a result to the range of the samples around its point.
        """

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an uninitialised array in C order."""

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer:
        """Return an array of zeros in C order."""

    def upload(self, array: np.ndarray) -> Buffer:
        """Return a host array as one of this back end's. It may be the same array."""

    def constant(self, array: np.ndarray) -> Buffer:
        """Return a small host array, such as a table, for kernels to read and never to write."""

    def may_overlap(self, first: Buffer, second: Buffer) -> bool:
        """Tell whether writing to one array could change the other."""

    def resample_points(self, plan: PointPlan) -> Method:
        """Fill the plan's output point by point, and return the method that was taken."""

    def run_batch(self, plan: BatchPlan) -> None:
        """Do the plan's action on every sample of the batch."""

    def separable_passes(self, plan: PassPlan) -> NonFiniteReport | None:
        """Fill the plan's output by applying one table of weights along each axis.

        Samples of zero weight are left out. Return None if no non-finite sample was met, and
        otherwise a report for `redo_beside_non_finite`.
        """

    def redo_beside_non_finite(self, plan: PointPlan, non_finite: NonFiniteReport) -> None:
        """Correct the output of passes where non-finite samples have spread too far in it."""

    def prefilter(self, plan: PrefilterPlan) -> None:
        """Turn the plan's lines into B-spline coefficients, in place."""

    def apply_to_nodes(self, plan: NodePlan) -> None:
        """Repair the plan's derivatives beside non-finite samples, or limit their overshoot."""

    def spline_points(self, plan: SplinePlan) -> None:
        """Fill the plan's output with a `HermiteSpline` at its points."""

    def blend_frames(self, plan: BlendPlan) -> None:
        """Fill the plan's output with a new video frame between two others."""

    def resize_argmax(self, plan: ArgmaxPlan) -> None:
        """Fill the plan's output with the class whose interpolated score is the largest."""
