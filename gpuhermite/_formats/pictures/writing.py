"""This module writes a `Content` as PNG or JPEG, with as much of its metadata as fits.

A `Content` is an image with its metadata, and its axis S holds the samples of a pixel. `unwritten`
holds the metadata not stored yet, and the helpers remove from it what they store.
"""

import io
import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from ..._base.arrays import dtype_of
from ..._base.records import Arguments
from ..colours import as_shown, colours_of_samples, without_palette
from ..content import SAMPLES, Content, Detail, Model
from ..interface import Writing
from ..losses import Unwritten
from ..units import MILLIMETRES_PER_INCH
from . import png_chunks
from .endings import JPEG_ENDING, PNG_ENDING
from .reading import RESOLUTION_UNIT, X_RESOLUTION, XMP_KEYWORD, Y_RESOLUTION, JpegStorage

_JPEG_QUALITY = 95
# The sum of the luminance table at that quality. An input with a finer table keeps it.
_JPEG_TABLE_SUM = 369
_LONGEST_JPEG_SIDE = 65_500
_MOST_JPEG_DPI, _MOST_PNG_DENSITY = 2**16 - 1, 2**31 - 1
_MOST_JPEG_SEGMENT_BYTES = 65_000
_PALETTE_ENTRIES = 256
_MOST_SAMPLES = 5  # in a pixel: CMYK and alpha
_JFIF_DENSITIES = 14  # the byte offset of the densities in a JPEG that starts with a JFIF segment


def as_picture(content: Content) -> Content:
    """Return the content with the axes Y, X and perhaps S, if it can be one picture.

    Otherwise its axes keep their letters, and `check_writable` refuses it.
    """
    shape = content.array.shape
    if len(shape) > 2 and "Y" in content.letters:
        content = content.arranged(
            place
            for place, axis in enumerate(content.axes)
            if shape[place] > 1 or axis.letter in "YX"
        )
        shape = content.array.shape
    channels = content.channel_axes
    if not channels and "Y" not in content.letters:
        channels = (2,)  # of unnamed axes, the last holds the samples
    if len(shape) == 2:
        return content.with_letters("YX")
    if len(shape) != 3 or len(channels) != 1 or shape[channels[0]] > _MOST_SAMPLES:
        return content
    if content.axes[channels[0]].letter != SAMPLES:
        content = replace(content, colours=colours_of_samples(shape[channels[0]]))
    planar = [place for place in range(3) if place not in channels]
    return content.arranged([*planar, *channels]).with_letters("YXS")


def check_writable(path: Path, content: Content) -> None:
    """Raise ValueError unless the content is one picture of a type that the format has."""
    content = as_picture(content)
    shape, dtype, colours = content.array.shape, dtype_of(content.array), content.colours
    samples = shape[2] if len(shape) > 2 else 1
    has_alpha = colours.alpha is not None
    fits = content.letters in ("YX", "YXS") and samples == colours.model.samples + has_alpha
    if path.suffix.lower() != ".png":
        has_alpha |= colours.palette is not None and colours.palette.shape[1] == 4
        fits &= dtype == np.uint8 and not has_alpha and max(shape) <= _LONGEST_JPEG_SIDE
    else:
        fits &= dtype.name in ("uint8", "uint16") or (dtype.name == "bool" and samples == 1)
    if not fits:
        kind = f"{dtype} with transparency" if has_alpha else str(dtype)
        ways = ".tif or .npy" if path.suffix.lower() == ".png" else ".png, .tif or .npy"
        raise ValueError(f"{path} cannot hold {kind} of shape {shape}: write {ways}")


def write(path: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the picture as a viewer should show it, and return the metadata left out."""
    is_jpeg, content = path.suffix.lower() != ".png", as_picture(content)
    palette = content.colours.palette
    indexed = content.array.ndim == 2 and dtype_of(content.array) == np.uint8 and not is_jpeg
    if palette is not None and not (indexed and palette.dtype == np.uint8):
        content = without_palette(content).with_details({Unwritten.PALETTE: True})
    content = as_shown(content, keeps_cmyk=is_jpeg)
    unwritten = Unwritten(content)
    settings = {"icc_profile": unwritten.pop(Detail.PROFILE, None)}
    write_format = _write_jpeg if is_jpeg else _write_png
    write_format(path, content, settings, unwritten)
    return unwritten


def verify(path: Path) -> None:
    """Raise unless the file ends as its format does."""
    ending = PNG_ENDING if path.suffix.lower() == ".png" else JPEG_ENDING
    with path.open("rb") as file:
        file.seek(-len(ending), io.SEEK_END)
        if file.read() != ending:
            raise EOFError("its end is missing")


def _per_millimetre(content: Content) -> tuple[float, float] | None:
    """Return the pixels in a millimetre along (x, y), or None if their size is unknown."""
    y, x = (axis.step_in("mm") for axis in content.axes[:2])
    return (1 / x, 1 / y) if x and y else None


def _aspect(content: Content) -> tuple[int, int] | None:
    """Return two integers in the ratio of the pixel densities along (x, y), or None if unknown.

    PNG and JPEG store the aspect ratio of a pixel in this way when there is no unit.
    """
    y, x = (axis.step_in(content.axes[1].unit) for axis in content.axes[:2])
    if not (x and y):
        return None
    ratio = Fraction(min(x / y, y / x)).limit_denominator(_MOST_JPEG_DPI).as_integer_ratio()
    return ratio if y < x else ratio[::-1]


def _updated_exif(encoded: bytes, content: Content) -> bytes:
    """Return encoded EXIF data with the content's size and resolution in place of the old."""
    exif, densities = Image.Exif(), _per_millimetre(content)
    exif.load(encoded)
    height, width = content.array.shape[:2]
    for tags, sizes in (
        (exif, {ExifTags.Base.ImageWidth: width, ExifTags.Base.ImageLength: height}),
        (
            exif.get_ifd(ExifTags.IFD.Exif),
            {ExifTags.Base.ExifImageWidth: width, ExifTags.Base.ExifImageHeight: height},
        ),
    ):
        tags.update({tag: size for tag, size in sizes.items() if tag in tags})
    if densities and X_RESOLUTION in exif:
        exif[X_RESOLUTION], exif[Y_RESOLUTION] = (d * MILLIMETRES_PER_INCH for d in densities)
        exif[RESOLUTION_UNIT] = 2  # inches
    return exif.tobytes()


def _write_jpeg(path: Path, content: Content, settings: Arguments, unwritten: Unwritten) -> None:
    """Write a JPEG, quantised no more coarsely than a JPEG input. `settings` are for Pillow."""
    array, storage = np.ascontiguousarray(content.array), content.storage
    if content.colours.model == Model.CMYK:
        picture = Image.frombytes("CMYK", array.shape[1::-1], array.tobytes())
    else:
        picture = Image.fromarray(array.squeeze(2) if array.shape[2:] == (1,) else array)
    settings |= {"quality": _JPEG_QUALITY, "subsampling": 0}
    if isinstance(storage, JpegStorage):
        settings |= {"subsampling": max(storage.subsampling, 0), "progressive": storage.progressive}
        if sum(storage.tables.get(0, [_JPEG_TABLE_SUM])) < _JPEG_TABLE_SUM:
            settings |= {"quality": -1, "qtables": list(storage.tables.values())}
    segments = {
        Detail.EXIF: ("exif", _updated_exif(unwritten.get(Detail.EXIF, b""), content)),
        Detail.XMP: ("xmp", unwritten.get(Detail.XMP, b"")),
    }
    if list(text := unwritten.get(Detail.TEXT, {})) == ["Comment"]:
        segments[Detail.TEXT] = ("comment", text["Comment"].encode())
    for detail, (name, data) in segments.items():
        if detail in unwritten and len(data) <= _MOST_JPEG_SEGMENT_BYTES:
            settings[name] = data
            unwritten.mark_stored(detail)
    dpi = [density * MILLIMETRES_PER_INCH for density in _per_millimetre(content) or ()]
    if dpi and all(1 <= each <= _MOST_JPEG_DPI for each in dpi):
        settings["dpi"] = dpi
    # Pillow does not notice a partial write to a file, so it writes to memory.
    picture.save(encoded := io.BytesIO(), "JPEG", **settings)
    aspect = _aspect(content)
    if "dpi" not in settings and aspect and picture.mode != "CMYK":
        encoded.seek(_JFIF_DENSITIES)  # Pillow writes densities only with a unit
        encoded.write(struct.pack(">HH", *aspect))
    path.write_bytes(encoded.getbuffer())
    if "dpi" in settings or not content.axes[1].unit:
        unwritten.mark_stored(Unwritten.VOXEL_SIZE)
    unwritten.mark_stored(Unwritten.MODEL)  # a JPEG holds CMYK, which a PNG cannot


def _write_png(path: Path, content: Content, settings: Arguments, unwritten: Unwritten) -> None:
    """Write a PNG, by libpng for 16-bit colour and otherwise by Pillow.

    `settings` are arguments of Pillow's `save`, and hold the ICC profile.
    """
    array, palette = np.ascontiguousarray(content.array), content.colours.palette
    array = array.squeeze(2) if array.shape[2:] == (1,) else array
    if array.ndim == 3 and array.itemsize == 2:
        from imagecodecs import png_encode

        encoded = bytes(png_encode(array.astype(np.uint16, copy=False)))
    else:
        picture = Image.fromarray(array)
        if palette is not None:
            picture.putpalette(palette[:_PALETTE_ENTRIES].tobytes(), "RGBA"[: palette.shape[1]])
            unwritten.mark_stored(Unwritten.PALETTE)
        picture.save(buffer := io.BytesIO(), "PNG")
        encoded = buffer.getvalue()
    chunks = _describing_chunks(content, settings, unwritten)
    with path.open("wb") as file:
        file.writelines(png_chunks.with_chunks(encoded, chunks))


def _describing_chunks(
    content: Content, settings: Arguments, unwritten: Unwritten
) -> list[png_chunks.Chunk]:
    """Return the PNG chunks that hold the metadata. `settings` are as in `_write_png`.

    Most are taken from a one-pixel PNG that Pillow writes, so that they serve either encoder.
    """
    info = PngImagePlugin.PngInfo()
    for keyword, words in unwritten.pop(Detail.TEXT, {}).items():
        info.add_text(keyword, words)
    if xmp := unwritten.pop(Detail.XMP, None):
        info.add_itxt(XMP_KEYWORD, xmp.decode(errors="replace"))
    if exif := unwritten.pop(Detail.EXIF, None):
        settings["exif"] = _updated_exif(exif, content)
    Image.new("L", (1, 1)).save(buffer := io.BytesIO(), "PNG", pnginfo=info, **settings)
    chunks = [c for c in png_chunks.chunks_of(buffer) if c.kind not in (b"IHDR", b"IDAT", b"IEND")]

    per_metre = [round(1000 * density) for density in _per_millimetre(content) or ()]
    has_unit = bool(per_metre) and all(1 <= each <= _MOST_PNG_DENSITY for each in per_metre)
    if densities := per_metre if has_unit else _aspect(content):
        chunks.append(png_chunks.Chunk(b"pHYs", struct.pack(">II?", *densities, has_unit)))
    if has_unit or not content.axes[1].unit:
        unwritten.mark_stored(Unwritten.VOXEL_SIZE)
    return unwritten.pop(Detail.COLOUR_SPACE, []) + chunks
