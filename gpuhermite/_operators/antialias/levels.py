"""Levels: copies of the input that are shrunk along its own axes, as in an image pyramid.

General antialiasing samples a level in place of the input. This module places a level's grid.
"""

from typing import NamedTuple

import numpy as np

from ..._arguments.options import Options
from ..._base.arrays import Shape
from ..._math.positions import MatrixPositions, from_scales
from .aligned import AlignedShrink
from .factors import scaling
from .kernel import kernel_for


class Level(NamedTuple):
    """How to make one level from the input."""

    shrink: AlignedShrink
    positions: MatrixPositions  # of its samples, in the input
    from_input: np.ndarray  # the homogeneous matrix from the input's positions to its own


def level_for(coarser: np.ndarray, source_shape: Shape, options: Options) -> Level | None:
    """Return the level that is coarser by these factors, or None if that is the input itself.

    Its grid is placed so that the boundary mode continues it as it does the input. `coarser` has
    one factor for each axis, by which the spacing of the samples grows.
    """
    mode, lengths = options.mode, np.array(source_shape)
    # A single sample is continued by itself, unless `cval` stands beside it.
    is_shrunk = (coarser > 1) & ((lengths > 1) | mode.pads_with_cval)
    if not is_shrunk.any():
        return None
    if mode.recurs_at_edges:  # it repeats or mirrors at the outer edges, so they stay put
        shape = np.ceil(lengths / coarser)
        steps = lengths / shape
        offsets = (steps - 1) / 2
    elif mode.levels_off:  # it is constant outside, so the grid must cover the kernel's spread
        tails = np.where(is_shrunk, kernel_for(options).tap_count // 2, 0)
        shape = np.ceil((lengths - 1) / coarser) + 1 + 2 * tails
        steps = coarser
        offsets = -tails * steps
    else:  # the outer samples stay where they are
        shape = np.ceil((lengths - 1) / coarser) + 1
        steps = (lengths - 1) / np.maximum(shape - 1, 1)
        offsets = np.zeros(len(lengths))
    steps = np.where(is_shrunk, steps, 1)
    return Level(
        AlignedShrink(tuple(np.where(is_shrunk, coarser, 1).tolist())),
        from_scales(steps, tuple(map(int, shape)), source_shape, after=offsets),
        scaling(1 / steps, -offsets / steps),
    )
