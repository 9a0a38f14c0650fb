"""What an operator takes, and what the executors ask of it.

An operator is all that an executor knows of a computation. It says which samples a piece of the
output reads, computes such a piece, and writes itself in steps that PyTorch can differentiate.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .._arguments.options import Compute, Options
from .._backends.interface import Backend
from .._base.arrays import Buffer, Shape
from .._base.dtypes import FLOAT64, real_type
from .._math.boundary import Mode
from .._math.positions import KnownPositions
from .._math.regions import Regions
from .._math.tables import Table
from .footprint import Footprint

if TYPE_CHECKING:
    from torch import Tensor


class Task(NamedTuple):
    """A request, or a piece of one, on real arrays that have one channel axis, their last."""

    backend: Backend
    source: Buffer
    regions: Regions | None  # what `source` holds, if not all of the input
    positions: KnownPositions
    output: Buffer
    options: Options

    @property
    def cval(self) -> float:
        """The real value that stands outside the source."""
        return self.options.cval.real

    @property
    def arithmetic(self) -> np.dtype:
        """The float type to compute in: float32, unless an array or the options need float64."""
        if self.options.like_scipy or real_type(self.output.dtype) is FLOAT64:
            return FLOAT64
        return real_type(self.source.dtype)


class TensorTask(NamedTuple):
    """A request whose gradients are wanted. Its tensors are real floats, (1, channels, axes...)."""

    steps: "DifferentiableSteps"
    source: "Tensor"
    positions: KnownPositions
    options: Options
    matrix: "Tensor | None" = None  # that of the positions, at origin 0, if it has gradients


class Operator(Protocol):
    """A computation from a source and positions to an output."""

    def footprint(self, shape: Shape, options: Options) -> Footprint | None:
        """Return how far the output's points read, or None if it cannot be made in pieces."""

    def __call__(self, task: Task) -> object:
        """Fill the task's output."""

    def with_gradients(self, task: TensorTask) -> "Tensor":
        """Return the output as a tensor, made by steps that PyTorch can differentiate."""


class Resampler(Protocol):
    """A source and positions, of which both may have gradients."""

    def extend(self, mode: Mode, margins: Sequence[int]) -> "Tensor":
        """Return the source with `margins[axis]` more samples at both ends of each axis.

        The boundary `mode` gives their values.
        """

    def interpolate(self, nodes: "Tensor", padding: int) -> "Tensor":
        """Interpolate linearly at the positions, in `nodes` instead of the source.

        `nodes` lies on the source's grid, with `padding` more samples at both ends of each axis.
        """


class DifferentiableSteps(Protocol):
    """The steps that have gradients. The executor for PyTorch supplies them."""

    def sample(self, task: TensorTask) -> "Tensor":
        """Return the interpolant at the task's positions."""

    def splat(self, task: TensorTask, shape: Shape) -> "Tensor":
        """Return the transpose of `sample`, onto a source of this shape."""

    def through_tables(
        self, source: "Tensor", tables: tuple[Table, ...], result: "Tensor", compute: Compute
    ) -> "Tensor":
        """Return `result`, which is the tables applied to `source`, with that step's gradients."""

    def values(self, operator: Operator, task: TensorTask) -> "Tensor":
        """Return what the operator's kernels give, without gradients."""

    def resampler(self, task: TensorTask) -> Resampler:
        """Return the task's source and positions as a resampler."""

    def concatenate(self, tensors: Sequence["Tensor"], axis: int) -> "Tensor":
        """Join tensors along an axis."""
