"""Boundary modes, and what each of them means for the code that plans a job.

Where a mode moves a position, and which sample it reads there, is in kernels/core/boundary.h.
"""

from enum import Enum, StrEnum, auto
from typing import NamedTuple


class Continuation(Enum):
    """Which samples stand past the ends of an axis, for the filters that reach there."""

    CVAL = auto()
    OUTER_SAMPLE = auto()
    MIRRORED_AT_SAMPLES = auto()
    MIRRORED_AT_EDGES = auto()
    REPEATED = auto()


class Mode(StrEnum):
    """What an input is taken to be outside its samples."""

    CONSTANT = "constant"
    GRID_CONSTANT = "grid-constant"
    NEAREST = "nearest"
    MIRROR = "mirror"
    REFLECT = "reflect"
    WRAP = "wrap"
    GRID_WRAP = "grid-wrap"

    @property
    def continuation(self) -> Continuation:
        """The samples that stand past the ends."""
        return _TRAITS[self].continuation

    @property
    def example(self) -> str:
        """What becomes of the samples 1 2 3, for docstrings."""
        return _TRAITS[self].example

    @property
    def cuts_off(self) -> bool:
        """Whether every position outside the outermost samples gives `cval`."""
        return _TRAITS[self].cuts_off

    @property
    def is_periodic(self) -> bool:
        """Whether a position that leaves one end comes back in at the other."""
        return _TRAITS[self].is_periodic

    @property
    def edge_aligned(self) -> "Mode":
        """The most similar mode that still interpolates in the outer half of each edge pixel."""
        return _TRAITS[self].edge_aligned or self

    @property
    def pads_with_cval(self) -> bool:
        """Whether `cval` continues the samples, and so blends with the outer ones."""
        return self.continuation is Continuation.CVAL

    @property
    def gives_cval(self) -> bool:
        """Whether positions far outside give `cval`."""
        return self.cuts_off or self.pads_with_cval

    @property
    def levels_off(self) -> bool:
        """Whether one value continues the samples at each end. Otherwise the axis recurs."""
        return self.continuation in (Continuation.CVAL, Continuation.OUTER_SAMPLE)

    @property
    def recurs_at_edges(self) -> bool:
        """Whether the axis recurs beyond its pixels' outer edges, not its outermost samples."""
        return self.continuation in (Continuation.MIRRORED_AT_EDGES, Continuation.REPEATED)

    @property
    def continuing(self) -> "Mode":
        """The mode whose positions outside read the samples that continue this one."""
        return _PLAIN_MODES[self.continuation]


class _Traits(NamedTuple):
    """The facts about one mode, which the properties of `Mode` of the same names describe."""

    continuation: Continuation
    example: str
    cuts_off: bool = False
    is_periodic: bool = False
    edge_aligned: Mode | None = None  # None where the mode is that itself


_TRAITS = {
    Mode.CONSTANT: _Traits(
        Continuation.MIRRORED_AT_SAMPLES,
        "cval outside the outermost samples",
        cuts_off=True,
        edge_aligned=Mode.GRID_CONSTANT,
    ),
    Mode.GRID_CONSTANT: _Traits(Continuation.CVAL, "c c | 1 2 3 | c c"),
    Mode.NEAREST: _Traits(Continuation.OUTER_SAMPLE, "1 1 | 1 2 3 | 3 3"),
    Mode.MIRROR: _Traits(Continuation.MIRRORED_AT_SAMPLES, "3 2 | 1 2 3 | 2 1"),
    Mode.REFLECT: _Traits(
        Continuation.MIRRORED_AT_EDGES, "2 1 | 1 2 3 | 3 2    (also 'grid-mirror')"
    ),
    Mode.WRAP: _Traits(
        Continuation.MIRRORED_AT_SAMPLES,
        "periodic, with the first and last sample in one place",
        is_periodic=True,
        edge_aligned=Mode.GRID_WRAP,
    ),
    Mode.GRID_WRAP: _Traits(Continuation.REPEATED, "2 3 | 1 2 3 | 1 2", is_periodic=True),
}

# For each continuation, the mode that does nothing more than continue the samples in that way.
_PLAIN_MODES = {
    traits.continuation: mode for mode, traits in _TRAITS.items() if traits.edge_aligned is None
}


class Extension(NamedTuple):
    """A boundary mode with its `cval`: all that decides how an axis continues past its ends."""

    mode: Mode
    cval: float = 0.0
