"""A DICOM series as a volume, from the true position of each slice."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._base.errors import warn
from ...._interpolation import shift
from ...._math.grid import check_affine
from ...content import Content
from ...interface import Reading
from ..images import LPS_TO_RAS, content_of, in_scanner_space
from .files import Header, entries, find_headers
from .pixels import read_pixels
from .slices import Slice, Unplaced, slices_of
from .stacking import ROUNDING, Stacks, fit_steps, in_one_plane, stack, without_copies


class Series(NamedTuple):
    path: Path
    uid: str
    headers: list[Header]

    @property
    def number(self) -> str:
        return "".join(entries(self.headers[0].dataset, "SeriesNumber")).strip()

    @property
    def summary(self) -> str:
        description = self.headers[0].dataset.get("SeriesDescription", "")
        parts = [f"number {self.number}", repr(description), f"{len(self.headers)} files"]
        for keyword, name in (("EchoNumbers", "echoes"), ("AcquisitionNumber", "acquisitions")):
            found = {
                int(float(entry))
                for header in self.headers
                for entry in entries(header.dataset, keyword)
            }
            parts += (
                [f"{len(found)} {name} from {min(found)} to {max(found)}"] if len(found) > 1 else []
            )
        return ", ".join([*parts, f"UID {self.uid}"])


def find_series(path: Path) -> list[Series]:
    found = defaultdict(list)
    for header in find_headers(path):
        found["".join(entries(header.dataset, "SeriesInstanceUID"))].append(header)
    if not found:
        raise ValueError(
            f"{path} is not a known kind of volume: no NIfTI, MGZ, MINC, NRRD, MetaImage or DICOM "
            "image"
        )
    return [Series(path, uid, headers) for uid, headers in found.items()]


def read(path: Path, reading: Reading) -> Content:
    """Read the one series of a file or a folder, or the one that is chosen."""
    found = find_series(path)
    chosen = [
        s for s in found if reading.series is None or str(reading.series) in (s.uid, s.number)
    ]
    if len(chosen) != 1:
        listing = "; ".join(series.summary for series in found)
        raise ValueError(
            f"{path} holds {len(found)} series: {listing}. Choose one by its number or UID, with "
            f"`{reading.series_argument}`"
        )
    return volume_of(chosen[0], reading)


def volume_of(series: Series, reading: Reading) -> Content:
    path = series.path
    slices = in_one_plane(without_copies(_chosen(_placed_slices(series), reading, path)), path)
    plane = slices[0].plane
    normal = np.cross(*plane.axes)
    if not 0.99 < np.linalg.norm(normal) < 1.01 or min(plane.spacing) <= 0:
        raise ValueError(
            f"{slices[0].header.path} has an impossible ImageOrientationPatient or PixelSpacing"
        )
    stacks = stack(slices, normal, path)
    positions = np.array([group[0].position for group in stacks])
    step, depths = fit_steps(positions, normal, slices[0].thickness, path)
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [*(plane.axes * np.array(plane.spacing)[:, None]), step, positions[0]]
    )

    data = np.broadcast_to(np.float32(0), (len(stacks[0]), len(stacks), *plane.shape[::-1]))
    if reading.with_pixels:
        data = read_pixels(stacks)
        # Slices that lie beside the line from the first to the last move onto it.
        beside = (positions - positions[0] - np.outer(depths, step)) @ plane.axes.T / plane.spacing
        for k in np.flatnonzero(np.abs(beside).max(axis=1) > ROUNDING):
            data[:, k] = shift(data[:, k], beside[k, ::-1], mode="nearest", channel_axis=0)
    image = in_scanner_space(
        (data if len(data) > 1 else data[0]).T, check_affine(LPS_TO_RAS @ affine, str(path))
    )
    if seconds := _repetition_seconds(stacks):
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = seconds
    even = (
        len(depths) == round(depths[-1]) + 1
        and np.abs(depths - np.arange(len(depths))).max() < ROUNDING
    )
    content = content_of(image, str(path), reading, None if even else depths)
    return replace(content, files=tuple(header.path for header in series.headers))


def _placed_slices(series: Series) -> list[Slice]:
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
    """Enhanced files do not number their echoes, which then count from 1 by their times."""
    times = (
        sorted({each.number("EffectiveEchoTime") for each in slices})
        if reading.echo is not None
        else []
    )
    for name, wanted, number_of in (
        (
            "echo",
            reading.echo,
            lambda s: s.number("EchoNumbers") or times.index(s.number("EffectiveEchoTime")) + 1,
        ),
        ("acquisition", reading.acquisition, lambda s: s.number("AcquisitionNumber")),
    ):
        if wanted is not None:
            numbers = list(map(number_of, slices))
            if not (
                slices := [
                    each for each, number in zip(slices, numbers, strict=True) if number == wanted
                ]
            ):
                raise ValueError(
                    f"{path} has no {name} {wanted}, only "
                    f"{', '.join(f'{n:g}' for n in sorted(set(numbers)))}"
                )
    return slices


def _repetition_seconds(stacks: Stacks) -> float:
    """The step of the fourth axis, unless that runs through echoes or other kinds of image."""
    if (
        len({each.kind for each in stacks[0]}) > 1
        or len({each.contrast[:2] for each in stacks[0]}) > 1
    ):
        warn(
            f"the {len(stacks[0])} volumes differ in echo or kind of image, and are sorted by "
            "that, then by time"
        )
        return 0
    return stacks[0][0].number("RepetitionTime") / 1000
