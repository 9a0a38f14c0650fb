"""This module describes pixel formats, and converts between them with FFmpeg's filters.

The video reader and encoder use it to pass frames to and from NumPy, as one array for each plane.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, Self, cast

import av
import numpy as np
from av import VideoCodecContext, VideoFrame
from av.filter.context import FilterContext
from av.video.format import VideoFormatComponent

# FFmpeg's numbers.
LIMITED, FULL = 1, 2
RGB_MATRIX, UNSPECIFIED, BT470, BT601 = 0, 2, 5, 6
HDR_TRANSFERS = (16, 18)

_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_SCALING = "flags=bicubic+accurate_rnd+full_chroma_int+full_chroma_inp"
Filter = tuple[str, str]  # FFmpeg's name of a filter, and its options


class Coding(NamedTuple):
    """The range and the matrix by which YUV values stand for colours, as FFmpeg's numbers."""

    color_range: int
    colorspace: int


class FrameFormat(NamedTuple):
    """A frame's size, pixel format and colour tags. The fields have PyAV's names."""

    width: int
    height: int
    pix_fmt: str
    color_range: int
    colorspace: int
    color_primaries: int
    color_trc: int

    @classmethod
    def of(cls, frame: VideoFrame) -> Self:
        """Return the format of a frame."""
        return cls(
            frame.width,
            frame.height,
            frame.format.name,
            *(int(getattr(frame, tag)) for tag in _COLOUR_TAGS),
        )

    def tag(self, target: VideoFrame | VideoCodecContext) -> None:
        """Give a frame or an encoder the tags that say what the values mean."""
        for tag in _COLOUR_TAGS:
            setattr(target, tag, getattr(self, tag))

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self.width, self.height

    @property
    def components(self) -> Sequence[VideoFormatComponent]:
        """PyAV's components: luma and chroma, or red, green and blue, and then any alpha."""
        return av.VideoFormat(self.pix_fmt).components

    @property
    def is_rgb(self) -> bool:
        """Whether the colours are red, green and blue, also by way of a palette."""
        return av.VideoFormat(self.pix_fmt).is_rgb or self.pix_fmt == "pal8"

    @property
    def is_yuv(self) -> bool:
        """Whether the colours are luma and chroma."""
        return not self.is_rgb and len(self.components) > 2

    @property
    def has_colour(self) -> bool:
        """Whether it is more than grey."""
        return self.is_rgb or self.is_yuv

    @property
    def colour_density(self) -> float:
        """The share of the pixels that have a colour of their own: a quarter in 4:2:0."""
        if not self.is_yuv:
            return float(self.has_colour)
        block = av.VideoFormat(self.pix_fmt)
        return block.chroma_width(4) * block.chroma_height(4) / 16

    @property
    def has_alpha(self) -> bool:
        """Whether pixels can be transparent."""
        return self.pix_fmt == "pal8" or any(each.is_alpha for each in self.components)

    @property
    def bits(self) -> int:
        """The depth of the deepest component."""
        return int(max(each.bits for each in self.components))

    @property
    def coding(self) -> Coding:
        """The range and the matrix of YUV, with what a player assumes where a tag is missing."""
        is_full = self.color_range == FULL or self.pix_fmt.startswith("yuvj")
        is_601 = self.colorspace in (RGB_MATRIX, UNSPECIFIED, BT470)
        return Coding(FULL if is_full else LIMITED, BT601 if is_601 else self.colorspace)

    def in_format(self, name: str) -> "FrameFormat":
        """Return the same frame in another pixel format, with the tags that suit that."""
        new = self._replace(pix_fmt=name)
        if not new.is_yuv:
            if new.is_rgb == self.is_rgb and not self.is_yuv:
                return new
            matrix = RGB_MATRIX if new.is_rgb else UNSPECIFIED
            return new._replace(color_range=FULL, colorspace=matrix)
        if not self.is_yuv:
            new = new._replace(color_range=LIMITED, colorspace=BT601)
        is_full = name.startswith("yuvj") or self.pix_fmt.startswith("yuvj")
        return new._replace(color_range=FULL) if is_full else new

    def planar(self, keeps_alpha: bool) -> "FrameFormat":
        """Return a format that holds this one, with a plane of its own for each component.

        A format that is already so is returned as it is. Any other loses its alpha unless
        `keeps_alpha` is set.
        """
        given = av.VideoFormat(self.pix_fmt)
        separate = len({each.plane for each in self.components}) == len(self.components)
        # These keep their values in the high bits of a word, or as half floats.
        shifted = given.name.startswith("p") or "msb" in given.name or "f16" in given.name
        is_plain = not (given.has_palette or given.is_big_endian or shifted)
        if separate and 8 <= self.bits <= 16 and is_plain:
            return self
        depth = "16le" if self.bits > 8 else ""
        alpha = "a" if keeps_alpha and self.has_alpha else ""
        if len(self.components) == 1 and not self.is_rgb:
            return self.in_format(f"gray{depth}")
        if not self.is_yuv:
            return self.in_format(f"gbr{alpha}p{depth}")
        sampling = {(2, 2): "444", (2, 1): "444", (1, 2): "422", (1, 1): "420"}[
            given.chroma_width(2), given.chroma_height(2)
        ]
        return self.in_format(f"yuv{alpha}{sampling}p{depth}")


def planes_of(frame: VideoFrame) -> list[np.ndarray]:
    """Return views of a planar frame's memory."""
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else "<u2")
    return [
        np.ndarray(
            (plane.height, plane.width),
            dtype,
            cast(memoryview, plane),
            strides=(plane.line_size, dtype.itemsize),
        )
        for plane in frame.planes
    ]


def frame_of(planes: Sequence[np.ndarray], frame_format: FrameFormat) -> VideoFrame:
    """Return a frame with a copy of these planes."""
    frame = av.VideoFrame(frame_format.width, frame_format.height, frame_format.pix_fmt)
    for target, plane in zip(planes_of(frame), planes, strict=True):
        target[...] = (
            plane
            if frame_format.bits in (8, 16)
            else np.minimum(plane, (1 << frame_format.bits) - 1)
        )
    frame_format.tag(frame)
    return frame


def conversion(old: FrameFormat, new: FrameFormat, size: str = "iw:ih") -> list[Filter]:
    """Return the filters that give the same colours in another format, range or matrix.

    `size` is the new size as "width:height", and the default keeps it. The list is empty if
    nothing changes.
    """
    if (
        old.pix_fmt == new.pix_fmt
        and (old.coding == new.coding or not old.is_yuv)
        and size == "iw:ih"
    ):
        return []
    options = [size, _SCALING]
    for side, frame_format in (("in", old), ("out", new)):
        if frame_format.is_yuv:
            options.append("{0}_range={1}:{0}_color_matrix={2}".format(side, *frame_format.coding))
    return [("scale", ":".join(options)), ("format", new.pix_fmt)]


class Filters:
    """A chain of FFmpeg's filters. The name "palette" quantises each frame to its own palette."""

    def __init__(
        self, frame_format: FrameFormat, time_base: Fraction, filters: Sequence[Filter]
    ) -> None:
        self._graph = graph = av.filter.Graph()
        source = (
            f"video_size={frame_format.width}x{frame_format.height}:"
            f"pix_fmt={frame_format.pix_fmt}:time_base={time_base}:pixel_aspect=1"
        )
        last = graph.add(
            "buffer",
            f"{source}:colorspace={frame_format.colorspace}:range={frame_format.color_range}",
        )
        for name, options in (*filters, ("buffersink", "")):
            node = graph.add("split" if name == "palette" else name, options or None)
            last.link_to(node)
            last = self._with_palette(node) if name == "palette" else node
        graph.configure()

    def _with_palette(self, split: FilterContext) -> FilterContext:
        """Add filters after `split` that make a palette and apply it, and return the last."""
        make = self._graph.add("palettegen", "stats_mode=single")
        use = self._graph.add("paletteuse", "new=1:dither=none")
        split.link_to(use, 0, 0)
        split.link_to(make, 1, 0)
        make.link_to(use, 0, 1)
        return use

    def __call__(self, frame: VideoFrame | None) -> Iterator[VideoFrame]:
        """Filter a frame, and yield those that are ready. None flushes the rest."""
        self._graph.vpush(frame)
        while True:
            try:
                yield self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
