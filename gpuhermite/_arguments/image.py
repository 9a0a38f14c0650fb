"""The `Image`: a checked input whose axes are split into interpolated ones and channel axes."""

import math
from collections.abc import Iterable
from typing import TypeVar

from .._base.arrays import Shape, Transposable, dtype_of
from .arrays import Data, as_array
from .options import MAX_AXES, ChannelAxis, parse_channel_axes, parse_shape

_Entry = TypeVar("_Entry")
_Array = TypeVar("_Array", bound=Transposable)


class Image:
    """A checked input. `shape` leaves out the channel axes."""

    def __init__(self, input: Data, channel_axis: ChannelAxis, name: str = "input") -> None:
        self.array = array = as_array(input, name, differentiable=True)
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
        """The number of channels, over all channel axes together."""
        return math.prod(self.channel_shape)

    def without_channels(
        self, values: tuple[_Entry, ...], ndim: int | None = None
    ) -> tuple[_Entry, ...]:
        """Return a tuple over the axes without its entries for the channel axes.

        The axes are the input's, or with `ndim` those of an output of so many interpolated axes.
        """
        axes = self.channel_axes if ndim is None else self.output_channel_axes(ndim)
        return tuple(value for axis, value in enumerate(values) if axis not in axes)

    def output_channel_axes(self, ndim: int) -> tuple[int, ...]:
        """Return where the channel axes lie in an output of `ndim` interpolated axes.

        Channels keep their places. If the rank changes, those that came last still do.
        """
        places = []
        for count, axis in enumerate(self.channel_axes):
            before = axis - count  # interpolated axes before this one
            places.append(count + (ndim if before == self.ndim else min(before, ndim)))
        return tuple(places)

    def with_channels(self, values: Shape, channel_values: Shape | None = None) -> Shape:
        """Return `values`, one for each interpolated axis of an output, with channels inserted.

        The channel axes get `channel_values`, or by default their lengths.
        """
        if not self.channel_axes:
            return values
        merged = list(values)
        entries = self.channel_shape if channel_values is None else channel_values
        for axis, entry in zip(self.output_channel_axes(len(values)), entries, strict=True):
            merged.insert(axis, entry)
        return tuple(merged)

    def channels_last(self, array: _Array) -> _Array:
        """Return a view of the input or of an output, with the channel axes moved to the end."""
        if not self.channel_axes:
            return array
        axes = self.output_channel_axes(array.ndim - len(self.channel_axes))
        return array.transpose((*(a for a in range(array.ndim) if a not in axes), *axes))


def check_rank(ndim: int, name: str) -> None:
    """Raise RuntimeError if there is no axis to interpolate, or too many."""
    if ndim < 1:
        raise RuntimeError(f"input and output rank must be > 0: {name} has no axis to interpolate")
    if ndim > MAX_AXES:
        raise RuntimeError(f"{name} has {ndim} axes to interpolate, and the limit is {MAX_AXES}")


def parse_output_shape(output_shape: Iterable[int], image: Image) -> Shape:
    """Return the output's shape without channel axes, whether or not it was given with them."""
    shape = parse_shape(output_shape, "output_shape")
    if len(shape) == image.array.ndim:
        bare = image.without_channels(shape)
        if image.with_channels(bare) == shape:
            return bare
    if len(shape) != image.ndim:
        raise RuntimeError(
            f"output_shape must have one entry for each of the {image.ndim} interpolated axes, "
            f"but is {shape}"
        )
    return shape
