"""This module defines `Content`, which describes what a file holds, whatever its format.

Readers return one, `gpuhermite.files` and `gpuhermite.medical` resample it, and writers store it.
Each of its axes is either a grid axis, which is interpolated, or a channel axis (channels, times,
or the samples of a pixel), which is not. Its "details" are metadata, such as a colour profile. Its
"world" is a medical volume's grid in RAS millimetres, whose axes point to the patient's right,
anterior and superior.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._base.arrays import Array, Shape, dtype_of
from .._math.grid import Grid
from .units import converted_length

# Axes go by tifffile's letters. Those of time, channels and colours are never interpolated.
UNKNOWN, TIME, CHANNEL, SAMPLES = "Q", "T", "C", "S"
SPACE = "ZYX"
_INTERPOLATED = SPACE + UNKNOWN + "I"  # I is tifffile's letter for a sequence of pages


class Axis(NamedTuple):
    """An axis of a file's array, with its kind and any calibration."""

    letter: str = UNKNOWN
    step: float | None = None  # from one sample to the next
    unit: str | None = None  # a symbol of units.py, or the file's own word
    offset: float | None = None  # of the first sample's centre, if the file places it
    name: str | None = None  # in a Zarr store

    @property
    def is_channel_axis(self) -> bool:
        """Whether it holds channels, times or the like, and so is not interpolated."""
        return self.letter not in _INTERPOLATED

    def step_in(self, unit: str | None) -> float | None:
        """Return the step in another unit, or None if there is no step or it does not convert."""
        return None if self.step is None else converted_length(self.step, self.unit, unit)


class Meaning(Enum):
    """The kind of quantity that the values stand for, which decides how they are resampled."""

    INTENSITIES = auto()
    LABELS = auto()
    FRACTIONS = auto()  # of each voxel, from 0 to 1, as in a probability map
    COLOURS = auto()
    VECTORS = auto()  # with two or three components in space
    TENSORS = auto()  # symmetric, in NIfTI's order: xx, yx, yy, zx, zy, zz


class Model(Enum):
    """The colour model, which says what the leading samples of a pixel mean."""

    GREY = auto()
    INVERTED_GREY = auto()
    RGB = auto()
    CMYK = auto()

    @property
    def samples(self) -> int:
        """The number of samples in a colour of this model, without alpha."""
        return {Model.RGB: 3, Model.CMYK: 4}.get(self, 1)


class Colours(NamedTuple):
    """A description of how the samples of a pixel make its colour."""

    model: Model = Model.GREY
    alpha: int | None = None  # its index among the samples
    premultiplied: bool = False
    palette: np.ndarray | None = None  # (entries, 3 or 4), if the values are indices
    bits: int | None = None  # if fewer than the type has


class Detail(StrEnum):
    """The kinds of metadata that a file may hold. Each value is its name in a warning of loss."""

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
    DESCRIPTION = "description"
    EXTENSIONS = "header extensions"
    INTENT = "intent"
    SEQUENCE = "flip angle, TE and TI"
    ITK_KEYS = "header keys"
    VALUE_UNIT = "unit of the values"
    GRADIENTS = "diffusion gradients"


# Each value is in the form that its reader and writers agree on. A key that is no Detail names
# something that no writer can store.
Details: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Content:
    """An image's samples, with their grid, their meaning and the metadata of their file."""

    array: Array  # which may be lazy: of Dask, or the `Volumes` of a medical file
    axes: tuple[Axis, ...]
    colours: Colours = Colours()  # noqa: RUF009 (a tuple)
    details: Details = field(default_factory=dict)
    storage: object = None  # its format's own type: compression, chunks, version or header
    marked_as: Meaning | None = None  # what the file itself says the values are
    # The place of a medical volume's first three axes. Other files only give steps and offsets.
    world: Grid | None = None
    # For unevenly spaced slices: where each lies on the third axis of `world`.
    depths: np.ndarray | None = None
    # For vectors and tensors: the matrix from their components to RAS, if that is known.
    frame: np.ndarray | None = None
    name: str = "the input"  # for messages
    files: tuple[Path, ...] = ()  # from which it was read, if those are several
    unread: tuple[str, ...] = ()  # the other images in them, in words

    @classmethod
    def bare(cls, array: Array) -> Self:
        """Return the content of which nothing is known but its samples."""
        return cls(array, (Axis(),) * array.ndim)

    @property
    def letters(self) -> str:
        """The letter of each axis."""
        return "".join(axis.letter for axis in self.axes)

    @property
    def channel_axes(self) -> tuple[int, ...]:
        """The indices of the axes that are not interpolated."""
        return tuple(place for place, axis in enumerate(self.axes) if axis.is_channel_axis)

    @property
    def grid_axes(self) -> tuple[Axis, ...]:
        """The axes that are interpolated."""
        return tuple(axis for axis in self.axes if not axis.is_channel_axis)

    @property
    def meaning(self) -> Meaning:
        """The meaning that the file states, or else colours or intensities by the pixel type."""
        if self.marked_as is not None:
            return self.marked_as
        has_colours = self.colours.model.samples > 1 or self.colours.palette is not None
        return Meaning.COLOURS if has_colours or dtype_of(self.array).names else Meaning.INTENSITIES

    @property
    def voxel_sizes(self) -> list[float | None]:
        """The step along each of `grid_axes` in the unit of the last, where the file gives one."""
        return [axis.step_in(self.grid_axes[-1].unit) for axis in self.grid_axes]

    @property
    def grid(self) -> Grid:
        """The grid of the samples. A step that is not known counts as 1, and an offset as 0."""
        if self.world is not None:
            return self.world
        lengths = zip(self.axes, self.array.shape, strict=True)
        shape = tuple(length for axis, length in lengths if not axis.is_channel_axis)
        sizes = [size or 1.0 for size in self.voxel_sizes]
        affine = np.diag([*sizes, 1.0])
        affine[:-1, -1] = [(axis.offset or 0) / (axis.step or 1) for axis in self.grid_axes]
        affine[:-1, -1] *= sizes
        return Grid(shape, affine, self.grid_axes[-1].unit if shape else None)

    def shape_on(self, grid: Grid) -> Shape:
        """Return the shape of the array on another grid."""
        lengths, pairs = iter(grid.shape), zip(self.axes, self.array.shape, strict=True)
        return tuple(length if axis.is_channel_axis else next(lengths) for axis, length in pairs)

    def on_grid(self, grid: Grid, array: Array) -> Self:
        """Return the content with new samples, on a grid whose axes run along those of its own.

        Only the axes' steps and offsets follow, so this is not for content that has a `world`.
        """
        old = self.grid
        scales = iter((grid.spacing / old.spacing).tolist())
        moves = iter(((grid.affine - old.affine)[:-1, -1] / old.spacing).tolist())
        axes = (a if a.is_channel_axis else _moved(a, next(scales), next(moves)) for a in self.axes)
        return replace(self, array=array, axes=tuple(axes))

    def with_letters(self, letters: str) -> Self:
        """Return the content with these letters for its axes. The samples do not move."""
        axes = (a._replace(letter=letter) for a, letter in zip(self.axes, letters, strict=True))
        return replace(self, axes=tuple(axes))

    def with_details(self, details: Details) -> Self:
        """Return the content with more details. An entry of None is taken out."""
        merged = {**self.details, **details}
        return replace(self, details={k: v for k, v in merged.items() if v is not None})

    def arranged(self, places: Iterable[int]) -> Self:
        """Return the content with these axes in this order. Any other must have length 1."""
        kept = list(places)
        dropped = [place for place in range(len(self.axes)) if place not in kept]
        array = np.transpose(self.array, dropped + kept)[(0,) * len(dropped)]  # type: ignore[call-overload]
        return replace(self, array=array, axes=tuple(self.axes[place] for place in kept))


def _moved(axis: Axis, scale: float, move: float) -> Axis:
    """Return the axis with its step times `scale`, and its offset `move` old steps later."""
    if axis.step is None:
        return axis
    step = float(f"{axis.step * scale:.15g}")  # 0.5, not 0.49999999999999994
    offset = None if axis.offset is None else axis.offset + move * axis.step
    return axis._replace(step=step, offset=offset)
