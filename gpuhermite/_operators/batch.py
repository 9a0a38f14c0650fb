"""Batches: many sources, each with positions of its own, as PyTorch's operators and `splat` need.

A batch can *pull* (evaluate the interpolant), *push* (apply the transpose of that), or find
*slopes* (the derivatives by position). Gradients of any order are made of these three.

A *sample* here is one item of the batch, as in PyTorch.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments.options import Options
from .._backends.interface import Backend
from .._backends.plans import Action, BatchPlan, KernelPositions, Mapping, Method, PointPlan
from .._base.arrays import Buffer, Shape, first_axis_last
from .._base.dtypes import FLOAT32, real_type
from .._math.boundary import Extension
from .._math.positions import PerAxis
from . import clip
from .prefilter import (
    padding_for,
    spline_coefficients,
    transposed_coefficients,
    within_range_of_filter,
)


class Batch(NamedTuple):
    """The positions and options of a batch, with a method for each action on its arrays.

    Sources are (samples, channels, axes...), and values are (samples, channels, points).
    """

    backend: Backend
    options: Options
    positions: Buffer  # (samples, axes, points), or float64 (samples, axes, output axes + 1)
    by_matrix: bool  # the positions have the second form: an affine matrix for each sample
    shape: Shape  # of one channel of the values
    mapping: Mapping  # from given positions to the source's; `nu` is the derivative's order by axis
    tolerance: PerAxis  # a position within this distance of an edge is on it
    origin: PerAxis = ()  # added to the output's indices before a matrix maps them
    repeatable: bool = False  # sums have the same bits each time, even at a cost
    padded: int = 0  # samples that the sources have already, before and after each axis

    def pull(self, source: Buffer) -> Buffer:
        """Return the source's values at the batch's positions. They have the source's type."""
        allocate = self.backend.zeros if any(self.mapping.nu) else self.backend.empty
        values = allocate((*source.shape[:2], math.prod(self.shape)), source.dtype)
        self._run(Action.PULL, self._coefficients(source), values)
        if self.options.clips and not clip.clips_while_sampling(self.backend, self.options):
            self._run(Action.PULL, source, values, clipping=True)
        return values

    def pull_with_slopes(self, source: Buffer, slopes: Buffer) -> Buffer:
        """Return what `pull` does, and fill `slopes` with each value's gradient by position.

        `slopes` has the shape (samples, channels, axes, points).
        """
        values = self.backend.empty((*source.shape[:2], math.prod(self.shape)), source.dtype)
        self._run(Action.PULL_WITH_SLOPES, self._coefficients(source), values, slopes)
        return values

    def push(self, values: Buffer, source_shape: Shape) -> Buffer:
        """Return the transpose of `pull` applied to `values`, as sources of this shape.

        `source_shape` leaves out the axes of samples and channels.
        """
        padded = tuple(length + 2 * self._padding for length in source_shape)
        source = self.backend.zeros((*values.shape[:2], *padded), values.dtype)
        self._run(Action.PUSH, source, values)
        if not self.options.needs_prefilter:
            return source
        axes = range(2, source.ndim)
        return transposed_coefficients(
            self.backend, source, axes, self.options.order, self.options.mode
        )

    def slope(self, source: Buffer, values: Buffer, slopes: Buffer) -> None:
        """Add the gradient of `sum(pull(source) * values)` by the positions to `slopes`.

        `slopes` has the shape of the positions, and must start as zero.
        """
        self._run(Action.SLOPE, self._coefficients(source), values, slopes)

    @property
    def _padding(self) -> int:
        """The number of samples that the B-spline prefilter adds before and after each axis."""
        return padding_for(self.options.mode) if self.options.needs_prefilter else 0

    def _coefficients(self, source: Buffer) -> Buffer:
        """Return the source's padded B-spline coefficients, or the source if it needs none."""
        options = self.options
        if not options.needs_prefilter or not source.size:
            return source
        if options.clips:  # clipping restores the results beside samples that are limited
            source = within_range_of_filter(self.backend, source, source.dtype)
        merged = source.reshape((-1, *source.shape[2:]))
        axes, extension = range(merged.ndim - 1), Extension(options.mode, options.cval.real)
        filtered = spline_coefficients(
            self.backend, first_axis_last(merged), axes, options.order, extension, source.dtype
        )
        return filtered.transpose((len(axes), *axes)).reshape(
            (*source.shape[:2], *filtered.shape[:-1])
        )

    def _run(
        self,
        action: Action,
        source: Buffer,
        values: Buffer,
        slopes: Buffer | None = None,
        clipping: bool = False,
    ) -> None:
        """Plan and run one action. With `clipping`, only clamp the values that are there.

        A pull writes `values`, a push adds to `source`, and the actions that find slopes write
        `slopes`.
        """
        if not (source.size and values.size):
            return
        options, positions = self.options, self.positions
        basis = options.basis(real_type(source.dtype))
        if max(self.mapping.nu) >= basis.terms or (action == Action.SLOPE and basis.terms == 1):
            return  # the result is zero
        matrix = np.zeros(positions.shape[1:]) if self.by_matrix else None
        origin = self.origin or (0.0,) * len(self.shape)
        field = None if self.by_matrix else positions[0]
        first = PointPlan(
            source=first_axis_last(source[0]),
            regions=None,
            mode=options.mode,
            cval=options.cval.real,
            basis=basis,
            contain_non_finite=options.derivatives != "spline",
            positions=KernelPositions(
                self.shape, self.tolerance, origin, matrix, field, self._padding + self.padded
            ),
            output=values[0].T,
            method=Method.AUTOMATIC,
        )
        if clipping:
            first = clip.plan_of_clipping(first, first.source)
        elif clip.clips_while_sampling(self.backend, options):
            first = clip.plan_with_clipping(first)
        narrow = basis.packed.dtype == FLOAT32 and self._suits_float32(basis.terms)
        self.backend.run_batch(
            BatchPlan(
                action,
                first,
                self.mapping,
                narrow,
                source,
                values,
                positions,
                slopes,
                self.repeatable,
            )
        )

    def _suits_float32(self, terms: int) -> bool:
        """Tell whether positions may be computed in float32.

        Not if its rounding could put an edge or a tie on another side than plain sampling does.
        `terms` is the number of weights that a point has on one axis.
        """
        if self.by_matrix:
            return not (any(self.tolerance) or self.mapping.rounds)
        exact = (terms % 2 == 0 or self.mapping.rounds) and not (
            self.options.mode.is_periodic or self._padding or self.padded
        )
        return self.positions.dtype == FLOAT32 and exact and not any(self.tolerance)
