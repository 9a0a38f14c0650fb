"""This module plans and computes the coarser levels of an OME-Zarr image, for `ome.py`.

A `Content` is an opened image: its samples, axes and metadata.
"""

from typing import NamedTuple

import numpy as np

from ..._arguments.options import Keywords
from ..._resize import resize
from ..content import Content

# A viewer shows a level of this side at once.
_COARSEST_SIDE = 256


class Pyramid(NamedTuple):
    """The levels of an image."""

    paths: list[str]
    factors: list[np.ndarray]  # by which each level is coarser than the first, on each axis


def new_pyramid(content: Content) -> Pyramid:
    """Return levels that halve the axes of space until a viewer can show one at once.

    An axis is halved only while its step is less than twice the finest, so voxels tend to cubes.
    """
    steps = np.array([axis.step_in(content.axes[-1].unit) or 1 for axis in content.axes])
    spatial = np.array([not axis.is_channel_axis for axis in content.axes])
    factors = [np.ones(len(steps))]
    while (lengths := content.array.shape / factors[-1])[spatial].max() > _COARSEST_SIDE:
        sizes, can_halve = steps * factors[-1], spatial & (lengths >= 2)
        halved = can_halve & (sizes < 2 * sizes[can_halve].min())
        factors.append(factors[-1] * np.where(halved, 2, 1))
    return Pyramid([str(level) for level in range(len(factors))], factors)


def coarser_level(
    first: Content, last: Content, factors: np.ndarray, keywords: Keywords
) -> Content:
    """Return the level that is `factors` times coarser than `first`, the finest level.

    It is resized from `last`, the level before it, with `keywords` as the options of `resize`.
    """
    lengths = zip(first.array.shape, factors.tolist(), first.axes, strict=True)
    shape = [max(round(n / factor), 1) for n, factor, axis in lengths if not axis.is_channel_axis]
    if tuple(shape) == last.grid.shape:
        return last
    # Dask runs a task on each CPU already.
    array = resize(last.array, shape, channel_axis=last.channel_axes, **keywords | {"workers": 1})
    return last.on_grid(
        last.grid.rescaled(shape, np.divide(last.grid.shape, shape).tolist()), array
    )
