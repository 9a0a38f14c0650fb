"""This module writes a `Content` as a TIFF of one of three flavours: plain, OME or ImageJ.

Each `_settings` helper returns arguments of `tifffile.imwrite`, and removes from `unwritten` the
metadata that those store.

A `Content` is an opened image: its samples, axes and metadata. Axes go by letters: Z, Y and X for
space, T for time, C for channels, S for the samples of a pixel, and Q for unknown. I is
tifffile's letter for a sequence of pages, and counts as unknown.
"""

from pathlib import Path

import numpy as np
import tifffile
from tifffile import COMPRESSION

from ..._base.errors import warn
from ..._base.records import Arguments
from ..colours import without_palette
from ..content import SAMPLES, TIME, Content, Detail, Model
from ..interface import Writing
from ..losses import Unwritten
from ..units import MILLIMETRES_PER_INCH
from . import imagej, ome
from .reading import JPEG_COMPRESSIONS, XMP_TAG, TiffStorage

_PHOTOMETRICS = {
    Model.GREY: "minisblack",
    Model.INVERTED_GREY: "miniswhite",
    Model.RGB: "rgb",
    Model.CMYK: "separated",
}
# These serve every type and number of samples.
_GENERAL_COMPRESSIONS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")
_JPEG_QUALITY = 95


def check_writable(path: Path, content: Content) -> None:
    """Accept any array, since a plain TIFF describes its own shape."""


def write(path: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the flavour of TIFF that keeps most of the content, and return what is left out."""
    exact = writing.keywords["labels"]
    content = _storable(content)
    flavour = _flavour(path, content)
    if flavour != "plain":
        content = _with_named_axes(content)
    if flavour == "imagej":
        content = content.arranged(
            sorted(
                range(len(content.axes)),
                key=lambda place: imagej.ORDER.index(content.letters[place]),
            )
        )
    unwritten = Unwritten(content)
    settings = _colour_settings(content, unwritten) | _tag_settings(content, unwritten)
    describe = {"plain": _plain_settings, "imagej": imagej.settings_for, "ome": ome.settings_for}
    settings |= describe[flavour](content, unwritten)
    if flavour == "imagej":
        settings.pop("resolutionunit", None)
    array = np.asarray(content.array)
    if bits := content.colours.bits:
        array, settings["bitspersample"] = np.minimum(array, 2**bits - 1), bits
    tifffile.imwrite(path, array, **settings | _compression_settings(content, exact))
    return unwritten


def _storable(content: Content) -> Content:
    """Return the content with its axes ending in YX or YXS, and only a palette that TIFF has.

    Any other palette is replaced by its colours, and noted as lost.
    """
    palette, dtype = content.colours.palette, np.asarray(content.array).dtype
    if palette is not None and (
        palette.shape[1] > 3 or SAMPLES in content.letters or dtype.name not in ("uint8", "uint16")
    ):
        content = without_palette(content).with_details({Unwritten.PALETTE: True})
    letters = content.letters
    if "Y" not in letters or "X" not in letters or letters.endswith(("YX", "YXS")):
        return content
    ranks = {"Y": 1, "X": 2, SAMPLES: 3}
    return content.arranged(
        sorted(range(len(letters)), key=lambda place: ranks.get(letters[place], 0))
    )


def _with_named_axes(content: Content) -> Content:
    """Return the content with its unknown axes named X, Y and Z, from the last one back."""
    free = [letter for letter in "ZYX" if letter not in content.letters]
    letters = [
        free.pop() if free and letter in "QI" else letter for letter in reversed(content.letters)
    ]
    return _storable(content.with_letters("".join(reversed(letters))))


def _flavour(path: Path, content: Content) -> str:
    """Return the flavour to write: "ome", "imagej" or "plain".

    OME is chosen by a name such as x.ome.tif, or by an OME input. An ImageJ input, a step along Z
    or T, or channel names choose ImageJ if it can hold the content, and otherwise OME.
    """
    given = content.storage.flavour if isinstance(content.storage, TiffStorage) else None
    if path.stem.lower().endswith(".ome") or given == "ome":
        return "ome"
    is_stack = any(axis.step and axis.letter in ("Z", TIME) for axis in content.axes)
    if given == "imagej" or is_stack or Detail.CHANNEL_NAMES in content.details:
        return "imagej" if imagej.can_hold(_with_named_axes(content)) else "ome"
    return "plain"


def _colour_settings(content: Content, unwritten: Unwritten) -> Arguments:
    """Return the arguments for the colour model, profile, palette and extra samples."""
    colours, letters = content.colours, content.letters
    settings: Arguments = {
        "photometric": _PHOTOMETRICS[colours.model],
        "iccprofile": unwritten.pop(Detail.PROFILE, None),
    }
    unwritten.mark_stored(Unwritten.MODEL)
    array = np.asarray(content.array)
    if colours.palette is not None:
        colormap = np.zeros((3, 2 ** (colours.bits or 8 * array.itemsize)), np.uint16)
        entries = colours.palette[: colormap.shape[1]].T
        colormap[:, : entries.shape[1]] = entries * np.uint16(65535 // np.iinfo(entries.dtype).max)
        settings |= {"photometric": "palette", "colormap": colormap}
        unwritten.mark_stored(Unwritten.PALETTE)
    elif getattr(content.storage, "flavour", None) == "imagej" and array.dtype.name in (
        "uint16",
        "float32",
    ):
        settings["colormap"] = unwritten.pop(Detail.COLOUR_TABLE, None)
    if SAMPLES in letters:
        alpha = "assocalpha" if colours.premultiplied else "unassalpha"
        extras = range(colours.model.samples, array.shape[letters.index(SAMPLES)])
        settings["planarconfig"] = "contig" if letters.endswith(SAMPLES) else "separate"
        settings["extrasamples"] = [
            alpha if each == colours.alpha else "unspecified" for each in extras
        ]
    return settings


def _tag_settings(content: Content, unwritten: Unwritten) -> Arguments:
    """Return the arguments for the text tags, XMP and the resolution."""
    tags: list[tuple[int, str, int, bytes, bool]] = [
        (code, "s", 0, text.encode() if isinstance(text, str) else text, True)
        for code, text in unwritten.pop(Detail.TAGS, {}).items()
    ]
    if xmp := unwritten.pop(Detail.XMP, None):
        tags.append((XMP_TAG, "B", len(xmp), xmp, True))
    settings: Arguments = {"extratags": tags}
    plane = [axis for letter in "XY" for axis in content.axes if axis.letter == letter]
    for unit, size, name in (("mm", MILLIMETRES_PER_INCH, "inch"), (None, 1, "none")):
        steps = [axis.step_in(unit) for axis in plane]
        if len(steps) == 2 and steps[0] and steps[1]:
            settings |= {"resolution": (size / steps[0], size / steps[1]), "resolutionunit": name}
    return settings


def _plain_settings(content: Content, unwritten: Unwritten) -> Arguments:
    """Return the arguments for the description of a TIFF that is neither OME nor ImageJ."""
    if all(a.step_in("mm") or not a.unit for a in content.axes if a.step):
        unwritten.mark_stored(Unwritten.VOXEL_SIZE)
    metadata = dict(unwritten.pop(Detail.ATTRIBUTES, {}))
    if set(content.letters) != {"Q"}:
        metadata["axes"] = content.letters
    settings: Arguments = {"metadata": metadata}
    if list(unwritten.get(Detail.TEXT, ())) == ["Comment"]:
        settings["description"] = unwritten.pop(Detail.TEXT)["Comment"].encode()
    return settings


def _compression_settings(content: Content, exact: bool) -> Arguments:
    """Return the arguments that repeat a TIFF input's tiles and compression where possible.

    `exact` rules out JPEG.
    """
    storage, array = content.storage, np.asarray(content.array)
    if not isinstance(storage, TiffStorage):
        return {}
    name = COMPRESSION(storage.compression).name
    settings: Arguments = {"tile": storage.tile}
    is_picture = (
        array.dtype == np.uint8
        and content.colours.palette is None
        and content.colours.alpha is None
    )
    if content.colours.bits and name != "NONE":
        warn(f"the input's {name} compression is left out: tifffile cannot apply it to packed bits")
        return settings
    if storage.compression in JPEG_COMPRESSIONS and is_picture and not exact:
        lossy = {"compression": "jpeg", "compressionargs": {"level": _JPEG_QUALITY}}
        return settings | lossy | {"subsampling": (1, 1)}
    if name not in _GENERAL_COMPRESSIONS:
        warn(f"the input's {name} compression is replaced by Deflate, which loses nothing")
        name = "ADOBE_DEFLATE"
    predicts = storage.predictor > 1 and name not in ("NONE", "PACKBITS")
    fits = array.dtype.kind == "f" or (array.dtype.kind in "iu" and array.itemsize <= 4)
    return settings | {"compression": COMPRESSION[name], "predictor": predicts and fits}
