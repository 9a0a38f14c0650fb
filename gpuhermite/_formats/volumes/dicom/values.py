"""This module applies DICOM's real-world value mappings, and finds the unit of the values.

A mapping turns a range of stored numbers into a quantity, by a line or by a table.

A `Slice` (`slices.py`) is one 2-D image of a file, with its position and header elements.
"""

import numpy as np
from pydicom import Dataset

from ...._base.errors import warn
from .classes import PARAMETRIC_MAP
from .slices import Slice

_MAPPINGS = 0x00409096  # RealWorldValueMappingSequence
_NO_UNITS = ("", "US", "1", "NONE")  # of these, "US" is the standard's "unspecified"


def mappings_of(image: Slice) -> list[Dataset]:
    """Return the real-world mappings that apply, each to its own range of stored values.

    The list is empty for an image with a rescale slope or intercept of its own, which is applied
    instead, as on its scanner. A parametric map always uses its mappings.
    """
    items = _all_mappings(image)
    if image.header.storage_class != PARAMETRIC_MAP and image.scale != (1, 0):
        return []
    return [item for item in items if _is_same_quantity(item, items[0])]


def _is_same_quantity(mapping: Dataset, first: Dataset) -> bool:
    """Tell whether a mapping gives the same quantity as the first one.

    It does if it has the same label, or the same unit and a range that does not overlap.
    """
    (start, end), (first_start, first_end) = _range_of(mapping), _range_of(first)
    is_apart = start > first_end or end < first_start
    has_same_unit = _unit_of_mapping(mapping) == _unit_of_mapping(first)
    return mapping.get("LUTLabel") == first.get("LUTLabel") or (is_apart and has_same_unit)


def quantity_of(image: Slice) -> tuple[str, ...]:
    """Return the units of all of an image's mappings, to tell apart frames of other quantities."""
    return tuple(map(_unit_of_mapping, _all_mappings(image)))


def _all_mappings(image: Slice) -> list[Dataset]:
    """Return every real-world value mapping in an image's header, applied or not."""
    return next((list(place[_MAPPINGS].value) for place in image.places if _MAPPINGS in place), [])


def mapped(stored: np.ndarray, mappings: list[Dataset]) -> np.ndarray:
    """Return the real-world values. Those beyond every range follow the first mapping."""
    values = _by_mapping(stored, mappings[0])
    for mapping in mappings[1:]:
        first, last = _range_of(mapping)
        values = np.where(
            (stored >= first) & (stored <= last), _by_mapping(stored, mapping), values
        )
    return values


def _by_mapping(stored: np.ndarray, mapping: Dataset) -> np.ndarray:
    """Return stored values taken through one mapping's table, or its slope and intercept."""
    if "RealWorldValueLUTData" not in mapping:
        slope = np.float64(mapping.get("RealWorldValueSlope", 1))
        return stored * slope + mapping.get("RealWorldValueIntercept", 0)
    entries = stored.astype(int) - int(_range_of(mapping)[0])
    return np.take(mapping.RealWorldValueLUTData, entries, mode="clip")


def _range_of(mapping: Dataset) -> list[float]:
    """Return the first and the last stored value that a mapping is for."""
    keywords = "RealWorldValueFirstValueMapped", "RealWorldValueLastValueMapped"
    return [float(mapping.get(each, mapping.get(f"DoubleFloat{each}", 0))) for each in keywords]


def unit_of_values(image: Slice) -> str | None:
    """Return the unit of the image's values, or None if the header names none.

    Warn of each mapping that is not applied, unless it only repeats the image's rescale.
    """
    used, given = mappings_of(image), _all_mappings(image)
    for item in given:
        line = item.get("RealWorldValueSlope"), item.get("RealWorldValueIntercept")
        is_rescale = None not in line and np.allclose(line, image.scale, rtol=1e-4, atol=0)
        if item not in used and not is_rescale:
            warn(
                f"{image.header.path} also maps its values to {item.get('LUTLabel')!r}, in "
                f"{_unit_of_mapping(item) or 'no unit'}: that mapping is not applied"
            )
    names = [_unit_of_mapping(used[0])] if used else []
    if not used:
        names = ["".join(image.words(each)) for each in ("Units", "DoseUnits", "RescaleType")]
    return next((name for name in names if name not in _NO_UNITS), None)


def _unit_of_mapping(mapping: Dataset) -> str:
    """Return the code of a mapping's unit, or an empty string if it has none."""
    codes = mapping.get("MeasurementUnitsCodeSequence")
    return str(codes[0].get("CodeValue") or codes[0].get("LongCodeValue", "")) if codes else ""
