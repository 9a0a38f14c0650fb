"""Footprints, which find the part of the source that a block of the output reads.

Dask blocks and streaming load only that part. To *fold* a position is to move it into the range of
its axis as the boundary mode says, and *taps* are the samples that the basis reads.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._arguments.options import Options
from .._backends.rules import extend_indices, fold_positions, split_positions
from .._base.arrays import Shape
from .._base.dtypes import FLOAT64
from .._math.basis import Basis
from .._math.boundary import Continuation, Mode
from .._math.positions import FieldPositions, KnownPositions, MatrixPositions
from .._math.regions import Region, Regions, void_regions, whole_region
from .prefilter import influence_radius, padding_for

# Bounds from the corners of a block may be off by rounding, or by the GPU's fixed point.
_SLACK = 1e-6


@dataclass(frozen=True)
class Footprint:
    """How far from its position a point reads, in a source of the given shape."""

    shape: Shape
    mode: Mode
    basis: Basis
    padding: int  # that the prefilter adds before and after each axis
    margins: tuple[int, ...]  # beyond the taps of the basis
    halo: int  # of the prefilter, beyond the margins

    @classmethod
    def of(cls, shape: Shape, options: Options, margins: tuple[int, ...]) -> Self:
        """Return the footprint of an operator that reads `margins` beyond the basis's taps."""
        prefiltered = options.needs_prefilter
        halo = influence_radius(options.order) if prefiltered else 0
        padding = padding_for(options.mode) if prefiltered else 0
        return cls(shape, options.mode, options.basis(FLOAT64), padding, margins, halo)

    def reach(self, axis: int) -> int:
        """Return how many samples a point reads on either side of it."""
        return self.basis.reach + self.margins[axis] + self.halo

    @property
    def is_exact(self) -> bool:
        """Whether no point reads beyond `reach`.

        It is False in the subclass for general antialiasing, where only `regions` bounds the reads.
        """
        return True

    def regions(self, positions: KnownPositions) -> Regions:
        """Return the range, on each axis, of the source's samples that these positions read.

        If every position gives `cval`, the regions are void: no sample needs to be loaded.
        """
        if isinstance(positions, MatrixPositions):
            folded = self._fold_bounds(positions)
        else:
            points = self.fold_points(positions)
            folded = list(points[:, ~np.isnan(points).any(axis=0)])
        if not all(line.size for line in folded):
            return void_regions(self.shape)
        return tuple(self._region(axis, line) for axis, line in enumerate(folded))

    def fold_points(self, positions: FieldPositions) -> np.ndarray:
        """Return the points as the mode moves them into range, or NaN where they give `cval`."""
        lines = enumerate(zip(positions.on_host(), positions.tolerance, strict=True))
        return np.array([self._fold(axis, line, tolerance) for axis, (line, tolerance) in lines])

    def _fold(self, axis: int, positions: np.ndarray, tolerance: float) -> np.ndarray:
        """Return positions on one axis moved into its range, or NaN where they give `cval`."""
        # As far out as the operator folds. The prefilter's halo reaches inward from there.
        reach = self.basis.reach + self.margins[axis] + self.padding
        return fold_positions(positions, self.shape[axis], tolerance, self.mode, reach)

    def _fold_bounds(self, positions: MatrixPositions) -> list[np.ndarray]:
        """Return for each axis a folded position in every cell that the block may touch."""
        corners, lines = positions.corners(), []
        for axis, (length, tolerance) in enumerate(
            zip(self.shape, positions.tolerance, strict=True)
        ):
            beyond = length + self.reach(axis) + self.padding
            low, high = -beyond, length + beyond
            if corners is not None and (size := np.abs(corners[axis]).max()) < 2**40:
                slack = _SLACK * (1 + size * 1e-6) + tolerance
                first, last = corners[axis].min() - slack, corners[axis].max() + slack
                if last - first < high - low:
                    low, high = first, last
            # Steps of a quarter land in every cell, wherever the mode moves them.
            quarters = np.arange(math.ceil(4 * low), 4 * high) / 4
            line = self._fold(axis, np.concatenate([[low, high], quarters]), tolerance)
            lines.append(line[~np.isnan(line)])
        return lines

    def _region(self, axis: int, folded: np.ndarray) -> Region:
        """Return the shortest region of an axis that holds all that these folded positions read."""
        length, basis, margin = self.shape[axis], self.basis, self.margins[axis] + self.halo
        width = basis.tap_count + 2 * margin
        if width >= length:
            return whole_region(length)
        ends = np.array([folded.min() - _SLACK, folded.max() + _SLACK])
        first, last = split_positions(ends, basis)[0].tolist()
        touched = np.arange(last - first + width)
        # The prefilter runs along what is stored, and may cross the seam only if the samples do.
        wraps = self.mode.continuation is Continuation.REPEATED or (
            self.mode.is_periodic and not self.halo
        )
        if wraps:
            occupied = np.zeros(last - first + 1, bool)
            for nudge in (-_SLACK, _SLACK):
                occupied[split_positions(folded + nudge, basis)[0] - first] = True
            touched = np.flatnonzero(np.convolve(occupied, np.ones(width)))
        mode = Mode.NEAREST if self.mode.pads_with_cval else self.mode
        samples = extend_indices(touched + first - basis.taps_below - margin, length, mode)
        start, stop = int(samples.min()), int(samples.max()) + 1
        if wraps and stop - start > 1:
            # The samples lie on a ring: leave out its widest gap.
            samples = np.unique(samples)
            gap = int(np.diff(samples).argmax())
            if samples[gap + 1] - samples[gap] - 1 > length - (stop - start):
                start, stop = int(samples[gap + 1]), int(samples[gap]) + 1 + length
        return Region(length, start, first, last, stop - start)
