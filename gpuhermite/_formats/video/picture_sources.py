"""This module presents numbered picture files, or the pages of a TIFF, as a video.

`reader.py` uses `Pictures` in place of a `sources.VideoFile`.

A `Content` is an opened image: its samples, axes and metadata. Its axes go by letters, and
`SAMPLES` is the axis of a pixel's components. `unread` names the images that a file also holds.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av import VideoFrame
from PIL import Image

from ..._base.arrays import dtype_of
from ..._base.errors import warn
from ..colours import as_shown, with_8_bits_of_grey, without_palette
from ..content import CHANNEL, SAMPLES, Content
from ..interface import Reading
from ..pictures.endings import bytes_after_picture
from ..table import TIFF
from .sequences import pictures_of
from .sources import USUAL_RATE, OnPacket, Timed, damaged

# By the type of a sample, and their number in a pixel.
_PIXEL_FORMATS = {
    "uint8": {1: "gray", 3: "rgb24", 4: "rgba"},
    "uint16": {1: "gray16le", 3: "rgb48le", 4: "rgba64le"},
}


class Pictures:
    """A source of frames at an even rate, each of which is read when it is needed."""

    container = stream = None
    start = lead = Fraction(0)

    def __init__(self, files: list[Path], rate: Fraction, stack: Content | None = None) -> None:
        """Take each of the files as a frame, unless `stack` holds the frames as its pages."""
        self.files, self.rate = files, rate
        self.unread: tuple[str, ...] = () if stack is None else stack.unread
        self._pages = stack and _as_pages(stack)
        self._count = self._pages.array.shape[0] if self._pages else len(files)
        self.first, self.duration = self._read(0), self._count / rate

    def _read(self, number: int) -> VideoFrame:
        """Return the frame of this index, and warn once if a file holds further pictures."""
        if self._pages:
            return _as_frame(self._pages, (number,))
        path = self.files[number]
        frame, has_more = _decode_tiff(path) if TIFF.has_suffix(path) else _decode(path)
        if has_more and not self.unread:
            warn(f"{path} holds several pictures, and only its first is a frame of the sequence")
            self.unread = (f"the other pictures in {path}",)
        return frame

    def frames(self, on_other_packet: OnPacket) -> Iterator[Timed]:
        """Yield each frame as (time, duration, frame). Pictures have no other streams."""
        for number in range(self._count):
            yield number / self.rate, 1 / self.rate, self._read(number)

    def examples(self) -> Iterator[VideoFrame]:
        """Yield one picture for each pixel format in the files' headers, beside the first's."""
        seen = {_kind_of(self.files[0])}
        for number, path in enumerate(() if self._pages else self.files):
            if (kind := _kind_of(path)) not in seen:
                seen.add(kind)
                yield self._read(number)

    def close(self) -> None:
        """Do nothing, since no file stays open."""


def open_pictures(path: Path, rate: Fraction | None) -> Pictures | None:
    """Return the pictures that a path stands for, or None if it is a video file.

    The path is a folder, a pattern of names or a TIFF. `rate` is in frames per second, and None
    stands for `USUAL_RATE`.
    """
    if not path.is_file():
        return Pictures(pictures_of(path), rate or USUAL_RATE)
    if not TIFF.has_suffix(path):
        return None
    stack = TIFF.read(path, Reading(series_argument=None))
    return Pictures(list(stack.files or [path]), rate or USUAL_RATE, stack)


def _kind_of(path: Path) -> str:
    """Return a text that is the same for pictures whose pixels are stored alike, by the header.

    The text is empty if the header cannot be read.
    """
    try:
        with Image.open(path) as image:
            # The decoder's arguments hold the depth, which the mode does not always tell.
            layout = image.tile[0].args if image.tile else None
            stored = layout[0] if isinstance(layout, tuple) else layout
            return f"{image.mode} {stored} {image.has_transparency_data}"
    except (OSError, ValueError, Image.DecompressionBombError):  # reading it will tell of any fault
        return ""


def _decode(path: Path) -> tuple[VideoFrame, bool]:
    """Return a file's first picture, and whether it has more."""
    if bytes_after_picture(path) is None:  # FFmpeg would fill the rest with green
        raise damaged(path, "it lacks its end")
    try:
        with path.open("rb") as file, av.open(file, "r") as container:
            frames = container.decode(video=0)
            first = next(frames)
            is_animation = container.format.name in ("apng", "gif")
            return first, is_animation and next(frames, None) is not None
    except (av.FFmpegError, StopIteration, IndexError) as error:
        raise damaged(path, getattr(error, "strerror", "it has no picture")) from error


def _decode_tiff(path: Path) -> tuple[VideoFrame, bool]:
    """Return a TIFF's first picture, and whether it has more.

    FFmpeg is not used, since it takes signed samples for unsigned ones.
    """
    content = TIFF.read(path, Reading(series=0))
    others, picture = _axes_of(content)
    frame = _as_frame(content.arranged([*others, *picture]), (0,) * len(others))
    return frame, bool(others or content.unread)


def _axes_of(content: Content) -> tuple[list[int], list[int]]:
    """Return the indices of the axes that count pictures, and of Y, X and any samples."""
    letters, shape = content.letters, content.array.shape
    picture = [letters.index(letter) for letter in f"YX{SAMPLES}" if letter in letters]
    others = [axis for axis, length in enumerate(shape) if axis not in picture and length > 1]
    return others, picture


def _as_pages(content: Content) -> Content:
    """Return a stack with its axes in the order (frames, Y, X, any samples).

    Raise ValueError unless exactly one axis counts pictures, and it is not that of the channels.
    """
    letters, shape = content.letters, content.array.shape
    others, picture = _axes_of(content)
    if len(others) != 1 or letters[others[0]] == CHANNEL:
        held = f"the axes {letters} of shape {shape}" if others else "a single picture"
        raise ValueError(
            f"{content.name} holds {held}, and a video needs one row of pictures: save one channel "
            "and one plane of each time, or RGB"
        )
    return content.arranged([*others, *picture])


def _as_frame(pages: Content, index: tuple[int, ...]) -> VideoFrame:
    """Return the picture at an index of the leading axes."""
    page = replace(pages, array=np.array(pages.array[index]), axes=pages.axes[len(index) :])
    page = as_shown(with_8_bits_of_grey(without_palette(page)), keeps_cmyk=False)
    pixels, dtype = np.atleast_3d(np.asarray(page.array)), dtype_of(page.array)
    has_alpha = page.colours.alpha is not None
    count = page.colours.model.samples + has_alpha
    if dtype.name not in _PIXEL_FORMATS or pixels.shape[2] != count:
        raise ValueError(
            f"{pages.name} holds {pixels.shape[2]} samples of {dtype} in a pixel, and a video has "
            "grey or RGB of uint8 or uint16: convert it to those first"
        )
    if count == 2:  # grey and alpha
        pixels = pixels[..., [0, 0, 0, 1]]
    pix_fmt = _PIXEL_FORMATS[dtype.name][pixels.shape[2]]
    pixels = np.ascontiguousarray(pixels[..., 0] if count == 1 else pixels, dtype.name)
    return VideoFrame.from_ndarray(pixels, pix_fmt)
