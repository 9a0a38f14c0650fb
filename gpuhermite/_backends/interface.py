"""What each back end offers."""

from types import ModuleType
from typing import Protocol

import numpy as np

from .._base.arrays import Buffer, Shape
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


class Backend(Protocol):
    """Runs kernels on arrays of its own module, `xp`."""

    @property
    def xp(self) -> ModuleType: ...

    @property
    def finds_holes_in_output(self) -> bool:
        """Whether `redo_beside_holes` looks for non-finite results, and so needs floats."""

    @property
    def clips_while_sampling(self) -> bool:
        """Whether plans with Hermite bases may have `clip_radii`, of 1."""

    def empty(self, shape: Shape, dtype: np.dtype) -> Buffer: ...

    def zeros(self, shape: Shape, dtype: np.dtype) -> Buffer: ...

    def upload(self, array: np.ndarray) -> Buffer: ...

    def constant(self, array: np.ndarray) -> Buffer:
        """A small host array, such as a table, for kernels to read."""

    def may_overlap(self, first: Buffer, second: Buffer) -> bool: ...

    def resample_points(self, plan: PointPlan) -> Method:
        """Returns the method that it took."""

    def run_batch(self, plan: BatchPlan) -> None: ...

    def separable_passes(self, plan: PassPlan) -> Holes | None:
        """Leaves out samples of no weight. Returns None if all samples were finite."""

    def redo_beside_holes(self, plan: PointPlan, holes: Holes) -> None:
        """Corrects the output of passes, where they met holes."""

    def prefilter(self, plan: PrefilterPlan) -> None: ...

    def apply_to_nodes(self, plan: NodePlan) -> None: ...

    def spline_points(self, plan: SplinePlan) -> None: ...

    def blend_frames(self, plan: BlendPlan) -> None: ...

    def resize_argmax(self, plan: ArgmaxPlan) -> None: ...
