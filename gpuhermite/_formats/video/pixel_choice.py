"""This module picks the pixel format, among an encoder's, that loses least of the input.

`choice.py` calls it for each candidate. Each rule compares the input's format `old` with an offered
one `new`, and returns a cost, of which less is better.

A `FrameFormat` (`pixels.py`) is a size, a pixel format and colour tags. Its `colour_density` is the
number of chroma samples per pixel: 1 without subsampling, and 0 for grey.
"""

from collections.abc import Callable

import av

from .pixels import HDR_TRANSFERS, FrameFormat

# These take no odd size unless every pixel has a colour of its own.
EVEN_SIZED = ("libx264", "libx265", "wmv2")
# Players open these only as 4:2:0.
_FOR_DELIVERY = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg2video", "mpeg4")


def _needs_a_palette(old: FrameFormat, new: FrameFormat) -> bool:
    """Tell whether the new format limits a frame to 256 colours."""
    return new.pix_fmt == "pal8"


def _loses_colour(old: FrameFormat, new: FrameFormat) -> bool:
    """Tell whether colour would become grey."""
    return old.has_colour and not new.has_colour


def _loses_alpha(old: FrameFormat, new: FrameFormat) -> bool:
    """Tell whether transparency would be lost."""
    return old.has_alpha and not new.has_alpha


def _lost_bits(old: FrameFormat, new: FrameFormat) -> int:
    """Return how many bits of depth would be lost."""
    return max(old.bits - new.bits, 0)


def _lost_colour_density(old: FrameFormat, new: FrameFormat) -> float:
    """Return the share of the pixels that would lose their own chroma to subsampling."""
    return max(old.colour_density - new.colour_density, 0)


def _changes_colour_model(old: FrameFormat, new: FrameFormat) -> bool:
    """Tell whether one format is RGB and the other is not."""
    return old.is_rgb != new.is_rgb


def _bits_per_pixel(old: FrameFormat, new: FrameFormat) -> int:
    """Return the memory that a pixel of the new format takes, in bits."""
    return av.VideoFormat(new.pix_fmt).padded_bits_per_pixel


_Cost = Callable[[FrameFormat, FrameFormat], float]
# Each is in the order of what a viewer would mind most.
_LOSSES: tuple[_Cost, ...] = (
    _needs_a_palette,
    _loses_colour,
    _loses_alpha,
    _lost_bits,
    _lost_colour_density,
)
_INCONVENIENCES: tuple[_Cost, ...] = (_changes_colour_model, _bits_per_pixel)


def loses_nothing(old: FrameFormat, new: FrameFormat) -> bool:
    """Tell whether the new format holds all that the old one does."""
    return not any(loss(old, new) for loss in _LOSSES)


def holding_both(first: FrameFormat, other: FrameFormat) -> FrameFormat:
    """Return `first` if it holds all that `other` does, and otherwise a planar format that does."""
    if loses_nothing(other, first):
        return first
    depth = "16le" if max(first.bits, other.bits) > 8 else ""
    alpha = "a" if first.has_alpha or other.has_alpha else ""
    if not (alpha or first.has_colour or other.has_colour):
        return first.in_format(f"gray{depth}")
    return first.in_format(f"gbr{alpha}p{depth}")


def choose_pixel_format(
    codec: av.Codec, frames: FrameFormat, stored: FrameFormat, for_players: bool
) -> str:
    """Return the name of the encoder's pixel format that loses least of the format `frames`.

    `stored` is the input file's own format, which wins a tie. With `for_players`, a codec in
    `_FOR_DELIVERY` gets 4:2:0 whatever that loses, since players open nothing else.
    """
    if codec.name == "gif":
        return "pal8"
    if codec.name == "wrapped_avframe":  # Y4M
        return "yuv444p" if frames.is_rgb or frames.has_alpha else frames.pix_fmt
    if for_players and codec.canonical_name in _FOR_DELIVERY:
        return _for_delivery(frames, [each.name for each in codec.video_formats or ()])
    offered = _usable_formats(codec, frames)
    if not offered:  # raw video takes any
        return frames.pix_fmt if stored.pix_fmt == "pal8" else stored.pix_fmt
    offered = _cheapest(offered, frames, _LOSSES)
    if any(each.pix_fmt == stored.pix_fmt for each in offered):
        return stored.pix_fmt
    return _cheapest(offered, frames, _INCONVENIENCES)[0].pix_fmt


def _usable_formats(codec: av.Codec, frames: FrameFormat) -> list[FrameFormat]:
    """Return the encoder's formats, less those that fail at this size or in other programs."""
    offered = [frames._replace(pix_fmt=each.name) for each in codec.video_formats or ()]
    if codec.name == "mjpeg":  # the others are not JPEG's standard
        return [each for each in offered if each.pix_fmt.startswith("yuvj")]
    if codec.name == "tiff":  # few programs read its YCbCr right
        return [each for each in offered if not each.is_yuv]
    if codec.name in EVEN_SIZED and (frames.width % 2 or frames.height % 2):
        return [each for each in offered if each.colour_density in (0, 1)] or offered
    return offered


def _for_delivery(frames: FrameFormat, offered: list[str]) -> str:
    """Return the 4:2:0 format, with alpha or 10 bits if the frames need that and it is offered."""
    if frames.has_alpha and "yuva420p" in offered:
        return "yuva420p"
    if frames.color_trc in HDR_TRANSFERS and "yuv420p10le" in offered:
        return "yuv420p10le"
    return "yuv420p"


def _cheapest(
    offered: list[FrameFormat], frames: FrameFormat, costs: tuple[_Cost, ...]
) -> list[FrameFormat]:
    """Return the formats that do best by the first rule, with ties broken by the next rules."""
    for cost in costs:
        least = min(cost(frames, each) for each in offered)
        offered = [each for each in offered if cost(frames, each) == least]
    return offered
