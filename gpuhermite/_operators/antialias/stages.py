"""The stages that make one tile of a generally antialiased output, as plain data.

A tile samples a *level*, a shrunk copy of the input, perhaps on a grid that is finer than the
output's, and then filters that grid down. general.py follows the same stages for arrays and for
tensors that need gradients.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arguments.options import Options
from ..._base.arrays import Shape
from ..._math.boundary import Mode
from ..._math.positions import MatrixPositions, from_matrix, from_scales
from .. import clip
from . import factors
from .aligned import AlignedShrink
from .factors import scaling
from .kernel import kernel_for
from .levels import Level, level_for
from .tiles import Box, Tile, Tiling

LevelKey: TypeAlias = tuple[float, ...]  # the factors by which a level is coarser


class Sampling(NamedTuple):
    """The stage that interpolates through the matrix, in an array of `source_shape`."""

    source_shape: Shape
    positions: MatrixPositions
    options: Options
    # The positions' matrix at origin 0 is `after @ (the whole map) @ before`.
    after: np.ndarray
    before: np.ndarray


class Filter(NamedTuple):
    """The stage that filters along the output's axes, from a fine grid down to the tile."""

    shrink: AlignedShrink
    positions: MatrixPositions
    options: Options


class Stages(NamedTuple):
    """All stages of one tile, and the box of the output that they fill."""

    box: Box
    level: LevelKey
    sampling: Sampling  # of that level
    filter: Filter | None = None  # if the sampling was on a finer grid
    # In an array of zeros, this gives 1 where the result is `cval`.
    outside: Sampling | None = None


class Planner:
    """An object that finds the tiles, the levels and the stages of one map."""

    def __init__(self, positions: MatrixPositions, source_shape: Shape, options: Options) -> None:
        self._positions, self._source_shape, self._options = positions, source_shape, options
        self._taps = kernel_for(options).tap_count
        self.matrix = factors.homogeneous(positions)
        self.tiling = Tiling(positions, source_shape, self._taps, options.mode.cuts_off)
        self.levels: dict[LevelKey, Level | None] = {}

    def box_of(self, piece: MatrixPositions) -> Box:
        """Return where in the output a piece of the positions lies."""
        start = np.rint(np.subtract(piece.origin, self._positions.origin)).astype(int)
        return Box(start, start + piece.shape)

    def stages(self, tile: Tile) -> Stages:
        """Return the stages of a tile, and note its level in `levels`."""
        box, (coarser, finer) = tile
        key = tuple(coarser.tolist())
        if key not in self.levels:
            self.levels[key] = level_for(coarser, self._source_shape, self._options)
        shape, from_input = self._source_shape, np.eye(len(coarser) + 1)
        options = self._options
        if (level := self.levels[key]) is not None:
            shape, from_input = level.positions.shape, level.from_input
            # A level holds samples, even where the input held coefficients.
            options = options._replace(prefilter=True)
        if (finer == 1).all():
            return Stages(box, key, self._sampling(shape, from_input, box, finer, options))

        # Clipping looks at the neighbours even along an axis that is not filtered.
        least_margin = clip.RADIUS if options.clips else 0
        margins = np.where(finer > 1, np.ceil(self._taps / 2 * finer), least_margin)
        first = np.floor(box.start * finer) - margins
        last = np.ceil((box.stop - 1) * finer) + margins
        fine = Box(first.astype(int), last.astype(int) + 1)
        outside = None
        if options.mode.cuts_off:  # in which case `cval` must blend with nothing
            options = options._replace(mode=options.mode.continuing)
            outside = None if self.tiling.is_inside(box) else self._outside(box)
        down = Filter(
            AlignedShrink(tuple(finer.tolist())),
            from_scales(finer, box.shape, fine.shape, after=box.start * finer - first),
            options._replace(mode=Mode.NEAREST, prefilter=True),
        )
        sampling = self._sampling(shape, from_input, fine, finer, options)
        return Stages(box, key, sampling, down, outside)

    def _sampling(
        self, shape: Shape, from_input: np.ndarray, box: Box, finer: np.ndarray, options: Options
    ) -> Sampling:
        """Return the stage that samples an array of `shape` on a box of a finer output grid.

        `from_input` is the homogeneous matrix from the input's positions to that array's.
        `finer` says for each axis how many times finer that grid is, and `box` is in its indices.
        """
        to_output = scaling(1 / finer, np.zeros(len(finer)))
        matrix = (from_input @ self.matrix @ to_output)[: len(self._positions.matrix)]
        whole = from_matrix(
            matrix, tuple(np.multiply(self._positions.shape, finer).tolist()), shape
        )
        given = np.multiply(self._positions.tolerance, np.diag(from_input)[:-1])
        whole = whole._replace(tolerance=tuple(np.maximum(whole.tolerance, given).tolist()))
        before = to_output @ scaling(1.0, box.start)
        return Sampling(shape, whole.block(box.block()), options, from_input, before)

    def _outside(self, box: Box) -> Sampling:
        """Return the sampling that finds the points that miss the input.

        It reads an array that stands for the input's corners alone, with a `cval` of 1.
        """
        lengths = np.array(self._source_shape)
        to_corners = scaling(1 / np.maximum(lengths - 1, 1), np.zeros(len(lengths)))
        shape, options = np.minimum(lengths, 2).tolist(), self._options._replace(order=0, cval=1.0)
        return self._sampling(tuple(shape), to_corners, box, np.ones(len(box.shape)), options)
