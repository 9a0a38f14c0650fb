"""This module decides which axes of an array are channel axes, which are not interpolated.

`_arrays.py` calls it. It weighs what the file says, the caller's `channel_axis`, and the number of
zoom factors.

A `Content` is an opened file, with a letter for each axis: Z, Y and X for space, `CHANNEL`,
`SAMPLES` for a pixel's colours, and `UNKNOWN` where the file does not say.
"""

from dataclasses import replace

from .._arguments.options import parse_channel_axes
from .._base.arrays import is_dask
from .._base.errors import warn
from .._formats.colours import colours_of_samples
from .._formats.content import CHANNEL, SAMPLES, UNKNOWN, Colours, Content
from .._formats.table import JPEG, PNG, TIFF, Format
from ._job import Geometry, Job

_COLOUR_COUNTS = (3, 4)  # RGB, and one sample more


def with_channels(content: Content, job: Job, target_format: Format) -> Content:
    """Return the content with each axis marked as one of space, or as one of channels."""
    named = parse_channel_axes(job.channel_axes or (), content.array.ndim)
    says_nothing = content.letters == UNKNOWN * 3
    if named and _counts_channels_as_space(content, named, job.geometry):
        content = _with_no_channels_but(content, named)
    axes = enumerate(content.axes)
    content = content.with_letters(
        "".join(
            CHANNEL if i in named and not axis.is_channel_axis else axis.letter for i, axis in axes
        )
    )
    return _with_guessed_colours(content, job, target_format) if says_nothing else content


def _counts_channels_as_space(content: Content, named: tuple[int, ...], geometry: Geometry) -> bool:
    """Tell whether `zoom` or the rotation's plane needs the file's channel axes to be spatial.

    `named` are the channel axes that the caller gave.
    """
    ndim = content.array.ndim
    has_a_factor_for_each = len(geometry.zoom or ()) == ndim - len(named) > 1
    axes_of_space = ndim - len({*named, *content.channel_axes})
    rotates_a_further_axis = geometry.rotate is not None and max(geometry.plane) >= axes_of_space
    return has_a_factor_for_each or rotates_a_further_axis


def _with_no_channels_but(content: Content, named: tuple[int, ...]) -> Content:
    """Return the content with only the `named` axes left as channel axes.

    Colour samples that are interpolated count as colours no more.
    """
    letters = "".join(
        UNKNOWN if axis.is_channel_axis and place not in named else axis.letter
        for place, axis in enumerate(content.axes)
    )
    if SAMPLES in content.letters and SAMPLES not in letters:
        content = replace(content, colours=Colours())
    return content.with_letters(letters)


def _with_guessed_colours(content: Content, job: Job, target_format: Format) -> Content:
    """Return an array of three unnamed axes marked as a colour picture, if it seems one.

    For a PNG or JPEG target, `as_picture` decides. For any other, the caller must have named the
    last axis as the channel axis.
    """
    if target_format in (PNG, JPEG):
        from .._formats.pictures import as_picture

        return as_picture(content)
    shape = content.array.shape
    may_be_colours = shape[2] in _COLOUR_COUNTS
    if content.channel_axes == (2,):
        if may_be_colours and (target_format is TIFF or not is_dask(content.array)):
            # Nothing says that a fourth channel is alpha.
            return replace(content, colours=colours_of_samples(3)).with_letters("YXS")
        if target_format is TIFF:
            return content.with_letters("YXS")
    if not content.channel_axes and may_be_colours and len(job.geometry.zoom or ()) == 1:
        warn(f"the last axis of {shape} is zoomed too: if it holds colours, give `channel_axis=2`")
    return content
