"""Choosing the operator for `antialias=True`, which removes detail too fine for the output.

A map along the axes widens the interpolation kernel (aligned.py). Any other matrix is done in
stages that each run along the axes, or shrink nothing (general.py). Where nothing needs
filtering, the operator is `SAMPLE`, which is plain interpolation.
"""

import numpy as np

from ..._arguments.options import Options
from ..._base.arrays import Shape
from ..._math.positions import MatrixPositions, Positions
from ..interface import Operator
from ..sample import SAMPLE
from . import factors
from .aligned import AlignedShrink
from .factors import shrinks
from .general import GeneralShrink

__all__ = ["for_matrix", "for_scales", "shrinks"]


def _applies(options: Options) -> bool:
    """Tell whether these options mix samples. Labels and order 0 only choose among them."""
    return options.order > 0 and not options.labels


def for_scales(scales: list[float], options: Options) -> Operator:
    """Return the operator for a map that takes steps of these lengths along the axes.

    A scale is the distance between neighbouring outputs in input samples, so above 1 it shrinks.
    """
    return AlignedShrink(tuple(scales)) if _applies(options) and max(scales) > 1 else SAMPLE


def for_matrix(
    positions: Positions, source_shape: Shape, options: Options, has_gradients: bool
) -> Operator:
    """Return the operator for a matrix. `has_gradients` says that the matrix requires grad."""
    if not isinstance(positions, MatrixPositions):
        raise ValueError(
            "antialias=True needs a matrix: a function or a displacement field has no scale that "
            "can be known. Shrink the input with resize first"
        )
    is_empty = 0 in (*positions.shape, *source_shape)
    if is_empty or not _applies(options) or not np.isfinite(positions.matrix).all():
        return SAMPLE
    matrix = factors.homogeneous(positions)
    if not shrinks(factors.jacobians(matrix, positions.shape)):
        return SAMPLE
    # Tables of weights have no gradient by position.
    if not positions.is_aligned or has_gradients:
        return GeneralShrink(positions, source_shape)
    steps = factors.limited(np.abs(np.diag(matrix)[:-1]), source_shape)
    return AlignedShrink(tuple(np.where(steps > factors.NO_SHRINKING, steps, 1).tolist()))
