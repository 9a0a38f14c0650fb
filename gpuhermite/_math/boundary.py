"""Boundary modes, and the part of an axis that is in memory."""

from enum import StrEnum
from typing import NamedTuple, TypeAlias

_BEYOND_ANY_MARGIN = 1 << 20


class Mode(StrEnum):
    CONSTANT = "constant"
    GRID_CONSTANT = "grid-constant"
    NEAREST = "nearest"
    MIRROR = "mirror"
    REFLECT = "reflect"
    WRAP = "wrap"
    GRID_WRAP = "grid-wrap"


class Extension(NamedTuple):
    """How an axis continues past its ends."""

    mode: Mode
    cval: float = 0.0


class Region(NamedTuple):
    """The part of an axis that is in memory, where that is not all of it."""

    length: int  # of the whole axis
    start: int
    first_cell: int  # every point of the job falls in this range
    last_cell: int
    stored: int  # the samples from `start` on, wrapping round the end


Regions: TypeAlias = tuple[Region, ...]


def whole_region(length: int) -> Region:
    # Back ends narrow the range of cells to what the mode allows.
    return Region(length, 0, -_BEYOND_ANY_MARGIN, length + _BEYOND_ANY_MARGIN, length)
