"""An array from a file, with all that the file knew of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.arrays import Array
from .._base.errors import warn

# Axes go by tifffile's letters. Those that are not of space or unknown are carried along.
UNKNOWN, TIME, CHANNEL, SAMPLES = "Q", "T", "C", "S"
SPACE = "ZYX"
_INTERPOLATED = SPACE + UNKNOWN + "I"


class Axis(NamedTuple):
    letter: str = UNKNOWN
    step: float | None = None  # from one sample to the next
    unit: str | None = None  # a symbol of units.py, or the file's own word
    offset: float | None = None  # of the first sample's centre, if the file places it
    name: str | None = None  # in a Zarr store

    @property
    def is_carried(self) -> bool:
        return self.letter not in _INTERPOLATED


class Model(Enum):
    """What the leading samples of a pixel mean."""

    GREY = auto()
    INVERTED_GREY = auto()
    RGB = auto()
    CMYK = auto()

    @property
    def samples(self) -> int:
        return {Model.RGB: 3, Model.CMYK: 4}.get(self, 1)


class Colours(NamedTuple):
    model: Model = Model.GREY
    alpha: int | None = None  # its place among the samples
    premultiplied: bool = False
    palette: np.ndarray | None = None  # (entries, 3 or 4), if the values are indices
    bits: int | None = None  # if fewer than the type has


class Detail(StrEnum):
    """Each is worded as the warning of its loss has it."""

    PROFILE = "colour profile"
    COLOUR_SPACE = "gamma and primaries"
    COLOUR_TABLE = "colour table"
    EXIF = "EXIF data"
    XMP = "XMP data"
    TEXT = "text"
    TAGS = "descriptive tags"
    ATTRIBUTES = "attributes"
    NAME = "image name"
    DATE = "acquisition date"
    CHANNEL_NAMES = "channel names"
    FILL_VALUE = "fill value"
    OME_CHANNELS = "channel settings"
    OME_RENDERING = "display settings of OME-Zarr"
    IMAGEJ_SETTINGS = "settings of ImageJ"
    SLICE_LABELS = "slice labels"
    PYRAMID = "pyramid"
    LABEL_PROPERTIES = "labels' colours and properties"
    LABEL_IMAGES = "label images"


class Reading(NamedTuple):
    """What a reader should know of the job."""

    labels: bool = False  # palettes stay, and values stay indices
    keeps_cmyk: bool = False


@dataclass(frozen=True)
class Content:
    array: Array
    axes: tuple[Axis, ...]
    colours: Colours = Colours()  # noqa: RUF009 (a tuple)
    # A key that is no Detail names something that no writer can store.
    details: Mapping[str, Any] = field(default_factory=dict)
    storage: object = None  # its format's own type: compression, chunks, version

    @classmethod
    def bare(cls, array: Array) -> Self:
        return cls(array, (Axis(),) * array.ndim)

    @property
    def letters(self) -> str:
        return "".join(axis.letter for axis in self.axes)

    @property
    def channel_axes(self) -> tuple[int, ...]:
        return tuple(place for place, axis in enumerate(self.axes) if axis.is_carried)

    def with_letters(self, letters: str) -> Self:
        axes = (a._replace(letter=letter) for a, letter in zip(self.axes, letters, strict=True))
        return replace(self, axes=tuple(axes))

    def with_details(self, details: Mapping[str, Any]) -> Self:
        """An entry of None is taken out."""
        merged = {**self.details, **details}
        return replace(self, details={k: v for k, v in merged.items() if v is not None})

    def arranged(self, places: Iterable[int]) -> Self:
        """With these axes in this order. Any other must have one sample."""
        kept = list(places)
        dropped = [place for place in range(len(self.axes)) if place not in kept]
        array = np.transpose(self.array, dropped + kept)[(0,) * len(dropped)]  # type: ignore[call-overload]
        return replace(self, array=array, axes=tuple(self.axes[place] for place in kept))


class Unwritten(dict[str, Any]):
    """What describes a content. A writer takes out what it stores, and the rest is told."""

    VOXEL_SIZE, TIME_STEP, OFFSET = "physical size", "time step", "offset"
    PALETTE, MODEL = "palette", "meaning of the colours"

    def __init__(self, content: Content) -> None:
        stepped = {axis.letter for axis in content.axes if axis.step}
        colours = content.colours
        present = {
            self.VOXEL_SIZE: not stepped.isdisjoint(SPACE),
            self.TIME_STEP: TIME in stepped,
            self.OFFSET: any(axis.offset for axis in content.axes),
            self.PALETTE: colours.palette is not None,
            self.MODEL: colours.premultiplied or colours.model in (Model.INVERTED_GREY, Model.CMYK),
        }
        super().__init__({name: True for name in present if present[name]}, **content.details)

    def stored(self, *names: str) -> None:
        for name in names:
            self.pop(name, None)

    def tell(self, path: Path) -> None:
        if self:
            warn(f"{path.name} is written without the input's {', '.join(self)}")
