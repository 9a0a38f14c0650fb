"""This module translates ImageJ's TIFF metadata to and from a `Content`.

ImageJ keeps its calibration, labels and display settings in the description and in private tags.
The TIFF reader calls `described`, and the writer `settings_for`.

A `Content` is an opened image: its samples, axes and metadata. Axes go by letters: Z, Y and X for
space, T for time, C for channels, S for the samples of a pixel, and Q for unknown. An `Unwritten`
holds the metadata that the output has not stored, for a warning.
"""

from dataclasses import replace

import numpy as np
import tifffile

from ..._base.arrays import dtype_of
from ..._base.records import Arguments, JsonObject
from ..content import SPACE, TIME, Axis, Content, Detail, Model
from ..losses import Unwritten
from ..units import symbol_of

ORDER = "TZCYXS"
_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_DRAWINGS = ("ROI", "Overlays", "Plot")
_UNIT_KEYS = {"X": "unit", "Y": "yunit", "Z": "zunit"}
_ASCII_UNITS = {"µm": "micron", "Å": "angstrom", "in": "inch", "µs": "usec", "s": "sec"}


def described(content: Content, metadata: JsonObject, page: tifffile.TiffPage) -> Content:
    """Return the content with the calibration, labels and settings of ImageJ's metadata.

    `metadata` is ImageJ's as tifffile parses it, and `page` gives the resolution along X and Y.
    The calibration goes into the axes, and the rest into the content's `details`. Selections and
    overlays are kept only for the warning of their loss, since no writer can store them.
    """
    settings = {key: value for key, value in metadata.items() if key not in _LAYOUT}
    unit, spacing = symbol_of(settings.get("unit")), settings.pop("spacing", None)
    x, y = page.resolution
    # With a unit, ImageJ leaves out a spacing of 1.
    steps = {"X": 1 / (x or 1), "Y": 1 / (y or 1), "Z": abs(spacing or 1)}
    is_calibrated = bool(unit or spacing or (x, y) != (1, 1))
    axes = {}
    for letter in SPACE if is_calibrated else "":
        own_unit = symbol_of(settings.pop(_UNIT_KEYS[letter], None)) or unit
        origin = settings.pop(f"{letter.lower()}origin", None)
        # ImageJ's origin is the pixel index of position 0. An offset is the position of pixel 0.
        axes[letter] = Axis(letter, steps[letter], own_unit, origin and -origin * steps[letter])
    if settings.get("finterval") and TIME in content.letters:
        axes[TIME] = Axis(TIME, settings.pop("finterval"), symbol_of(settings.pop("tunit", "s")))
    drawings = [settings.pop(key) for key in _DRAWINGS if key in settings]
    labels = settings.pop("Labels", None)
    labels = [labels] if isinstance(labels, str) else labels
    names = _channel_names(content, labels or [])
    content = replace(content, axes=tuple(axes.get(a.letter, a) for a in content.axes))
    is_default = (
        settings.keys() <= {"mode", "loop"} and settings.get("mode", "grayscale") == "grayscale"
    )
    # `with_details` leaves out each entry that is None.
    return content.with_details(
        {
            Detail.CHANNEL_NAMES: names,
            Detail.SLICE_LABELS: None if names else labels,
            Detail.IMAGEJ_SETTINGS: None if is_default else settings,
            "selections and overlays": drawings or None,
        }
    )


def _channel_names(content: Content, labels: list[str]) -> list[str] | None:
    """Return the channels' names if the planes' `labels` only repeat those, and otherwise None."""
    if "C" not in content.letters or not labels:
        return None
    names = labels[: content.array.shape[content.letters.index("C")]]
    return names if labels == names * (len(labels) // len(names)) else None


def can_hold(content: Content) -> bool:
    """Tell whether ImageJ has these axes and this type."""
    letters, dtype = content.letters, dtype_of(content.array)
    if len(set(letters)) < len(letters) or not {"Y", "X"} <= set(letters) <= set(ORDER):
        return False
    if "S" in letters:
        samples = content.array.shape[letters.index("S")]
        return content.colours.model == Model.RGB and samples == 3 and dtype == np.uint8
    return dtype.name in ("uint8", "uint16", "int16", "float32")


def settings_for(content: Content, unwritten: Unwritten) -> Arguments:
    """Return arguments of `tifffile.imwrite`, for a content whose axes are in ORDER.

    The metadata that they store are removed from `unwritten`.
    """
    axes = {axis.letter: axis for axis in content.axes}
    metadata = {**unwritten.pop(Detail.IMAGEJ_SETTINGS, {}), "axes": content.letters}
    settings: Arguments = {"imagej": True, "metadata": metadata}
    unit = axes["X"].unit
    steps = {letter: axes[letter].step_in(unit) for letter in SPACE if letter in axes}
    if steps["X"] and steps["Y"]:
        settings["resolution"] = 1 / steps["X"], 1 / steps["Y"]
        metadata["unit"] = _ASCII_UNITS.get(unit or "", unit or "pixel")
        for letter, step in steps.items():
            if step and (offset := axes[letter].offset):
                metadata[f"{letter.lower()}origin"] = -offset / (axes[letter].step or 1)
        if steps.get("Z"):
            metadata["spacing"] = steps["Z"]
        if all(steps.values()):
            unwritten.mark_stored(Unwritten.VOXEL_SIZE, Unwritten.OFFSET)
    if TIME in axes and axes[TIME].step and (time_unit := axes[TIME].unit):
        metadata |= {"finterval": axes[TIME].step, "tunit": _ASCII_UNITS.get(time_unit, time_unit)}
        unwritten.mark_stored(Unwritten.TIME_STEP)
    planes = int(np.prod(content.array.shape[: content.letters.index("Y")]))
    if len(unwritten.get(Detail.SLICE_LABELS, ())) == planes:
        metadata["Labels"] = unwritten.pop(Detail.SLICE_LABELS)
    elif names := unwritten.pop(Detail.CHANNEL_NAMES, None):
        metadata["Labels"] = names * (planes // len(names))
    return settings
