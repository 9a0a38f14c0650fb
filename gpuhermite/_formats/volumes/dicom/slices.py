"""This module splits one DICOM file into slices, each with its position in LPS millimetres.

It knows single frames, enhanced multi-frame files, RT doses and Siemens mosaics. A `Slice` also
gives the attributes by which `stacking.py` tells apart images that lie in one place.

LPS has its axes toward the patient's left, posterior and superior.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydicom import Dataset

from . import classes
from .files import Header, entries

_SIEMENS_B_VALUE = (0x0019, 0x100C)


class Plane(NamedTuple):
    """The orientation, pixel spacing and size that all slices of a volume share."""

    directions: tuple[float, ...]  # of a row, and of a column
    spacing: tuple[float, ...]  # along them
    shape: tuple[int, int]  # columns, rows

    @property
    def axes(self) -> np.ndarray:
        """The unit vectors along a row and along a column, as the rows of a (2, 3) array."""
        return np.reshape(self.directions, (2, 3))

    def is_like(self, other: "Plane") -> bool:
        """Tell whether two planes are equal but for rounding."""
        return self == other or (
            self.shape == other.shape
            and np.allclose(self.directions, other.directions, atol=1e-3)
            and np.allclose(self.spacing, other.spacing, 1e-3)
        )


class Contrast(NamedTuple):
    """The MR parameters of a slice, in the order in which they sort. An absent one is empty."""

    echo_time: tuple[float, ...]
    effective_echo_time: tuple[float, ...]
    inversion_time: tuple[float, ...]
    flip_angle: tuple[float, ...]
    b_value: tuple[float, ...]
    gradient: tuple[float, ...]
    siemens_b_value: tuple[float, ...]

    @property
    def echo(self) -> tuple[tuple[float, ...], ...]:
        """The parameters that tell echoes apart."""
        return self.echo_time, self.effective_echo_time

    @property
    def diffusion(self) -> tuple[tuple[float, ...], ...]:
        """The parameters that tell diffusion weightings apart."""
        return self.b_value, self.gradient, self.siemens_b_value


class Slice(NamedTuple):
    """One 2-D image of a file: the whole of it, a frame, or a tile of a mosaic."""

    header: Header
    places: list[Dataset]  # where its elements are looked for, in turn
    frame: int  # in its file
    tile: tuple[int, int] | None  # its first row and column in a mosaic
    position: np.ndarray  # of its first pixel's centre
    plane: Plane

    def numbers(self, keyword: str) -> tuple[float, ...]:
        """Return an element's values as numbers, or an empty tuple if it is absent."""
        return _numbers(self.header, self.places, keyword)

    def number(self, keyword: str, default: float = 0.0) -> float:
        """Return an element's first value, or `default` if it is absent."""
        return (*self.numbers(keyword), default)[0]

    def words(self, keyword: str) -> tuple[str, ...]:
        """Return an element's values as text, or an empty tuple if it is absent."""
        return next(filter(None, (entries(place, keyword) for place in self.places)), ())

    @property
    def name(self) -> str:
        """The slice's file for messages, with its frame if the file has several."""
        is_one_of_several = self.number("NumberOfFrames") > 1
        return f"{self.header.path}{f' (frame {self.frame + 1})' if is_one_of_several else ''}"

    @property
    def thickness(self) -> float:
        """The stated spacing between slices in mm, or else their thickness, or else 1."""
        return abs(self.number("SpacingBetweenSlices") or self.number("SliceThickness") or 1)

    @property
    def scale(self) -> tuple[float, float]:
        """The slope and the intercept from stored values to real-world ones."""
        dose = self.number("DoseGridScaling", 1)
        return dose * self.number("RescaleSlope", 1), self.number("RescaleIntercept")

    @property
    def kind(self) -> tuple[object, ...]:
        """The echo, complex component and image type. No volume mixes slices that differ here."""
        types = self.words("FrameType") or self.words("ImageType")
        return self.numbers("EchoNumbers"), self.words("ComplexImageComponent"), types[2:]

    @property
    def contrast(self) -> Contrast:
        """The MR parameters that tell this slice from others in the same place."""
        return Contrast(
            self.numbers("EchoTime"),
            self.numbers("EffectiveEchoTime"),
            self.numbers("InversionTime"),
            self.numbers("FlipAngle"),
            self.numbers("DiffusionBValue"),
            self.numbers("DiffusionGradientOrientation"),
            _siemens_b_value(self.header.dataset),
        )


class Unplaced(ValueError):
    """An image that is no slice of a volume, such as a screen capture."""


def _siemens_b_value(dataset: Dataset) -> tuple[float, ...]:
    """Return a 1-tuple of the b-value in Siemens' private element, or () if there is none."""
    if "SIEMENS" not in str(dataset.get("Manufacturer")).upper():
        return ()
    element = dataset.get(_SIEMENS_B_VALUE)
    if element is None or element.VR != "IS" or element.VM != 1:
        return ()
    return (float(element.value),)


def _numbers(header: Header, places: list[Dataset], keyword: str) -> tuple[float, ...]:
    """Return an element's numbers from the first dataset that has it, or an empty tuple.

    `header` is the file's, and only names it in errors.
    """
    for place in places:
        if found := entries(place, keyword):
            try:
                return tuple(float(entry.replace(":", "")) for entry in found if entry.strip())
            except ValueError:
                raise ValueError(
                    f"{header.path} has {keyword} {found}, which is no number"
                ) from None
    return ()


def _items(group: Dataset) -> Iterator[Dataset]:
    """Yield a functional group and the first item of each of its standard sequences."""
    # Vendors' private groups repeat some standard elements, with other meanings.
    yield group
    for element in group:
        if element.VR == "SQ" and element.value and not element.is_private:
            yield element.value[0]
            if element.keyword == "MRDiffusionSequence":
                yield from _items(element.value[0])


def slices_of(header: Header) -> list[Slice]:
    """Return the slices of a file. Raise `Unplaced` if it is no part of a volume."""
    dataset, kind = header.dataset, header.storage_class
    if kind and kind not in classes.KNOWN:
        raise Unplaced(classes.refusal(header.path, kind))
    has_palette = entries(dataset, "PhotometricInterpretation") == ("PALETTE COLOR",)
    is_colour = has_palette and kind != classes.LABEL_MAP  # whose palette only colours its labels
    if is_colour or _numbers(header, [dataset], "SamplesPerPixel") > (1,):
        raise Unplaced(f"{header.path} is in colour")
    count = int((*_numbers(header, [dataset], "NumberOfFrames"), 1)[0])
    frames = dataset.get("PerFrameFunctionalGroupsSequence") or []
    shared = [
        item
        for group in dataset.get("SharedFunctionalGroupsSequence") or []
        for item in _items(group)
    ]
    if frames:
        if len(frames) != count:
            raise ValueError(f"{header.path} has {count} frames, and describes {len(frames)}")
        return [
            _slice(header, [*_items(frame), *shared, dataset], number)
            for number, frame in enumerate(frames)
        ]
    first = _slice(
        header, [*shared, dataset, *(dataset.get("DetectorInformationSequence") or [])[:1]], 0
    )
    if "MOSAIC" in first.words("ImageType"):
        return _tiles(first)
    return [first] if count == 1 else _slices_along_normal(first, count)


def _slice(header: Header, places: list[Dataset], frame: int) -> Slice:
    """Return the slice that these datasets describe. Raise `Unplaced` if they lack its place."""

    def required(keyword: str, count: int) -> tuple[float, ...]:
        """Return an element's numbers. Raise `Unplaced` unless there are `count` of them."""
        if len(found := _numbers(header, places, keyword)) != count:
            raise Unplaced(f"{header.path} has no {keyword}, so its place in space is unknown")
        return found

    shape = int(required("Columns", 1)[0]), int(required("Rows", 1)[0])
    position = np.array(required("ImagePositionPatient", 3))
    plane = Plane(required("ImageOrientationPatient", 6), required("PixelSpacing", 2)[::-1], shape)
    return Slice(header, places, frame, None, position, plane)


def _slices_along_normal(first: Slice, count: int) -> list[Slice]:
    """Return `count` slices along the normal of the first, by its offsets or its spacing.

    Doses, and the reconstructions of nuclear medicine, give a position only for that frame.
    """
    if offsets := first.numbers("GridFrameOffsetVector"):
        # They start at 0, or else at the first frame's own height.
        heights = np.subtract(offsets, offsets[0])
    elif first.number("NumberOfSlices") == count and first.number("SpacingBetweenSlices"):
        heights = np.arange(count) * first.number("SpacingBetweenSlices")
    else:
        raise Unplaced(f"{first.header.path} has frames without positions")
    if len(heights) != count:
        raise ValueError(f"{first.header.path} has {count} frames, and {len(heights)} offsets")
    normal = np.cross(*first.plane.axes)
    return [
        first._replace(frame=k, position=first.position + height * normal)
        for k, height in enumerate(heights)
    ]


def _tiles(mosaic: Slice) -> list[Slice]:
    """Return the slices of a mosaic, each with its own position.

    Siemens lays a volume's slices side by side, and states the place of that whole picture.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it calls all of its DICOM readers experimental
        from nibabel.nicom import csareader

    private = csareader.get_csa_header(mosaic.header.dataset)
    count = private and csareader.get_n_mosaic(private)
    normal = private and csareader.get_slice_normal(private)
    if not count or normal is None:
        raise ValueError(
            f"{mosaic.header.path} is a mosaic without Siemens' private header, which says how to "
            "cut it: export it again with that"
        )
    across, plane = math.ceil(math.sqrt(count)), mosaic.plane
    width, height = (length // across for length in plane.shape)
    corner = (
        mosaic.position
        + (np.subtract(plane.shape, (width, height)) / 2 * plane.spacing) @ plane.axes
    )
    exact = np.cross(*plane.axes)
    step = exact * np.sign(exact @ normal) * mosaic.thickness
    return [
        mosaic._replace(
            tile=(k // across * height, k % across * width),
            position=corner + k * step,
            plane=plane._replace(shape=(width, height)),
        )
        for k in range(count)
    ]
