"""Pictures as the frames of a video: numbered files, or the pages of a TIFF."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av import VideoFrame

from ..._base.arrays import dtype_of
from ..._base.errors import warn
from ..colours import as_shown, with_8_bits_of_grey, without_palette
from ..content import SAMPLES, Content
from ..interface import Reading
from ..table import TIFF
from .sequences import pictures_of
from .sources import USUAL_RATE, OnPacket, Timed, damaged

# By the type of a sample, and their number in a pixel.
_PIXEL_FORMATS = {
    "uint8": {1: "gray", 3: "rgb24", 4: "rgba"},
    "uint16": {1: "gray16le", 3: "rgb48le", 4: "rgba64le"},
}


class Pictures:
    """Frames at an even rate, each of which is read when it is needed."""

    container = stream = None
    start = lead = Fraction(0)
    unread: tuple[str, ...] = ()

    def __init__(
        self, files: list[Path], count: int, read: Callable[[int], VideoFrame], rate: Fraction
    ) -> None:
        self.files, self._count, self._read, self.rate = files, count, read, rate
        self.first, self.duration = [read(0)], count / rate

    def frames(self, on_other_packet: OnPacket) -> Iterator[Timed]:
        """Give each frame."""
        for number in range(self._count):
            yield number / self.rate, 1 / self.rate, self._read(number)

    def close(self) -> None:
        """Do nothing, since no file stays open."""


def open_pictures(path: Path, rate: Fraction | None) -> Pictures | None:
    """Return the pictures that a path stands for, or None if it is a video file."""
    if not path.is_file():
        files = pictures_of(path)
        return Pictures(files, len(files), lambda n: _decode(files[n]), rate or USUAL_RATE)
    if not TIFF.has_suffix(path):
        return None
    content = TIFF.read(path, Reading())
    pages = _as_pages(content)
    pictures = Pictures([path], pages.array.shape[0], lambda n: _page(pages, n), rate or USUAL_RATE)
    pictures.unread = content.unread
    return pictures


def _decode(path: Path) -> VideoFrame:
    try:
        with path.open("rb") as file, av.open(file, "r") as container:
            frames = container.decode(video=0)
            first = next(frames)
            has_more = container.format.name in ("apng", "gif") and next(frames, None) is not None
    except (av.FFmpegError, StopIteration, IndexError) as error:
        raise damaged(path, getattr(error, "strerror", "it has no picture")) from error
    if has_more or (TIFF.has_suffix(path) and _has_pages(path)):
        warn(f"{path} holds several pictures, and only its first is a frame of the sequence")
    return first


def _has_pages(path: Path) -> bool:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        return len(tiff.pages) > 1 and not tiff.pages[1].aspage().is_reduced


def _as_pages(content: Content) -> Content:
    """Return a stack with the axes of the frames, Y, X and any samples, in that order."""
    letters, shape = content.letters, content.array.shape
    picture = [letters.index(letter) for letter in f"YX{SAMPLES}" if letter in letters]
    others = [place for place in range(len(shape)) if place not in picture and shape[place] > 1]
    if len(others) != 1:
        held = f"the axes {letters} of shape {shape}" if others else "a single picture"
        raise ValueError(
            f"{content.name} holds {held}, and a video needs one row of pictures: save one channel "
            "and one plane of each time, or RGB"
        )
    return content.arranged([*others, *picture])


def _page(pages: Content, number: int) -> VideoFrame:
    page = replace(pages, array=np.array(pages.array[number]), axes=pages.axes[1:])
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
