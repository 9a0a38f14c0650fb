"""This package reads a DICOM series as a volume, from the true position of each slice.

`files.py` finds the headers, `slices.py` places their frames, `stacking.py` sorts those into
volumes, and `pixels.py` decodes them. This module joins these steps. Positions are in DICOM's LPS
millimetres until `_placed_image` converts them to RAS.

RAS has its axes toward the patient's right, anterior and superior, and LPS negates the first two. A
`Content` is an opened image: its samples, axes and metadata.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._base.dtypes import FLOAT32
from ...._base.errors import warn
from ...._interpolation import shift
from ...._math.grid import check_affine
from ...content import TIME, Axis, Content, Detail, Meaning
from ...interface import Reading
from ..images import (
    LPS_TO_RAS,
    Image,
    blank,
    content_of,
    in_scanner_space,
    set_time_axis,
    set_value_unit,
)
from ..intents import LABELS
from . import classes
from .files import Header, entries, find_headers
from .pixels import read_pixels
from .segments import is_segmentation, read_segments
from .slices import Slice, Unplaced, slices_of
from .stacking import ROUNDING, Stacks, fit_steps, in_one_plane, stack, without_copies
from .times import seconds_between_volumes
from .values import quantity_of, unit_of_values


class Series(NamedTuple):
    """The headers of the files under `path` that share one SeriesInstanceUID."""

    path: Path
    uid: str
    headers: list[Header]

    @property
    def number(self) -> str:
        """The SeriesNumber as text, which is empty if there is none."""
        return "".join(entries(self.headers[0].dataset, "SeriesNumber")).strip()

    @property
    def summary(self) -> str:
        """A line that lets a user tell this series from the others."""
        description = self.headers[0].dataset.get("SeriesDescription", "")
        parts = [f"number {self.number}", repr(description), f"{len(self.headers)} files"]
        for keyword, name in (("EchoNumbers", "echoes"), ("AcquisitionNumber", "acquisitions")):
            found = {
                int(float(entry))
                for header in self.headers
                for entry in entries(header.dataset, keyword)
            }
            if len(found) > 1:
                parts.append(f"{len(found)} {name} from {min(found)} to {max(found)}")
        return ", ".join([*parts, f"UID {self.uid}"])


def find_series(path: Path) -> list[Series]:
    """Return the series of images in a file, a folder or a DICOMDIR."""
    found, others = defaultdict(list), []
    for header in find_headers(path):
        if header.has_image:
            found["".join(entries(header.dataset, "SeriesInstanceUID"))].append(header)
        elif header.storage_class != classes.DIRECTORY:
            others.append(header)
    if others and not found:
        raise ValueError(classes.refusal(others[0].path, others[0].storage_class))
    if not found:
        raise ValueError(
            f"{path} is not a known kind of volume: no NIfTI, MGZ, MINC, NRRD, MetaImage or DICOM "
            "image"
        )
    return [Series(path, uid, headers) for uid, headers in found.items()]


def read(path: Path, reading: Reading) -> Content:
    """Return the only series of a file or a folder, or the one that `reading` chooses."""
    found = find_series(path)
    chosen = [
        s for s in found if reading.series is None or str(reading.series) in (s.uid, s.number)
    ]
    if len(chosen) != 1:
        listing = "; ".join(series.summary for series in chosen or found)
        if chosen and reading.series is not None:
            raise ValueError(
                f"{path} holds {len(chosen)} series of the number {reading.series}: {listing}. "
                f"Choose one by its UID, with `{reading.series_argument}`"
            )
        raise ValueError(
            f"{path} holds {len(found)} series: {listing}. Choose one by its number or UID, with "
            f"`{reading.series_argument}`"
        )
    return volume_of(chosen[0], reading)


def volume_of(series: Series, reading: Reading) -> Content:
    """Return a series as one volume, or as a volume for each of its times, echoes or segments."""
    path = series.path
    slices = in_one_plane(without_copies(_chosen(_placed_slices(series), reading, path)), path)
    plane = slices[0].plane
    normal = np.cross(*plane.axes)
    if not 0.99 < np.linalg.norm(normal) < 1.01 or min(plane.spacing) <= 0:
        raise ValueError(
            f"{slices[0].header.path} has an impossible ImageOrientationPatient or PixelSpacing"
        )
    details: dict[str, object] = {}
    meaning = None
    if is_segmentation(slices[0]):
        data, positions, are_labels, keys = read_segments(slices, normal)
        image, depths = _placed_image(data, positions, slices[0], path, are_labels)
        image.header["intent_code"] = LABELS if are_labels else 0
        details[Detail.ITK_KEYS] = keys or None
        meaning = Meaning.LABELS if are_labels else Meaning.FRACTIONS
    else:
        stacks = stack(slices, normal, path)
        shape = (len(stacks[0]), len(stacks), *plane.shape[::-1])
        data = read_pixels(stacks) if reading.with_pixels else blank(shape, FLOAT32)
        positions = np.array([group[0].position for group in stacks])
        image, depths = _placed_image(data, positions, slices[0], path, are_labels=False)
        if reading.with_pixels:
            _describe_values(image, stacks, path)
    content = content_of(image, str(path), reading, depths).with_details(details)
    return replace(
        content, marked_as=meaning, files=tuple(header.path for header in series.headers)
    )


def _placed_image(
    data: np.ndarray, positions: np.ndarray, first: Slice, path: Path, are_labels: bool
) -> tuple[Image, np.ndarray | None]:
    """Return a NIfTI image of samples (volumes, z, y, x), and the depths of its slices.

    The depths are positions on the image's third axis, or None if the slices are evenly spaced.
    `positions` are those of each slice's first pixel. `first` gives the plane and the thickness.
    Slices that lie off the stack's line are shifted onto it in `data`, as labels if `are_labels`.
    """
    plane = first.plane
    step, depths = fit_steps(positions, np.cross(*plane.axes), first.thickness, path)
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [*(plane.axes * np.array(plane.spacing)[:, None]), step, positions[0]]
    )
    # Slices that lie beside the line from the first to the last move onto it.
    beside = (positions - positions[0] - np.outer(depths, step)) @ plane.axes.T / plane.spacing
    if data.flags.writeable:  # otherwise it is a placeholder, as only the grid is wanted
        for k in np.flatnonzero(np.abs(beside).max(axis=1) > ROUNDING):
            data[:, k] = shift(
                data[:, k], beside[k, ::-1], mode="nearest", channel_axis=0, labels=are_labels
            )
    image = in_scanner_space(
        (data if len(data) > 1 else data[0]).T, check_affine(LPS_TO_RAS @ affine, str(path))
    )
    is_even = (
        len(depths) == round(depths[-1]) + 1
        and np.abs(depths - np.arange(len(depths))).max() < ROUNDING
    )
    return image, None if is_even else depths


def _describe_values(image: Image, stacks: Stacks, path: Path) -> None:
    """Give an image the unit of its values and the step of its fourth axis.

    `stacks` has a list for each position in space, with that position's slice of each volume.
    """
    volumes = stacks[0]
    quantities = {(each.kind, quantity_of(each)): each for each in volumes}
    units = list(dict.fromkeys(map(unit_of_values, quantities.values())))
    if len(units) == 1:
        set_value_unit(image, units[0])
    elif named := [unit for unit in units if unit]:
        warn(f"the volumes of {path} differ in their unit, which is left out: {', '.join(named)}")
    if len(volumes) > 1 and len({each.contrast.diffusion for each in volumes}) > 1:
        warn(f"the diffusion gradients of {path} are left out: dcm2niix writes their table")
    if len({(each.kind, each.contrast.echo) for each in volumes}) > 1:
        warn(
            f"the {len(volumes)} volumes differ in echo or kind of image, and are sorted by that, "
            "then by time"
        )
        return
    seconds = seconds_between_volumes(stacks, path)
    if seconds or len(volumes) > 1:
        set_time_axis(image, Axis(TIME, seconds, "s"))


def _placed_slices(series: Series) -> list[Slice]:
    """Return the slices of all files, with a warning for images that have no position."""
    slices, unplaced = [], []
    for header in series.headers:
        try:
            slices += slices_of(header)
        except Unplaced as error:
            unplaced.append(error)
    if not slices:
        raise unplaced[0]
    if unplaced:
        warn(f"{len(unplaced)} images of the series are left out: {unplaced[0]}")
    return slices


def _chosen(slices: list[Slice], reading: Reading, path: Path) -> list[Slice]:
    """Return the slices of the echo and of the acquisition that are asked for."""
    if reading.echo is not None:
        slices = _numbered(slices, _echo_numbers(slices), "echo", reading.echo, path)
    if reading.acquisition is not None:
        numbers = [each.number("AcquisitionNumber") for each in slices]
        slices = _numbered(slices, numbers, "acquisition", reading.acquisition, path)
    return slices


def _echo_numbers(slices: list[Slice]) -> list[float]:
    """Return the echo of each slice. Those that have no number count from 1 by their times."""
    times = [each.number("EffectiveEchoTime") or each.number("EchoTime") for each in slices]
    ranks = {time: rank for rank, time in enumerate(sorted(set(times)), start=1)}
    return [
        each.number("EchoNumbers") or ranks[time] for each, time in zip(slices, times, strict=True)
    ]


def _numbered(
    slices: list[Slice], numbers: list[float], name: str, wanted: int, path: Path
) -> list[Slice]:
    """Return the slices whose number is `wanted`. Raise ValueError if there are none.

    `numbers` has one for each slice, and `name` says in the error what they count.
    """
    if wanted not in numbers:
        present = ", ".join(f"{number:g}" for number in sorted(set(numbers)))
        raise ValueError(f"{path} has no {name} {wanted}, only {present}")
    return [each for each, number in zip(slices, numbers, strict=True) if number == wanted]
