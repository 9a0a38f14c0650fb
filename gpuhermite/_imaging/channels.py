"""Which axes are carried along: those that the file names, and those that the command does."""

from collections.abc import Sequence
from dataclasses import replace

from .._arguments.options import parse_channel_axes
from .._base.arrays import is_dask
from .._base.errors import warn
from .._files.arrays import PICTURES, TIFFS
from .._files.colours import colours_of_samples
from .._files.content import CHANNEL, SAMPLES, UNKNOWN, Colours, Content
from .._files.job import Geometry


def with_channels(
    content: Content, named: Sequence[int], geometry: Geometry, suffix: str
) -> Content:
    """`suffix` is the output's."""
    shape = content.array.shape
    given = parse_channel_axes(named, len(shape))
    is_bare = set(content.letters) == {UNKNOWN} and len(shape) == 3
    overrules = _overrules(content, given, geometry)
    letters = [
        (axis.letter if axis.is_carried else CHANNEL)
        if place in given
        else (UNKNOWN if axis.is_carried and overrules else axis.letter)
        for place, axis in enumerate(content.axes)
    ]
    if SAMPLES in content.letters and SAMPLES not in letters:
        content = replace(content, colours=Colours())
    content = content.with_letters("".join(letters))
    if not is_bare:
        return content
    if suffix in PICTURES:
        from .._files.pictures import as_picture

        return as_picture(content)
    has_colours = shape[2] in (3, 4)
    if given == (2,) and (suffix in TIFFS or (has_colours and not is_dask(content.array))):
        # Nothing says that a fourth channel is alpha.
        colours = colours_of_samples(3) if has_colours else Colours()
        return replace(content, colours=colours).with_letters("YXS")
    if not given and has_colours and len(geometry.zoom or ()) == 1:
        warn(f"the last axis of {shape} is zoomed too: if it holds colours, give --channel-axis 2")
    return content


def _overrules(content: Content, given: tuple[int, ...], geometry: Geometry) -> bool:
    """Whether the command's factors or axes count the file's own channel axes as space."""
    ndim = content.array.ndim
    remaining = ndim - len({*given, *content.channel_axes})
    is_counted = len(geometry.zoom or ()) == ndim - len(given) > 1
    is_turned = geometry.rotate is not None and max(geometry.axes) >= remaining
    return bool(given) and (is_counted or is_turned)
