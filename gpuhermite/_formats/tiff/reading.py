"""This module reads one image of a TIFF into a `Content`, upright and as a viewer shows it.

An "image" is one of tifffile's series. A file's "flavour" says whose metadata it has: OME's,
ImageJ's, or neither.

A `Content` is an opened image: its samples, axes and metadata. Axes go by letters: Z, Y and X for
space, T for time, C for channels, S for the samples of a pixel, and Q for unknown.
"""

from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ..._base.errors import warn
from ..colours import lab_to_rgb, without_palette, ycbcr_to_rgb
from ..content import SAMPLES, UNKNOWN, Axis, Colours, Content, Detail, Details, Model
from ..interface import Reading
from ..limits import Refusal, check_fits_in_memory, reporting_damage
from ..orientation import ORIENTATION_TAG, upright
from ..units import MILLIMETRES_PER_INCH
from . import imagej, ome
from .completeness import check_complete, opened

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


Flavour: TypeAlias = Literal["plain", "imagej", "ome"]


class TiffStorage(NamedTuple):
    """The encoding and flavour of a TIFF input, so that a TIFF output can match them."""

    flavour: Flavour
    compression: int
    predictor: int
    tile: tuple[int, int] | None


def read(path: Path, reading: Reading) -> Content:
    """Return the chosen image, or else the first, upright and with its colours as shown."""
    with reporting_damage(path), opened(path) as file:
        if reading.series is None and _is_written_plane_by_plane(file):
            content = _described(_planes_as_stack(path, file), file, 0)
            page = file.series[0].keyframe
        else:
            number = _chosen_image(path, file, reading)
            content = _described(_image(path, file, number), file, number)
            page = file.series[number].keyframe
        content = _with_colours(content, page)
        orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    if not (reading.labels or _has_colour_table(content)):
        content = without_palette(content)
    return upright(content, orientation) if {"X", "Y"} <= set(content.letters) else content


def _is_written_plane_by_plane(file: tifffile.TiffFile) -> bool:
    """Tell whether the file is one stack whose planes were each saved as a separate image."""
    kinds = {
        (each.shape, each.dtype, each.name, each.keyframe.photometric, each.keyframe.resolution)
        for each in file.series
    }
    if len(file.series) < 2 or len(kinds) > 1 or file.is_ome:
        return False
    return file.series[0].shape == file.series[0].keyframe.shape


def _planes_as_stack(path: Path, file: tifffile.TiffFile) -> Content:
    """Return all of the file's one-plane images, stacked along a new first axis."""
    planes, first = file.series, file.series[0]
    check_complete(file, planes)
    check_fits_in_memory(path, (len(planes), *first.shape), first.dtype)
    array = np.empty((len(planes), *first.shape), first.dtype)
    for target, plane in zip(array, planes, strict=True):
        target[...] = plane.asarray()
    differ = len({each.keyframe.description for each in planes}) > 1
    content = Content(array, _axes(UNKNOWN + first.axes, first.keyframe))
    return content.with_details({"descriptions of the later planes": differ or None})


def _chosen_image(path: Path, file: tifffile.TiffFile, reading: Reading) -> int:
    """Return the index of the image that `reading.series` numbers or names, by default 0."""
    names, wanted = [each.name for each in file.series], reading.series
    if wanted is None:
        if len(names) > 1:
            way_out = f": `series` chooses one, from 0 to {len(names) - 1}"
            warn(
                f"only the first of the {len(names)} images in {path} is read"
                f"{way_out if reading.series_argument else ''}"
            )
        return 0
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    if names.count(str(wanted)) == 1:
        return names.index(str(wanted))
    raise Refusal(f"{path} has no `series` {wanted}: its images are numbered 0 to {len(names) - 1}")


def _image(path: Path, file: tifffile.TiffFile, number: int) -> Content:
    """Return the samples and axes of the image of this index, once it is found complete."""
    check_complete(file, file.series[number : number + 1])
    image = file.series[number]
    check_fits_in_memory(path, image.shape, image.dtype)
    content = Content(image.asarray(), _axes(image.axes, image.keyframe))
    if image.is_multifile:
        files = {Path(page.parent.filehandle.path) for page in filter(None, image.pages)}
        content = replace(content, files=tuple(sorted(files)))
    if len(file.series) > 1:
        content = replace(content, unread=(f"{len(file.series) - 1} other images",))
    return content.with_details({Detail.PYRAMID: len(image.levels) > 1 or None})


def _described(content: Content, file: tifffile.TiffFile, number: int) -> Content:
    """Return the content with what the tags and the description say of image `number`."""
    image = file.series[number]
    page = image.keyframe
    content = content.with_details(_details(page))
    flavour: Flavour = "plain"
    if image.kind == "ome" and file.ome_metadata:
        flavour, content = "ome", ome.described(content, file.ome_metadata, number)
    elif file.imagej_metadata:
        flavour, content = "imagej", imagej.described(content, file.imagej_metadata, page)
    else:
        content = _with_description(content, file, number)
    tile = (page.tilelength, page.tilewidth) if page.is_tiled else None
    return replace(content, storage=TiffStorage(flavour, page.compression, page.predictor, tile))


def _has_colour_table(content: Content) -> bool:
    """Tell whether a palette only tints measured values, as in a microscopy file."""
    palette, storage = content.colours.palette, content.storage
    is_plain = isinstance(storage, TiffStorage) and storage.flavour == "plain"
    return palette is not None and not is_plain and _is_ramp(palette)


def _axes(letters: str, page: tifffile.TiffPage) -> tuple[Axis, ...]:
    """Return an axis for each letter, with the pixel size of the resolution tags on X and Y."""
    x, y = page.resolution
    millimetres = _MILLIMETRES.get(page.resolutionunit)  # type: ignore[call-overload]
    sized = {}
    # Equal resolutions give no size if they have no unit, or are the placeholder 1.
    if "XResolution" in page.tags and x > 0 and y > 0 and (x != y or (millimetres and x != 1)):
        size, unit = (millimetres, "mm") if millimetres else (1, None)
        sized = {"X": Axis("X", size / x, unit), "Y": Axis("Y", size / y, unit)}
    return tuple(sized.get(letter, Axis(letter)) for letter in letters)


def _details(page: tifffile.TiffPage) -> Details:
    """Return a page's profile, XMP and text tags, and an entry that names any unknown tags."""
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


def _with_description(content: Content, file: tifffile.TiffFile, number: int) -> Content:
    """Return the content with a plain TIFF's comment, and the attributes in tifffile's JSON."""
    page, described = file.series[number].keyframe, file.shaped_metadata or ()
    shaped = described[number] if number < len(described) else {}
    attributes = {k: v for k, v in shaped.items() if k not in ("shape", "axes", "truncated")}
    texts = [t for t in (page.description, page.description1) if t and t != page.shaped_description]
    return content.with_details(
        {
            Detail.ATTRIBUTES: attributes or None,
            Detail.TEXT: {"Comment": texts[0]} if texts else None,
        }
    )


def _with_colours(content: Content, page: tifffile.TiffPage) -> Content:
    """Return the content with its colour model, alpha and palette.

    YCbCr and CIELAB are converted to RGB, in the content's own array.
    """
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
    first_extra = page.samplesperpixel - len(kinds)
    colours = Colours(
        model,
        alpha=first_extra + alphas[0] if alphas else None,
        premultiplied=bool(alphas) and kinds[alphas[0]] == EXTRASAMPLE.ASSOCALPHA,
        palette=_palette(page.colormap) if page.photometric == PHOTOMETRIC.PALETTE else None,
        bits=bits if is_packed else None,
    )
    if page.photometric == PHOTOMETRIC.PALETTE and array.dtype == bool:
        array, colours = array.astype(np.uint8), colours._replace(bits=1)
    if model == Model.RGB and page.photometric != PHOTOMETRIC.RGB:
        colour = np.moveaxis(array, content.letters.index(SAMPLES), -1)[..., :3]
        if page.photometric != PHOTOMETRIC.YCBCR:
            warn("the input's CIELAB colours are converted to sRGB")
            colour[...] = lab_to_rgb(colour, page.photometric == PHOTOMETRIC.CIELAB)
            array = array.view(f"u{array.itemsize}")
            content = content.with_details({Detail.PROFILE: None})
        elif page.compression not in JPEG_COMPRESSIONS or page.planarconfig != 1:
            colour[...] = _from_ycbcr(colour, page)  # the JPEG decoder does this itself
    if page.photometric != PHOTOMETRIC.PALETTE and page.colormap is not None:
        content = content.with_details({Detail.COLOUR_TABLE: page.colormap})
    return replace(content, array=array, colours=colours)


def _from_ycbcr(samples: np.ndarray, page: tifffile.TiffPage) -> np.ndarray:
    """Return RGB for samples (..., 3), by the page's coefficients or else TIFF's defaults."""

    def fractions(name: str, default: list[float]) -> np.ndarray:
        """Return the values of a tag of rationals as floats, or `default` if it is absent."""
        pairs = page.tags.valueof(name)
        return np.divide(pairs[::2], pairs[1::2]) if pairs else np.array(default)

    top = np.iinfo(samples.dtype).max
    return ycbcr_to_rgb(
        samples,
        fractions("YCbCrCoefficients", [0.299, 0.587, 0.114]),
        fractions("ReferenceBlackWhite", [0, top, *(top // 2 + 1, top) * 2]),
    )


def _palette(colormap: np.ndarray | None) -> np.ndarray | None:
    """Return the palette as (entries, 3), in 8 bits if that loses nothing, or None if absent.

    Programs widen 8 bits to TIFF's 16 in three ways: as the low byte, the high byte, or both.
    """
    if colormap is None:
        return None
    high, low = np.divmod(colormap.T, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or (low == high).all() else colormap.T


def _is_ramp(palette: np.ndarray) -> bool:
    """Tell whether a palette changes smoothly from each entry to the next."""
    steps = np.abs(np.diff(palette / np.iinfo(palette.dtype).max, axis=0))
    return bool(steps.max() <= _LARGEST_RAMP_STEP)
