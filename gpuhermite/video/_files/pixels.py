"""Pixel formats, what their values mean, and FFmpeg's filters between them."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self

import av
import numpy as np

# FFmpeg's numbers.
LIMITED, FULL = 1, 2
RGB_MATRIX, UNSPECIFIED, BT470, BT601 = 0, 2, 5, 6
HDR_TRANSFERS = (16, 18)

_SCALING = "flags=bicubic+accurate_rnd+full_chroma_int+full_chroma_inp"
Filter = tuple[str, str]


class Look(NamedTuple):
    """A frame's size, and how its colours are stored. The tags go by PyAV's names."""

    width: int
    height: int
    format: str
    color_range: int
    colorspace: int
    color_primaries: int
    color_trc: int

    @classmethod
    def of(cls, frame: Any) -> Self:
        return cls(
            frame.width,
            frame.height,
            frame.format.name,
            *(int(getattr(frame, tag)) for tag in cls._fields[3:]),
        )

    def tag(self, target: Any) -> None:
        for tag in self._fields[3:]:
            setattr(target, tag, getattr(self, tag))

    @property
    def components(self) -> Any:
        return av.VideoFormat(self.format).components

    @property
    def is_rgb(self) -> bool:
        return av.VideoFormat(self.format).is_rgb or self.format == "pal8"

    @property
    def is_yuv(self) -> bool:
        return not self.is_rgb and len(self.components) > 2

    @property
    def has_alpha(self) -> bool:
        return self.format == "pal8" or any(each.is_alpha for each in self.components)

    @property
    def bits(self) -> int:
        return int(max(each.bits for each in self.components))

    @property
    def coding(self) -> tuple[int, int]:
        """The range and the matrix of YUV, with what a player assumes where a tag is missing."""
        is_full = self.color_range == FULL or self.format.startswith("yuvj")
        is_601 = self.colorspace in (RGB_MATRIX, UNSPECIFIED, BT470)
        return FULL if is_full else LIMITED, BT601 if is_601 else self.colorspace

    def in_format(self, name: str) -> "Look":
        new = self._replace(format=name)
        if not new.is_yuv:
            is_alike = new.is_rgb == self.is_rgb and not self.is_yuv
            return (
                new
                if is_alike
                else new._replace(
                    color_range=FULL, colorspace=RGB_MATRIX if new.is_rgb else UNSPECIFIED
                )
            )
        if not self.is_yuv:
            new = new._replace(color_range=LIMITED, colorspace=BT601)
        is_full = name.startswith("yuvj") or self.format.startswith("yuvj")
        return new._replace(color_range=FULL) if is_full else new

    def planar(self, keeps_alpha: bool) -> "Look":
        """Itself if each component has a plane of its own, or else in a format that holds it."""
        given = av.VideoFormat(self.format)
        separate = len({each.plane for each in self.components}) == len(self.components)
        shifted = given.name.startswith("p") or "msb" in given.name or "f16" in given.name
        is_plain = not (given.has_palette or given.is_big_endian or shifted)
        if separate and 8 <= self.bits <= 16 and is_plain:
            return self
        depth, alpha = "16le" * (self.bits > 8), "a" * (keeps_alpha and self.has_alpha)
        if len(self.components) == 1 and not self.is_rgb:
            return self.in_format(f"gray{depth}")
        if not self.is_yuv:
            return self.in_format(f"gbr{alpha}p{depth}")
        sampling = (
            "444" if given.chroma_width(2) == 2 else "422" if given.chroma_height(2) == 2 else "420"
        )
        return self.in_format(f"yuv{alpha}{sampling}p{depth}")


def planes_of(frame: Any) -> list[np.ndarray]:
    """Views of a planar frame's memory."""
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else "<u2")
    return [
        np.ndarray(
            (plane.height, plane.width), dtype, plane, strides=(plane.line_size, dtype.itemsize)
        )
        for plane in frame.planes
    ]


def frame_of(planes: Sequence[np.ndarray], look: Look) -> Any:
    frame = av.VideoFrame(look.width, look.height, look.format)
    for target, plane in zip(planes_of(frame), planes, strict=True):
        target[...] = plane if look.bits in (8, 16) else np.minimum(plane, (1 << look.bits) - 1)
    look.tag(frame)
    return frame


def conversion(old: Look, new: Look, size: str = "iw:ih") -> list[Filter]:
    """The same colours in another format, range or matrix."""
    if (
        old.format == new.format
        and (old.coding == new.coding or not old.is_yuv)
        and size == "iw:ih"
    ):
        return []
    options = [size, _SCALING]
    for side, look in (("in", old), ("out", new)):
        if look.is_yuv:
            options.append("{0}_range={1}:{0}_color_matrix={2}".format(side, *look.coding))
    return [("scale", ":".join(options)), ("format", new.format)]


class Filters:
    """A chain of filters. "palette" stands for the graph that gives each frame its own."""

    def __init__(self, look: Look, time_base: Fraction, filters: Sequence[Filter]) -> None:
        self._graph = graph = av.filter.Graph()
        source = (
            f"video_size={look.width}x{look.height}:pix_fmt={look.format}:time_base={time_base}:"
            "pixel_aspect=1"
        )
        last = graph.add(
            "buffer", f"{source}:colorspace={look.colorspace}:range={look.color_range}"
        )
        for name, options in (*filters, ("buffersink", "")):
            node = graph.add("split" if name == "palette" else name, options or None)
            last.link_to(node)
            last = self._with_palette(node) if name == "palette" else node
        graph.configure()

    def _with_palette(self, split: Any) -> Any:
        make = self._graph.add("palettegen", "stats_mode=single")
        use = self._graph.add("paletteuse", "new=1:dither=none")
        split.link_to(use, 0, 0)
        split.link_to(make, 1, 0)
        make.link_to(use, 0, 1)
        return use

    def __call__(self, frame: Any) -> Iterator[Any]:
        """None brings out what is left."""
        self._graph.vpush(frame)
        while True:
            try:
                yield self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
