"""Planning for `resize_argmax`: the class with the largest interpolated score at each point.

Its kernel skips the classes that cannot win, and never stores the resized scores.
"""

from collections.abc import Sequence

import numpy as np

from .._backends.interface import Backend
from .._backends.plans import ArgmaxAxis, ArgmaxPlan
from .._backends.rules import split_positions
from .._base.arrays import Buffer
from .._math.basis import make_basis
from .._math.positions import Line

KERNEL_AXES = 3


def label_type(classes: int) -> np.dtype:
    """Return the smallest unsigned type that holds the number of every class."""
    return np.min_scalar_type(classes - 1)


def suits_kernel(orders: Sequence[int]) -> bool:
    """Tell whether the kernel can interpolate with these orders, one for each axis."""
    return len(orders) <= KERNEL_AXES and max(orders) <= 1


def argmax_axis(line: Line, length: int, order: int, dtype: np.dtype) -> ArgmaxAxis:
    """Return the cell and fraction of each of a line's positions, clamped to the axis.

    A `Line` gives the outputs' positions along one axis of `length` samples. A position lies its
    fraction of the way from sample `cell` to the next. At order 0, the cell is the nearest sample
    and the fraction is 0.
    """
    positions = np.clip(line.positions(), 0, length - 1)
    cells, fractions = split_positions(positions, make_basis(order, "spline", dtype))
    return ArgmaxAxis(cells, fractions.astype(dtype) if order else np.zeros(len(cells), dtype))


def best_classes(backend: Backend, scores: Buffer, axes: Sequence[ArgmaxAxis]) -> Buffer:
    """Return the best class at the axes' positions. The scores have their classes first."""
    shape = tuple(len(axis.cells) for axis in axes)
    labels = backend.empty(shape, label_type(len(scores)))
    added = KERNEL_AXES - len(axes)
    # The kernel always takes three axes, so leading ones of length 1 are added.
    only_sample = ArgmaxAxis(np.zeros(1, np.int64), np.zeros(1, axes[0].fractions.dtype))
    backend.resize_argmax(
        ArgmaxPlan(
            scores[(slice(None), *(None,) * added)],
            labels.reshape((1,) * added + shape),
            (*(only_sample,) * added, *axes),
        )
    )
    return labels
