"""Reading a TIFF's first series as a viewer shows it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ..._base.errors import warn
from ..colours import lab_to_rgb, without_palette, ycbcr_to_rgb
from ..content import SAMPLES, Axis, Colours, Content, Detail, Model, Reading
from ..limits import check_fits_in_memory
from ..orientation import ORIENTATION_TAG, upright
from ..units import MILLIMETRES_PER_INCH
from . import imagej, ome

XMP_TAG = 700
JPEG_COMPRESSIONS = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY)
_MILLIMETRES = {
    RESUNIT.INCH: MILLIMETRES_PER_INCH,
    RESUNIT.CENTIMETER: 10,
    RESUNIT.MILLIMETER: 1,
    RESUNIT.MICROMETER: 1e-3,
}
_MODELS = {
    PHOTOMETRIC.MINISBLACK: Model.GREY,
    PHOTOMETRIC.PALETTE: Model.GREY,
    PHOTOMETRIC.MINISWHITE: Model.INVERTED_GREY,
    PHOTOMETRIC.SEPARATED: Model.CMYK,
} | dict.fromkeys(
    (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB), Model.RGB
)
# The document's and the page's name, make, model, date, artist, computer and copyright.
_TEXT_TAGS = (269, 285, 271, 272, 306, 315, 316, 33432)
# Tags that lay out the file, or that are kept in another form.
_UNDERSTOOD_TAGS = {
    *range(254, 285), *range(292, 298), 305, 317, 320, *range(322, 326), 330, 332, 338, 339, 340,
    341, 347, *range(512, 533), XMP_TAG, 32997, 32998, 34675, 50674, 50838, 50839, *_TEXT_TAGS,
}  # fmt: skip
# In a colour table for measured values, the most that neighbouring entries differ.
_LARGEST_RAMP_STEP = 1 / 8


class TiffStorage(NamedTuple):
    flavour: Literal["plain", "imagej", "ome"]
    compression: int
    predictor: int
    tile: tuple[int, int] | None


def read(path: Path, reading: Reading) -> Content:
    with tifffile.TiffFile(path) as file:
        if len(file.series) > 1:
            warn(f"only the first of the {len(file.series)} images in {path} is read")
        series = file.series[0]
        page = series.keyframe
        check_fits_in_memory(path, series.shape, series.dtype)
        array = series.asarray()
        content = Content(array, _axes(series.axes, page), details=_details(page))
        content = content.with_details({Detail.PYRAMID: len(series.levels) > 1 or None})
        flavour: Literal["plain", "imagej", "ome"] = "plain"
        if series.kind == "ome" and file.ome_metadata:
            flavour, content = "ome", ome.described(content, file.ome_metadata)
        elif file.imagej_metadata:
            flavour, content = "imagej", imagej.described(content, file.imagej_metadata, page)
        else:
            content = _with_description(content, file, page)
        tile = (page.tilelength, page.tilewidth) if page.is_tiled else None
        storage = TiffStorage(flavour, page.compression, page.predictor, tile)
        content = _with_colours(replace(content, storage=storage), page)
        orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    palette = content.colours.palette
    if palette is not None and not (reading.labels or (flavour != "plain" and _is_ramp(palette))):
        content = without_palette(content)
    return upright(content, orientation) if {"X", "Y"} <= set(content.letters) else content


def _axes(letters: str, page: tifffile.TiffPage) -> tuple[Axis, ...]:
    x, y = page.resolution
    millimetres = _MILLIMETRES.get(page.resolutionunit)  # type: ignore[call-overload]
    sized = {}
    if "XResolution" in page.tags and x > 0 and y > 0 and (x != y or (millimetres and x != 1)):
        size, unit = (millimetres, "mm") if millimetres else (1, None)
        sized = {"X": Axis("X", size / x, unit), "Y": Axis("Y", size / y, unit)}
    return tuple(sized.get(letter, Axis(letter)) for letter in letters)


def _details(page: tifffile.TiffPage) -> dict[str, Any]:
    texts = {tag.code: tag.value for tag in page.tags if tag.code in _TEXT_TAGS}
    others = ", ".join(tag.name for tag in page.tags if tag.code not in _UNDERSTOOD_TAGS)
    xmp = page.tags.valueof(XMP_TAG)
    details = {
        Detail.PROFILE: page.iccprofile,
        Detail.XMP: xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
        Detail.TAGS: texts,
        f"tags ({others})": others,
    }
    return {name: value for name, value in details.items() if value}


def _with_description(
    content: Content, file: tifffile.TiffFile, page: tifffile.TiffPage
) -> Content:
    shaped = file.shaped_metadata[0] if file.shaped_metadata else {}
    attributes = {k: v for k, v in shaped.items() if k not in ("shape", "axes", "truncated")}
    texts = [t for t in (page.description, page.description1) if t and t != page.shaped_description]
    return content.with_details(
        {
            Detail.ATTRIBUTES: attributes or None,
            Detail.TEXT: {"Comment": texts[0]} if texts else None,
        }
    )


def _with_colours(content: Content, page: tifffile.TiffPage) -> Content:
    model = _MODELS.get(page.photometric)  # type: ignore[call-overload]
    if model is None or page.samplesperpixel < model.samples:
        name = getattr(page.photometric, "name", page.photometric)
        return content.with_details({f"photometric interpretation ({name})": True})
    kinds = list(page.extrasamples)
    alphas = [place for place, kind in enumerate(kinds) if kind != EXTRASAMPLE.UNSPECIFIED]
    if model == Model.RGB and page.samplesperpixel == 4 and not kinds:
        kinds, alphas = [EXTRASAMPLE.UNASSALPHA], [0]  # as libtiff takes it
    array, bits = np.asarray(content.array), page.bitspersample
    is_packed = array.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * array.itemsize
    colours = Colours(
        model,
        page.samplesperpixel - len(kinds) + alphas[0] if alphas else None,
        bool(alphas) and kinds[alphas[0]] == EXTRASAMPLE.ASSOCALPHA,
        _palette(page.colormap) if page.photometric == PHOTOMETRIC.PALETTE else None,
        bits if is_packed else None,
    )
    if page.photometric == PHOTOMETRIC.PALETTE and array.dtype == bool:
        array, colours = array.astype(np.uint8), colours._replace(bits=1)
    if model == Model.RGB and page.photometric != PHOTOMETRIC.RGB:
        colour = np.moveaxis(array, content.letters.index(SAMPLES), -1)[..., :3]
        if page.photometric != PHOTOMETRIC.YCBCR:
            warn("the input's CIELAB colours are converted to sRGB")
            colour[...] = lab_to_rgb(colour, page.photometric == PHOTOMETRIC.CIELAB)
            array, content = (
                array.view(f"u{array.itemsize}"),
                content.with_details({Detail.PROFILE: None}),
            )
        elif page.compression not in JPEG_COMPRESSIONS or page.planarconfig != 1:
            colour[...] = _from_ycbcr(colour, page)  # the JPEG decoder does this itself
    if page.photometric != PHOTOMETRIC.PALETTE and page.colormap is not None:
        content = content.with_details({Detail.COLOUR_TABLE: page.colormap})
    return replace(content, array=array, colours=colours)


def _from_ycbcr(samples: np.ndarray, page: tifffile.TiffPage) -> np.ndarray:
    def fractions(name: str, default: list[float]) -> np.ndarray:
        pairs = page.tags.valueof(name)
        return np.divide(pairs[::2], pairs[1::2]) if pairs else np.array(default)

    top = np.iinfo(samples.dtype).max
    return ycbcr_to_rgb(
        samples,
        fractions("YCbCrCoefficients", [0.299, 0.587, 0.114]),
        fractions("ReferenceBlackWhite", [0, top, *(top // 2 + 1, top) * 2]),
    )


def _palette(colormap: np.ndarray | None) -> np.ndarray | None:
    """TIFF's entries have 16 bits. Programs put 8 into them in three ways."""
    if colormap is None:
        return None
    high, low = np.divmod(colormap.T, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or (low == high).all() else colormap.T


def _is_ramp(palette: np.ndarray) -> bool:
    steps = np.abs(np.diff(palette / np.iinfo(palette.dtype).max, axis=0))
    return bool(steps.max() <= _LARGEST_RAMP_STEP)
