"""Cutting an output into tiles, each of which is filtered in one way.

An affine map has one scale, and a projective map is halved until each tile has nearly one. The cuts
depend on the whole output alone, so that a piece of it comes out as it does within the whole.

A tile's `Filtering` (factors.py) says how far the input is shrunk first, and how much finer than
the output the *fine grid* is on which it is then sampled.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.arrays import Shape
from ..._math.positions import Block, MatrixPositions
from . import factors
from .factors import Filtering, scaling

# A tile's fine grid holds at most this many values.
_MOST_FINE_VALUES = 1 << 23
# Within a tile, scales differ by at most this factor, unless its sides are that short already.
_MOST_VARIATION = 2.0
_SHORTEST_SIDE = 4


class Box(NamedTuple):
    """A block of the output."""

    start: np.ndarray
    stop: np.ndarray

    @property
    def shape(self) -> Shape:
        """The box's length on each axis."""
        return tuple((self.stop - self.start).tolist())

    def block(self, within: "Box | None" = None) -> Block:
        """Return the slices that cut this box out of another, by default the whole output."""
        origin = 0 if within is None else within.start
        return tuple(map(slice, (self.start - origin).tolist(), (self.stop - origin).tolist()))

    def halves(self, axis: int) -> tuple["Box", "Box"]:
        """Return the lower half and the upper."""
        lower_stop, upper_start = self.stop.copy(), self.start.copy()
        lower_stop[axis] = upper_start[axis] = self.start[axis] + self.shape[axis] // 2
        return Box(self.start, lower_stop), Box(upper_start, self.stop)

    def overlap(self, other: "Box") -> "Box | None":
        """Return the box that the two share, or None if they share nothing."""
        shared = Box(np.maximum(self.start, other.start), np.minimum(self.stop, other.stop))
        return shared if min(shared.shape) > 0 else None


class Tile(NamedTuple):
    """A block of the output, and how it is filtered."""

    box: Box
    filtering: Filtering


class Halves(NamedTuple):
    """Two blocks that lie side by side along an axis."""

    axis: int
    lower: "Tree"
    upper: "Tree"


Tree: TypeAlias = Tile | Halves


def tiles_of(tree: Tree) -> Iterator[Tile]:
    """Yield the leaves of a tree."""
    if isinstance(tree, Tile):
        yield tree
    else:
        yield from tiles_of(tree.lower)
        yield from tiles_of(tree.upper)


class Tiling:
    """The tiles of one output. `taps` is the width of the kernel, before it is widened.

    `cuts_off` says that the boundary mode gives `cval`, the fill value, at every position outside
    the input's outermost samples.
    """

    def __init__(
        self, positions: MatrixPositions, source_shape: Shape, taps: int, cuts_off: bool
    ) -> None:
        self._positions, self._matrix = positions, factors.homogeneous(positions)
        self._source_shape, self._taps, self._cuts_off = source_shape, taps, cuts_off
        self.whole = Box(np.zeros(len(positions.shape), int), np.array(positions.shape))

    def tree(self, wanted: Box, channels: int) -> Tree:
        """Return the parts of the tiles within `wanted`, small enough for so many channels."""
        return self._tree(self.whole, wanted, channels)

    def is_inside(self, box: Box) -> bool:
        """Tell whether all positions of the box lie between the input's outermost samples."""
        corners = self._positions.block(box.block()).corners()
        if corners is None:
            return False
        return bool(((corners.T >= 0) & (self._source_shape >= corners.T + 1)).all())

    def _tree(self, box: Box, wanted: Box, channels: int) -> Tree:
        """Return the tiles of `box` that lie within `wanted`. A projective map halves the box."""
        part = box.overlap(wanted)
        assert part is not None
        if self._gives_cval(box):
            return self._unfiltered(part)
        slopes = factors.jacobians(self._matrix @ scaling(1.0, box.start), box.shape)
        is_projective = self._positions.is_projective
        filtering = factors.filtering_for(slopes, self._source_shape, in_octaves=is_projective)
        axis = None
        if is_projective:
            axis = self._axis_of_changing_scale(box, slopes)
            if axis is None:
                axis = self._axis_for_memory(Tile(box, filtering), channels=1)
        if axis is None:
            return self._within_memory(Tile(part, filtering), channels)
        halves = [half for half in box.halves(axis) if half.overlap(wanted)]
        trees = [self._tree(half, wanted, channels) for half in halves]
        return Halves(axis, *trees) if len(trees) == 2 else trees[0]

    def _within_memory(self, tile: Tile, channels: int) -> Tree:
        """Return a tile in halves until each one's fine grid is small. They keep its filtering."""
        if self._gives_cval(tile.box):
            return self._unfiltered(tile.box)
        axis = self._axis_for_memory(tile, channels)
        if axis is None:
            return tile
        halves = (Tile(half, tile.filtering) for half in tile.box.halves(axis))
        return Halves(axis, *(self._within_memory(half, channels) for half in halves))

    def _unfiltered(self, box: Box) -> Tile:
        """Return a tile that is only sampled, with no filtering on either side."""
        return Tile(box, Filtering(np.ones(len(self._source_shape)), np.ones(len(box.shape))))

    def _gives_cval(self, box: Box) -> bool:
        """Tell whether the box lies well outside an input that the mode cuts off."""
        corners = self._positions.block(box.block()).corners() if self._cuts_off else None
        if corners is None:
            return False
        before, after = corners.T < -1, self._source_shape < corners.T
        return bool(before.all(axis=0).any() or after.all(axis=0).any())

    def _axis_of_changing_scale(self, box: Box, slopes: np.ndarray) -> int | None:
        """Return the axis along which the scale changes most, or None if the box needs no cut.

        `slopes` holds the map's Jacobians at the box's corners and centre.
        """
        row = self._matrix[-1]  # gives the depth, by which a projective map divides
        ends = row[:-1] * [box.start, box.stop - 1]
        depths = row[-1] + ends.min(axis=0).sum(), row[-1] + ends.max(axis=0).sum()
        steps = np.maximum(np.linalg.svd(slopes, compute_uv=False), 1)
        variation = (steps.max(axis=0) / steps.min(axis=0)).max()
        crosses_horizon = depths[0] * depths[1] <= 0
        if not crosses_horizon and variation <= _MOST_VARIATION:
            return None
        changes = np.abs(row[:-1]) * box.shape
        axis = int(changes.argmax())
        # A step's length goes with the square of the depth.
        changes_enough = changes[axis] > min(np.abs(depths)) * (math.sqrt(_MOST_VARIATION) - 1)
        return axis if changes_enough and box.shape[axis] >= 2 * _SHORTEST_SIDE else None

    def _axis_for_memory(self, tile: Tile, channels: int) -> int | None:
        """Return the longest axis if the tile's fine grid would be too large, or else None."""
        shape, finer = tile.box.shape, tile.filtering.finer
        has_fine_grid = finer.max() > 1 or self._positions.is_projective
        fine_values = channels * np.prod(np.add(shape, self._taps * (finer > 1)) * finer)
        if has_fine_grid and fine_values > _MOST_FINE_VALUES and max(shape) >= 2 * _SHORTEST_SIDE:
            return int(np.argmax(shape))
        return None
