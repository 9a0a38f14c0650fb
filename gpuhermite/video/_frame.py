"""This module holds one input frame, and caches the forms of it that interpolation needs.

A frame is a tuple of planes, such as luma and chroma. Motion is estimated from the first, on "the
flow's grid": that plane's own pixels, or fewer for a large frame.

`Fields` (`_fields.py`) holds image operations, and a `Placement` moves arrays to the CPU or GPU
that does the work.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._backends.placement import Placement
from .._backends.plans import FRAME_PADDING, PassPlan
from .._base.arrays import Buffer, Shape, first_axis_last
from .._base.dtypes import real_type
from .._math.boundary import Mode
from .._math.regions import whole_region
from .._math.tables import Table
from .._operators.tables import make_table
from ._fields import Fields
from ._flow import DisFlow, Flow

# Flow costs by the pixel. Frames beyond the first size are reduced to the second.
_MOST_FLOW_PIXELS, _REDUCED_FLOW_PIXELS = 200_000, 320 * 180
_CONTRAST_BLUR = 2.0
_COLOURS = 3  # a further channel is alpha

Planes = tuple[Buffer, ...]  # (height, width) or (height, width, channels), of any sizes


class Settings(NamedTuple):
    """The flow function, the kind of path and the back ends that all frames of a clip share."""

    flow: Flow | DisFlow
    curved: bool
    placement: Placement
    fields: Fields


class Frame:
    """One input frame. `given` holds its planes as the caller gave them."""

    def __init__(self, time: float, planes: Sequence[Buffer], settings: Settings) -> None:
        self.time, self.given, self._settings = time, tuple(planes), settings

    def shown_again(self, time: float) -> "Frame":
        """Return the same frame at another time, sharing its cached arrays."""
        again = copy.copy(self)
        again.time = time
        return again

    @cached_property
    def planes(self) -> Planes:
        """The planes on the back end, each as (height, width, channels)."""
        taken = map(self._settings.placement.take, self.given)
        return tuple(plane if plane.ndim == 3 else plane[..., None] for plane in taken)

    @cached_property
    def padded(self) -> Planes:
        """The planes as kernels/core/blend.h reads them: floats of (channels, y, x), padded."""
        backend, results = self._settings.placement.backend, []
        for plane in self.planes:
            real = real_type(plane.dtype)
            tables = tuple(_padding(length, real) for length in plane.shape[:2])
            results.append(
                backend.empty((plane.shape[2], *(len(table.first) for table in tables)), real)
            )
            backend.separable_passes(
                PassPlan(plane, first_axis_last(results[-1]), tables, spreads_non_finite=True)
            )
        return tuple(results)

    @property
    def colours(self) -> Buffer:
        """The first plane's first three channels, as (channels, height, width)."""
        return self.planes[0][..., :_COLOURS].transpose((2, 0, 1))

    @property
    def is_reduced(self) -> bool:
        """Whether the frame is so large that the flow is found on a scaled-down copy."""
        return math.prod(self.given[0].shape[:2]) > _MOST_FLOW_PIXELS

    @cached_property
    def grey(self) -> Buffer:
        """The mean of the colours on the flow's grid, as float32 with 0 where it is not finite."""
        fields, colours, shape = self._settings.fields, self.colours, self.colours.shape[1:]
        if self.is_reduced:
            scale = math.sqrt(_REDUCED_FLOW_PIXELS / math.prod(shape))
            colours = fields.resized(
                colours, tuple(max(round(length * scale), 1) for length in shape)
            )
        if len(colours) > 1:
            grey = colours.mean(axis=0, dtype=np.float32)
        else:
            grey = colours[0].astype(np.float32)
        if self.planes[0].dtype.kind == "f":
            grey = fields.xp.where(fields.xp.isfinite(grey), grey, 0)
        return grey

    @cached_property
    def sparse_colours(self) -> Buffer:
        """The colours of one unfiltered pixel for each of the flow's, as (channels, y, x)."""
        places, _ = sparse_grid(self.colours.shape[1:], self.grey.shape)
        rows, columns = (
            self._settings.fields.backend.constant(each.astype(np.intp))
            for each in (places[0, :, 0], places[1, 0])
        )
        return self.colours.take(rows, axis=1).take(columns, axis=2).astype(np.float32)

    @cached_property
    def contrast(self) -> Buffer:
        """How far each pixel of `sparse_colours` is from a blur of it, at most over channels."""
        around = self._settings.fields.blur(self.sparse_colours, _CONTRAST_BLUR)
        with np.errstate(invalid="ignore"):
            return abs(self.sparse_colours - around).max(axis=0)


@lru_cache(maxsize=4)
def sparse_grid(shape: Shape, flow_shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame's coordinates under each of the flow's pixels, and the ratio of sizes.

    Their shapes are (2, *flow_shape) and (2, 1, 1), with y before x.
    """
    scales = np.divide(shape, flow_shape, dtype=np.float32)[:, None, None]
    return np.floor((np.indices(flow_shape, np.float32) + 0.5) * scales), scales


@lru_cache(maxsize=16)
def _padding(length: int, real: np.dtype) -> Table:
    """Return the table that copies an axis, and repeats its edges FRAME_PADDING times."""
    first = np.arange(-FRAME_PADDING, length + FRAME_PADDING)
    return make_table(first, np.ones((len(first), 1)), whole_region(length), Mode.NEAREST, real)
