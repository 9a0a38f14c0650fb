"""This module reads a PNG or a JPEG into a `Content`, upright and as a viewer shows it.

A `Content` is an opened image: its samples, axes and metadata. The axes are Y, X and perhaps S, the
samples of a pixel.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from ..._base.errors import warn
from ..colours import as_shown, colours_of_samples, without_palette
from ..content import Axis, Colours, Content, Detail, Details, Model
from ..interface import Reading
from ..limits import MOST_PICTURE_PIXELS, Refusal, check_fits_in_memory, reporting_damage
from ..orientation import ORIENTATION_TAG, upright
from ..units import MILLIMETRES_PER_INCH
from . import png_chunks
from .endings import bytes_after_picture

XMP_KEYWORD = "XML:com.adobe.xmp"
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
_MOST_PADDING_BYTES = 512
_BIT_DEPTH = 8  # its place in PNG's header
_EXIF_MILLIMETRES = {2: MILLIMETRES_PER_INCH, 3: 10}
_JFIF_MILLIMETRES = {1: MILLIMETRES_PER_INCH, 2: 10}


class JpegStorage(NamedTuple):
    """The settings with which a JPEG was encoded, so that a JPEG output can match them."""

    tables: dict[int, list[int]]  # of quantisation
    subsampling: int
    progressive: bool


@contextmanager
def _without_pillows_limit() -> Iterator[None]:
    """Lift Pillow's limit on pixels within the block. `_check_size` applies our own."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def read(path: Path, reading: Reading) -> Content:
    """Return the file's first picture, upright.

    A palette is replaced by its colours, unless `reading.labels` says that its indices are labels.
    """
    with reporting_damage(path), _without_pillows_limit(), Image.open(path) as picture:
        _check_size(path, picture)
        if isinstance(picture, PngImagePlugin.PngImageFile):
            content = _read_png(path, picture)
        else:
            content = _pixels(picture)
        if isinstance(picture, JpegImagePlugin.JpegImageFile):
            content = _with_jpeg_details(content, picture)
        if (frames := getattr(picture, "n_frames", 1)) > 1:
            warn(f"only the first frame of {path} is read, of {frames}")
            content = replace(content, unread=("other frames",))
        elif (extra := bytes_after_picture(path) or 0) > _MOST_PADDING_BYTES:
            warn(
                f"{path} has {extra:,} bytes after its picture, perhaps a video, which are not read"
            )
            content = replace(content, unread=("appended data",))
        exif = picture.getexif()
        axes = _axes(picture, exif)[: content.array.ndim]
        # A TIFF may have a picture's suffix, and Pillow applies its orientation itself.
        orientation = 1 if picture.format == "TIFF" else exif.pop(ORIENTATION_TAG, 1)
        details: Details = {
            Detail.PROFILE: picture.info.get("icc_profile") or None,
            Detail.XMP: picture.info.get("xmp") or None,
            Detail.EXIF: exif.tobytes() if len(exif) and picture.format != "TIFF" else None,
        }
    content = upright(replace(content, axes=axes).with_details(details), orientation)
    return as_shown(content if reading.labels else without_palette(content), reading.keeps_cmyk)


def _check_size(path: Path, picture: Image.Image) -> None:
    """Raise `Refusal` if the picture has too many pixels, or would not fit in memory."""
    if picture.width * picture.height > MOST_PICTURE_PIXELS:
        raise Refusal(
            f"{path} has {picture.width:,} x {picture.height:,} pixels, and the limit for PNG and "
            f"JPEG is {MOST_PICTURE_PIXELS:,}"
        )
    # The decoder's copy, and the array.
    check_fits_in_memory(path, (2, *picture.size, len(picture.getbands())), np.dtype(np.uint8))


def _plain(array: np.ndarray) -> Content:
    """Return a content of (y, x) or (y, x, samples), with a colour model by its sample count."""
    return replace(Content.bare(array), colours=colours_of_samples(np.atleast_3d(array).shape[2]))


def _pixels(picture: Image.Image) -> Content:
    """Return the pixels that Pillow decodes, with their colour model or palette."""
    content = _plain(np.asarray(picture))
    if picture.mode == "1":  # Pillow's true is the byte 255
        return _plain(np.asarray(content.array).view(np.uint8) != 0)
    if picture.mode == "CMYK":
        return replace(content, colours=Colours(Model.CMYK))
    if picture.mode != "P":
        return content
    has_alpha = picture.has_transparency_data
    picture.apply_transparency()
    entries = np.array(picture.getpalette("RGBA"), np.uint8).reshape(-1, 4)
    return replace(content, colours=Colours(palette=entries if has_alpha else entries[:, :3]))


def _read_png(path: Path, picture: PngImagePlugin.PngImageFile) -> Content:
    """Return a PNG's pixels, text and colour space.

    Pillow drops the low bytes of 16-bit colour and does not apply a transparent colour, so libpng
    decodes such files.
    """
    with path.open("rb") as file:
        chunks = list(png_chunks.chunks_of(file))
    kinds = {chunk.kind for chunk in chunks}
    if picture.mode != "P" and (chunks[0].data[_BIT_DEPTH] == 16 or b"tRNS" in kinds):
        from imagecodecs import png_decode

        picture.load()  # which finds what follows the pixels, and any damage
        content = _plain(png_decode(path.read_bytes()))
    else:
        content = _pixels(picture)
    others = b", ".join(sorted(kinds.difference(png_chunks.UNDERSTOOD))).decode("latin-1")
    text = {
        keyword: words
        for keyword, words in picture.text.items()
        if keyword not in (XMP_KEYWORD, "Raw profile type exif")
    }
    return content.with_details(
        {
            Detail.COLOUR_SPACE: [c for c in chunks if c.kind in png_chunks.COLOUR_SPACE] or None,
            Detail.TEXT: text or None,
            f"PNG chunks ({others})": others or None,
        }
    )


def _with_jpeg_details(content: Content, picture: JpegImagePlugin.JpegImageFile) -> Content:
    """Return the content with the JPEG's comment and encoder settings added."""
    comment = picture.info.get("comment", b"").decode(errors="replace").rstrip("\0")
    storage = JpegStorage(
        picture.quantization, JpegImagePlugin.get_sampling(picture), "progressive" in picture.info
    )
    return replace(content, storage=storage).with_details(
        {
            Detail.TEXT: {"Comment": comment} if comment else None,
            "IPTC and Photoshop data": picture.info.get("photoshop") or None,
        }
    )


def _densities(
    picture: Image.Image, exif: Image.Exif
) -> tuple[Sequence[float] | None, float | None]:
    """Return the pixels per unit along (x, y), and that unit in mm. Each is None if unknown."""
    info = picture.info
    if not isinstance(picture, JpegImagePlugin.JpegImageFile):
        return (info["dpi"], MILLIMETRES_PER_INCH) if "dpi" in info else (info.get("aspect"), None)
    if info.get("jfif_unit") in _JFIF_MILLIMETRES or X_RESOLUTION not in exif:
        return info.get("jfif_density"), _JFIF_MILLIMETRES.get(info.get("jfif_unit", 0))
    densities = exif[X_RESOLUTION], exif.get(Y_RESOLUTION, exif[X_RESOLUTION])
    return densities, _EXIF_MILLIMETRES.get(exif.get(RESOLUTION_UNIT, 2))


def _axes(picture: Image.Image, exif: Image.Exif) -> tuple[Axis, ...]:
    """Return the axes Y, X and S. If a file gives only an aspect ratio, the steps have no unit."""
    densities, millimetres = _densities(picture, exif)
    x, y = map(float, densities or (0, 0))
    if not (x > 0 and y > 0) or (x == y and not millimetres):
        return Axis("Y"), Axis("X"), Axis("S")
    size, unit = (millimetres, "mm") if millimetres else (x, None)
    return Axis("Y", size / y, unit), Axis("X", size / x, unit), Axis("S")
