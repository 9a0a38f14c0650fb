"""An input's interpolated axes and its channel axes."""

import math
from typing import Any

from ._arrays import as_array, dtype_of
from ._options import MAX_AXES, ChannelAxis, parse_channel_axes
from ._plan import Array


class Image:
    """A checked input. `shape` leaves out the channel axes."""

    def __init__(self, input: Any, channel_axis: ChannelAxis, name: str = "input") -> None:
        self.array = array = as_array(input, name)
        self.dtype = dtype_of(array)
        self.shape: tuple[int, ...] = tuple(array.shape)
        self.channel_axes: tuple[int, ...] = ()
        self.channel_shape: tuple[int, ...] = ()
        if channel_axis is not None:
            self.channel_axes = parse_channel_axes(channel_axis, array.ndim)
            self.channel_shape = tuple(self.shape[axis] for axis in self.channel_axes)
            self.shape = self.without_channels(self.shape)
        self.ndim = len(self.shape)
        check_rank(self.ndim, name)

    @property
    def channels(self) -> int:
        return math.prod(self.channel_shape)

    def without_channels(self, values: tuple, ndim: int | None = None) -> tuple:
        """Drops the channel entries of a tuple over the input's axes, or over an output's."""
        axes = self.channel_axes if ndim is None else self.output_channel_axes(ndim)
        return tuple(value for axis, value in enumerate(values) if axis not in axes)

    def output_channel_axes(self, ndim: int) -> tuple[int, ...]:
        """Channels keep their places. If the rank changes, those that came last still do."""
        places = []
        for count, axis in enumerate(self.channel_axes):
            before = axis - count  # interpolated axes before this one
            places.append(count + (ndim if before == self.ndim else min(before, ndim)))
        return tuple(places)

    def with_channels(self, values: tuple, channel_values: tuple | None = None) -> tuple:
        """Puts channel entries, by default their lengths, into a tuple over an output's axes."""
        if not self.channel_axes:
            return values
        merged = list(values)
        entries = self.channel_shape if channel_values is None else channel_values
        for axis, entry in zip(self.output_channel_axes(len(values)), entries, strict=True):
            merged.insert(axis, entry)
        return tuple(merged)

    def channels_last(self, array: Array) -> Array:
        """A view of the input or of an output, with the channel axes moved to the end."""
        if not self.channel_axes:
            return array
        axes = self.output_channel_axes(array.ndim - len(self.channel_axes))
        return array.transpose((*(a for a in range(array.ndim) if a not in axes), *axes))


def check_rank(ndim: int, name: str) -> None:
    if ndim < 1:
        raise RuntimeError(f"input and output rank must be > 0: {name} has no axis to interpolate")
    if ndim > MAX_AXES:
        raise RuntimeError(f"{name} has {ndim} axes to interpolate, and the limit is {MAX_AXES}")
