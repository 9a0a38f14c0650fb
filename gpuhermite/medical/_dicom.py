"""A DICOM series as a nibabel image, from the true position of each slice."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np

from .._base.errors import needs_extra, warn
from .._base.memory import empty
from .._interpolation import shift
from ._space import LPS_TO_RAS

with needs_extra("medical"):
    import pydicom
    from pydicom.pixels.utils import iter_pixels

_SCANNER = 1  # NIfTI's code for this space
# Scanners print positions with few digits: differences below this share of a voxel are rounding.
_ROUNDING = 0.02
_LARGE_GAP = 3  # times the usual spacing
_TIME_ORDER = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "AcquisitionNumber",
    "InstanceNumber",
)


class Slice(NamedTuple):
    path: Path
    frame: int  # in its file
    position: np.ndarray
    directions: np.ndarray  # of a row, and of a column
    spacing: np.ndarray  # along them
    shape: tuple[int, int]
    scale: tuple[float, float]  # slope and intercept
    thickness: float
    repetition_ms: float  # 0 if unknown
    time_order: tuple[float, ...]


def read_series(path: Path, series: str | int | None) -> tuple[Any, np.ndarray | None]:
    """The image, and the slices' places on its third axis if they are uneven."""
    headers = _choose_series(path, series)
    slices = [each for file, header in headers for each in _slices_of(file, header)]
    first = slices[0]
    for other in slices:
        alike = np.allclose(other.directions, first.directions, atol=1e-3)
        if not (
            alike and other.shape == first.shape and np.allclose(other.spacing, first.spacing, 1e-3)
        ):
            raise ValueError(
                f"{other.path} differs from {first.path} in orientation, size or spacing"
            )
    normal = np.cross(*first.directions)
    stacks = _stack(slices, normal, path)
    positions = np.array([stack[0].position for stack in stacks])
    step, depths = _fit_steps(positions, normal, first.thickness, path)

    affine = np.eye(4)
    affine[:3] = np.column_stack([*(first.directions * first.spacing[:, None]), step, positions[0]])
    data = _read_pixels(stacks)
    # Slices that lie beside the line from the first to the last move onto it.
    beside = (
        (positions - positions[0] - np.outer(depths, step)) @ first.directions.T / first.spacing
    )
    for k in np.flatnonzero(np.abs(beside).max(axis=1) > _ROUNDING):
        data[:, :, k] = shift(data[:, :, k], beside[k], mode="nearest", channel_axis=2)

    image = nibabel.Nifti1Image(data if data.shape[3] > 1 else data[..., 0], LPS_TO_RAS @ affine)
    image.header.set_xyzt_units("mm", "sec")
    image.set_sform(LPS_TO_RAS @ affine, _SCANNER)
    if np.linalg.norm(np.cross(step, normal)) < 1e-3 * np.linalg.norm(step):
        image.set_qform(LPS_TO_RAS @ affine, _SCANNER)
    if first.repetition_ms:
        image.header["pixdim"][4] = first.repetition_ms / 1000
    even = (
        len(depths) == round(depths[-1]) + 1
        and np.abs(depths - np.arange(len(depths))).max() < _ROUNDING
    )
    return image, None if even else depths


def _choose_series(path: Path, wanted: str | int | None) -> list[tuple[Path, Any]]:
    found = defaultdict(list)
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file() and _is_dicom(file) and (header := _read_header(file)):
            found[str(header.get("SeriesInstanceUID", ""))].append((file, header))
    if not found:
        raise ValueError(f"{path} is not a known kind of volume: no NIfTI, MGZ or DICOM image")
    names = {uid: (uid, str(files[0][1].get("SeriesNumber"))) for uid, files in found.items()}
    chosen = [uid for uid in found if wanted is None or str(wanted) in names[uid]]
    if len(chosen) != 1:
        listing = "; ".join(
            f"number {names[uid][1]}, {files[0][1].get('SeriesDescription', '')!r}, "
            f"{len(files)} files, UID {uid}"
            for uid, files in found.items()
        )
        raise ValueError(
            f"{path} holds {len(found)} series: {listing}. "
            "Choose one by its number or UID, with series= or --series"
        )
    return found[chosen[0]]


def _is_dicom(file: Path) -> bool:
    """Other files are passed over, unless they look like a slice cut off before its signature."""
    with file.open("rb") as opened:
        head = opened.read(132)
    if head[128:] == b"DICM":
        return True
    suspect = file.suffix.lower() in (".dcm", ".ima") or (len(head) < 132 and not any(head[:128]))
    if suspect and not file.name.startswith("."):
        raise ValueError(f"{file} is truncated, or lacks the DICOM file header")
    return False


def _read_header(file: Path) -> Any:
    """None for files without an image, such as reports and DICOMDIR."""
    try:
        header = pydicom.dcmread(file, stop_before_pixels=True)
        if "Rows" in header:
            return header
        kind = header.file_meta.MediaStorageSOPClassUID
    except Exception as error:  # pydicom raises many types for damaged files
        raise ValueError(f"{file} is truncated or damaged: {error}") from error
    if "Image Storage" in kind.name:
        raise ValueError(f"{file} is truncated: it ends before its image")
    return None


def _slices_of(file: Path, header: Any) -> Iterator[Slice]:
    frames = header.get("PerFrameFunctionalGroupsSequence") or [None]
    if (
        int(header.get("NumberOfFrames") or 1) != len(frames)
        or header.get("SamplesPerPixel", 1) != 1
    ):
        raise ValueError(f"{file} is in colour, or has frames without positions")
    shared = list(header.get("SharedFunctionalGroupsSequence") or [])
    for number, frame in enumerate(frames):
        # Vendors' private groups repeat some standard elements, with other meanings.
        groups = [
            element[0]
            for group in ([frame, *shared] if frame else [])
            for element in group
            if element.VR == "SQ" and element.value and not element.is_private
        ]
        tag = partial(_find_numbers, file, [*groups, header])
        yield Slice(
            file,
            number,
            tag("ImagePositionPatient"),
            tag("ImageOrientationPatient").reshape(2, 3),
            tag("PixelSpacing")[::-1],
            (header.Columns, header.Rows),
            (float(tag("RescaleSlope", 1)), float(tag("RescaleIntercept", 0))),
            abs(float(tag("SpacingBetweenSlices", 0) or tag("SliceThickness", 0) or 1)),
            float(tag("RepetitionTime", 0)),
            tuple(float(tag(keyword, 0)) for keyword in _TIME_ORDER),
        )


def _find_numbers(file: Path, places: list[Any], keyword: str, default: Any = None) -> np.ndarray:
    given = (place.get(keyword) for place in places)
    value = next((value for value in given if value not in (None, "")), default)
    if value is None:
        raise ValueError(f"{file} has no {keyword}, so its place in space is unknown")
    return np.array(value, float)


def _stack(slices: list[Slice], normal: np.ndarray, path: Path) -> list[list[Slice]]:
    """By depth; those at one depth are a series in time."""
    stacks: list[list[Slice]] = []
    for each in sorted(slices, key=lambda each: float(each.position @ normal)):
        if not stacks or (each.position - stacks[-1][0].position) @ normal > 1e-3:
            stacks.append([])
        stacks[-1].append(each)
    if len({len(stack) for stack in stacks}) > 1:
        twins = max(stacks, key=len)
        raise ValueError(
            f"{path} repeats some slices: {twins[0].path} and {twins[1].path} lie in one place"
        )
    return [sorted(stack, key=lambda each: each.time_order) for stack in stacks]


def _fit_steps(
    positions: np.ndarray, normal: np.ndarray, thickness: float, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """The step of an even grid from the first slice to the last, and each slice's place on it."""
    if len(positions) == 1:
        return normal * thickness, np.zeros(1)
    heights = (positions - positions[0]) @ normal
    gaps = np.diff(heights)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    if gaps.max() > _LARGE_GAP * usual * (1 + _ROUNDING):
        warn(f"{path} has a gap of {gaps.max():.4g} mm in slices {usual:.4g} mm apart")
    even = np.ptp(gaps) < 2 * _ROUNDING * usual
    steps = len(gaps) if even else round(heights[-1] / usual)
    return (positions[-1] - positions[0]) / steps, heights / heights[-1] * steps


def _read_pixels(stacks: list[list[Slice]]) -> np.ndarray:
    data = empty((len(stacks[0]), len(stacks), *stacks[0][0].shape[::-1]), np.dtype(np.float32))
    by_file = defaultdict(list)
    for depth, stack in enumerate(stacks):
        for time, each in enumerate(stack):
            by_file[each.path].append((each.frame, each.scale, data[time, depth]))
    for file, frames in by_file.items():
        # Opening a file for each of its frames would parse their long header each time.
        decoded = iter_pixels(file, indices=[frame for frame, *_ in frames])
        try:
            for pixels, (_, (slope, intercept), target) in zip(decoded, frames, strict=True):
                target[...] = pixels * slope + intercept
        except Exception as error:  # as do its decoders
            raise ValueError(f"{file} is truncated, or cannot be decoded: {error}") from error
    return data.T
