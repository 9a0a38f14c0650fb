"""This module knows the units of length and time, and how each format spells them.

Readers turn a file's word into a symbol, such as "µm", which is what an `Axis` holds.
"""

from typing import NamedTuple


class _Unit(NamedTuple):
    """The size of a unit, and its other names."""

    size: float  # in metres or seconds
    name: str  # OME-Zarr's
    spellings: tuple[str, ...] = ()


# By the symbols of OME-TIFF.
_UNITS = {
    "pm": _Unit(1e-12, "picometer"),
    "Å": _Unit(1e-10, "angstrom", ("\\u00c5", "\\u212b", "\N{ANGSTROM SIGN}")),
    "nm": _Unit(1e-9, "nanometer"),
    "µm": _Unit(1e-6, "micrometer", ("um", "micron", "\\u00b5m", "\N{GREEK SMALL LETTER MU}m")),
    "mm": _Unit(1e-3, "millimeter"),
    "cm": _Unit(1e-2, "centimeter"),
    "in": _Unit(0.0254, "inch", ("inches",)),
    "m": _Unit(1, "meter"),
    "km": _Unit(1e3, "kilometer"),
    "ns": _Unit(1e-9, "nanosecond"),
    "µs": _Unit(1e-6, "microsecond", ("us", "usec")),
    "ms": _Unit(1e-3, "millisecond", ("msec",)),
    "s": _Unit(1, "second", ("sec",)),
    "min": _Unit(60, "minute"),
    "h": _Unit(3600, "hour", ("hr",)),
    "d": _Unit(86400, "day"),
}
_TIMES = ("ns", "µs", "ms", "s", "min", "h", "d")
MILLIMETRES_PER_INCH = 25.4


def symbol_of(word: str | None) -> str | None:
    """Return a unit's symbol, None for pixels or no unit, and an unknown word as it is."""
    if not word or word.lower() in ("pixel", "pixels"):
        return None
    plain = word.lower().replace("metre", "meter")
    for symbol, unit in _UNITS.items():
        names = (unit.name, *(spelling.lower() for spelling in unit.spellings))
        if word == symbol or plain in names or plain.removesuffix("s") in names:
            return symbol
    return word


def is_known(symbol: str | None) -> bool:
    """Tell whether a symbol is that of a unit which can be converted."""
    return symbol in _UNITS


def long_name(symbol: str) -> str:
    """Return OME-Zarr's name of a unit, or the symbol itself if it is not known."""
    return _UNITS[symbol].name if symbol in _UNITS else symbol


def converted_length(length: float, old: str | None, new: str | None) -> float | None:
    """Return a length or a time in another unit, or None if the two do not convert.

    Equal units always do. Otherwise both must be known, and both be lengths or both times.
    """
    if old == new:
        return length
    if old in _UNITS and new in _UNITS and (old in _TIMES) == (new in _TIMES):
        return length * _UNITS[old].size / _UNITS[new].size
    return None
