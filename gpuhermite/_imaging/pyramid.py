"""The coarser levels of an OME-Zarr image."""

import numpy as np

from .._arguments.options import Keywords
from .._files.content import Content
from .._files.ome_zarr import Pyramid
from .._files.units import step_in
from .steps import Grid, resized
from .values import Values, resampled

# A viewer shows a level of this side at once.
_COARSEST_SIDE = 256


def new_pyramid(content: Content) -> Pyramid:
    """Halves the axes of space, each once its step is no longer than twice the finest."""
    steps = np.array([step_in(axis, content.axes[-1].unit) or 1 for axis in content.axes])
    spatial = np.array([not axis.is_carried for axis in content.axes])
    factors = [np.ones(len(steps))]
    while (lengths := content.array.shape / factors[-1])[spatial].max() > _COARSEST_SIDE:
        sizes, can_halve = steps * factors[-1], spatial & (lengths >= 2)
        halved = can_halve & (sizes < 2 * sizes[can_halve].min())
        factors.append(factors[-1] * np.where(halved, 2, 1))
    return Pyramid([str(level) for level in range(len(factors))], factors)


def coarser_level(
    keywords: Keywords, first: Content, last: Content, factors: np.ndarray, labels: bool
) -> Content:
    shape = tuple(
        max(round(length / factor), 1)
        for length, factor, axis in zip(
            first.array.shape, factors.tolist(), first.axes, strict=True
        )
        if not axis.is_carried
    )
    return resampled(last, resized(Grid.of(last), shape), Values(keywords | {"labels": labels}))
