"""The part of the source that a block of the output needs."""

import math
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._arguments.options import Options
from .._backends.rules import extend_indices, fold_positions, split_positions
from .._base.arrays import Array
from .._base.dtypes import FLOAT64
from .._math.basis import Basis
from .._math.boundary import Mode, Region, Regions, whole_region
from .._math.positions import FieldPositions, KnownPositions, MatrixPositions
from .._operators.prefilter import influence_radius, padding_for

_Array = TypeVar("_Array", bound=Array)

# Bounds from the corners of a block may be off by rounding, or by the GPU's fixed point.
_SLACK = 1e-6


class Footprint(NamedTuple):
    """How far from its position a point reads, in a source of the given shape."""

    shape: tuple[int, ...]
    mode: Mode
    basis: Basis
    padding: int
    margins: tuple[int, ...]  # beyond the taps of the basis
    halo: int  # of the prefilter, beyond the margins

    @classmethod
    def of(cls, shape: tuple[int, ...], options: Options, margins: tuple[int, ...]) -> "Footprint":
        prefiltered = options.needs_prefilter
        halo = influence_radius(options.order) if prefiltered else 0
        padding = padding_for(options.mode) if prefiltered else 0
        return cls(shape, options.mode, options.basis(FLOAT64), padding, margins, halo)

    def reach(self, axis: int) -> int:
        return self.basis.reach + self.margins[axis] + self.halo

    def fold(self, axis: int, positions: np.ndarray, tolerance: float) -> np.ndarray:
        # As far out as the operator folds. The prefilter's halo reaches inward from there.
        reach = self.basis.reach + self.margins[axis] + self.padding
        return fold_positions(positions, self.shape[axis], tolerance, self.mode, reach)

    def regions(self, positions: KnownPositions) -> Regions:
        if isinstance(positions, MatrixPositions):
            lines, tolerance = self._sample_bounds(positions), positions.tolerance
            folded = [self.fold(a, line, tolerance[a]) for a, line in enumerate(lines)]
            folded = [line[~np.isnan(line)] for line in folded]
        else:
            folded = list(self.fold_points(positions))
            inside = ~np.isnan(folded).any(axis=0)
            folded = [line[inside] for line in folded]
        if not all(line.size for line in folded):
            return tuple(Region(length, 0, 0, -1, 1) for length in self.shape)
        return tuple(self._region(axis, line) for axis, line in enumerate(folded))

    def fold_points(self, positions: FieldPositions) -> np.ndarray:
        lines = enumerate(zip(positions.on_host(), positions.tolerance, strict=True))
        return np.array([self.fold(axis, line, tolerance) for axis, (line, tolerance) in lines])

    def _sample_bounds(self, positions: MatrixPositions) -> list[np.ndarray]:
        """For each axis, a position in every cell that the block may touch."""
        corners, tolerance = positions.corners(), positions.tolerance
        lines = []
        for axis, length in enumerate(self.shape):
            beyond = length + self.reach(axis) + self.padding
            low, high = -beyond, length + beyond
            if corners is not None and np.abs(corners[axis]).max() < 2**40:
                slack = _SLACK * (1 + np.abs(corners[axis]).max() * 1e-6) + tolerance[axis]
                first, last = corners[axis].min() - slack, corners[axis].max() + slack
                low, high = (first, last) if last - first < high - low else (low, high)
            lines.append(np.r_[low, np.arange(math.ceil(4 * low), 4 * high) / 4, high])
        return lines

    def _region(self, axis: int, folded: np.ndarray) -> Region:
        length, basis, margin = self.shape[axis], self.basis, self.margins[axis] + self.halo
        wraps = self.mode == Mode.GRID_WRAP or (self.mode == Mode.WRAP and not self.halo)
        ends = np.array([folded.min() - _SLACK, folded.max() + _SLACK])
        first, last = split_positions(ends, basis)[0].tolist()
        if wraps:
            occupied = np.zeros(last - first + 1, bool)
            for nudge in (-_SLACK, _SLACK):
                occupied[split_positions(folded + nudge, basis)[0] - first] = True
        else:
            occupied = np.ones(last - first + 1, bool)
        width = basis.tap_count + 2 * margin
        if width >= length:
            return whole_region(length)
        touched = np.flatnonzero(np.convolve(occupied, np.ones(width)))
        mode = Mode.NEAREST if self.mode == Mode.GRID_CONSTANT else self.mode
        samples = np.unique(
            extend_indices(touched + first - basis.taps_below - margin, length, mode)
        )
        start, stop = int(samples[0]), int(samples[-1]) + 1
        if wraps and len(samples) > 1:
            # The samples lie on a ring: leave out its widest gap.
            gap = int(np.diff(samples).argmax())
            if samples[gap + 1] - samples[gap] - 1 > length - (stop - start):
                start, stop = int(samples[gap + 1]), int(samples[gap]) + 1 + length
        return Region(length, start, first, last, stop - start)


def is_void(regions: Regions) -> bool:
    """Whether every point gives `cval`. The regions then have no cell, and one arbitrary sample."""
    return regions[0].last_cell < regions[0].first_cell


def slices_of(region: Region) -> list[slice]:
    """One stretch of the axis, or two if the region wraps round its end."""
    stop = region.start + region.stored
    if stop <= region.length:
        return [slice(region.start, stop)]
    return [slice(region.start, region.length), slice(0, stop - region.length)]


def read_regions(array: _Array, regions: Regions) -> _Array:
    """Cuts the leading axes of a NumPy or Dask array."""
    for axis, region in enumerate(regions):
        parts = [array[(*(slice(None),) * axis, part)] for part in slices_of(region)]
        array = parts[0] if len(parts) == 1 else cast(_Array, np.concatenate(parts, axis=axis))
    return array
