"""The part of the source that a block of the output needs."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ._arrays import to_host
from ._basis import Basis, basis_for
from ._dtypes import FLOAT64
from ._options import GRID_CONSTANT, GRID_WRAP, NEAREST, WRAP, Options
from ._plan import Region
from ._positions import Positions
from ._prefilter import influence_radius, padding_for
from ._tables import extend_indices, fold_positions, whole_region

# Bounds from the corners of a block may be off by rounding, or by the GPU's fixed point.
_SLACK = 1e-6


class Footprint(NamedTuple):
    """How far from its position a point reads, in a source of the given shape."""

    shape: tuple[int, ...]
    mode: int
    basis: Basis
    padding: int
    margins: tuple[int, ...]  # beyond the taps of the basis
    prefiltered: bool

    @classmethod
    def of(
        cls, shape: tuple[int, ...], options: Options, margins: tuple[int, ...] | None
    ) -> "Footprint":
        prefiltered = options.needs_prefilter
        halo = influence_radius(options.order) if prefiltered else 0
        padding = padding_for(options.mode) if prefiltered else 0
        margins = tuple(halo + margin for margin in margins or (0,) * len(shape))
        return cls(shape, options.mode, basis_for(options, FLOAT64), padding, margins, prefiltered)

    def reach(self, axis: int) -> int:
        return self.basis.reach + self.margins[axis]

    def fold(self, axis: int, positions: np.ndarray, tolerance: float) -> np.ndarray:
        reach = self.basis.reach + self.padding
        return fold_positions(positions, self.shape[axis], tolerance, self.mode, reach)

    def regions(self, positions: Positions) -> tuple[Region, ...]:
        tolerance = positions.tolerance or (0.0,) * len(self.shape)
        if positions.field is None:
            lines = self._sample_bounds(positions, tolerance)
            folded = [self.fold(a, line, tolerance[a]) for a, line in enumerate(lines)]
            folded = [line[~np.isnan(line)] for line in folded]
        else:
            folded = list(self.fold_points(positions))
            inside = ~np.isnan(folded).any(axis=0)
            folded = [line[inside] for line in folded]
        if not all(line.size for line in folded):
            return tuple(Region(length, 0, 0, -1, 1) for length in self.shape)
        return tuple(self._region(axis, line) for axis, line in enumerate(folded))

    def fold_points(self, positions: Positions) -> np.ndarray:
        points, tolerance = coordinates_of(positions), positions.tolerance
        return np.array(
            [self.fold(a, x, tolerance[a] if tolerance else 0.0) for a, x in enumerate(points)]
        )

    def _sample_bounds(
        self, positions: Positions, tolerance: tuple[float, ...]
    ) -> list[np.ndarray]:
        """For each axis, a position in every cell that the block may touch."""
        corners = corner_positions(positions)
        lines = []
        for axis, length in enumerate(self.shape):
            beyond = length + self.basis.reach + self.padding
            low, high = -beyond, length + beyond
            if corners is not None and np.abs(corners[axis]).max() < 2**40:
                slack = _SLACK * (1 + np.abs(corners[axis]).max() * 1e-6) + tolerance[axis]
                first, last = corners[axis].min() - slack, corners[axis].max() + slack
                low, high = (first, last) if last - first < high - low else (low, high)
            lines.append(np.r_[low, np.arange(math.ceil(4 * low), 4 * high) / 4, high])
        return lines

    def _region(self, axis: int, folded: np.ndarray) -> Region:
        length, basis, margin = self.shape[axis], self.basis, self.margins[axis]
        wraps = self.mode == GRID_WRAP or (self.mode == WRAP and not self.prefiltered)
        ends = np.array([folded.min() - _SLACK, folded.max() + _SLACK])
        first, last = np.floor(ends + basis.cell_shift).astype(np.int64).tolist()
        if wraps:
            occupied = np.zeros(last - first + 1, bool)
            for nudge in (-_SLACK, _SLACK):
                occupied[np.floor(folded + nudge + basis.cell_shift).astype(np.int64) - first] = (
                    True
                )
        else:
            occupied = np.ones(last - first + 1, bool)
        width = basis.tap_count + 2 * margin
        if width >= length:
            return whole_region(length)
        touched = np.flatnonzero(np.convolve(occupied, np.ones(width)))
        mode = NEAREST if self.mode == GRID_CONSTANT else self.mode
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


def is_void(regions: tuple[Region, ...]) -> bool:
    """Whether every point gives `cval`. The regions then have no cell, and one arbitrary sample."""
    return regions[0].last_cell < regions[0].first_cell


def slices_of(region: Region) -> list[slice]:
    """One stretch of the axis, or two if the region wraps round its end."""
    stop = region.start + region.stored
    if stop <= region.length:
        return [slice(region.start, stop)]
    return [slice(region.start, region.length), slice(0, stop - region.length)]


def read_regions(array: Any, regions: tuple[Region, ...]) -> Any:
    """Cuts the leading axes of a NumPy or Dask array."""
    for axis, region in enumerate(regions):
        parts = [array[(*(slice(None),) * axis, part)] for part in slices_of(region)]
        array = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)
    return array


def corner_positions(positions: Positions) -> np.ndarray | None:
    """Those of a block's corners, of shape (axes, corners), if they bound all of its others."""
    assert positions.matrix is not None and positions.origin is not None
    assert positions.tolerance is not None
    ends = [
        (first, first + n - 1) for first, n in zip(positions.origin, positions.shape, strict=True)
    ]
    corners = np.array([(*corner, 1) for corner in itertools.product(*ends)]).T
    with np.errstate(all="ignore"):
        mapped = positions.matrix @ corners
        if len(mapped) == len(positions.tolerance):
            return mapped
        one_sided = (mapped[-1] > 0).all() or (mapped[-1] < 0).all()
        return mapped[:-1] / mapped[-1] if one_sided else None


def coordinates_of(positions: Positions) -> np.ndarray:
    """A field's positions on the host, of shape (axes, points), as the kernels compute them."""
    points = to_host(positions.field).astype(np.float64)
    if positions.matrix is not None:  # the identity, under a displacement
        assert positions.origin is not None
        for axis, line in enumerate(np.indices(positions.shape, sparse=True)):
            points[axis] += line + positions.origin[axis]
    return points.reshape(len(points), -1)
