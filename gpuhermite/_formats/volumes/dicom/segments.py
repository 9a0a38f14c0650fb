"""This module reads a DICOM segmentation as a label map, or as fractions of each voxel.

A segmentation may leave out its empty frames, so the spacing of the image that was segmented has to
be inferred, and the missing slices restored.

A `Slice` (`slices.py`) is one 2-D image of a file, with its position and header elements.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...._base.errors import warn
from ...._base.memory import check_fits
from .classes import LABEL_MAP, SEGMENTATION
from .pixels import stored_frames
from .slices import Slice
from .stacking import ROUNDING


class Segments(NamedTuple):
    """The samples of a segmentation, and where its slices lie."""

    data: np.ndarray  # (volumes, z, y, x)
    positions: np.ndarray  # of each slice's first pixel
    are_labels: bool  # otherwise shares from 0 to 1
    keys: dict[str, str]  # which name the segments, as 3D Slicer does


def is_segmentation(image: Slice) -> bool:
    """Tell whether a frame is one of a segmentation."""
    return image.header.storage_class in (SEGMENTATION, LABEL_MAP)


def read_segments(frames: list[Slice], normal: np.ndarray) -> Segments:
    """Return a segmentation's volumes, in which each segment has its number as its label.

    Segments that overlap or are fractional get a volume each. `normal` is that of the slices.
    """
    first = frames[0]
    path, dataset = first.header
    if len({frame.header.path for frame in frames}) > 1 and "ConcatenationUID" not in dataset:
        raise ValueError(f"the series of {path} holds several segmentations: give one of its files")
    positions, depths = _slice_positions(frames, normal)
    names = {
        int(item.SegmentNumber): str(item.get("SegmentLabel", ""))
        for item in dataset.get("SegmentSequence") or []
    }
    stored = {frame.header.path: frame for frame in frames}
    pixels = {file: stored_frames(frame) for file, frame in stored.items()}
    by_segment = defaultdict(list)
    for frame, depth in zip(frames, depths, strict=True):
        number = int(frame.number("ReferencedSegmentNumber", 1))
        by_segment[number].append((depth, pixels[frame.header.path][frame.frame]))
    shape, kind = (len(positions), *first.plane.shape[::-1]), dataset.get("SegmentationType")
    numbers = sorted({*names, *by_segment} - {0})

    if kind == "LABELMAP":
        labels = _zeros((1, *shape), pixels[path].dtype)
        labels[0, depths] = [plane for _, plane in by_segment[1]]
        return Segments(labels, positions, True, _slicer_keys(names, layered=False))
    if kind == "FRACTIONAL":
        shares = _zeros((len(numbers), *shape), np.float32)
        whole = first.number("MaximumFractionalValue", 255)
        for volume, number in zip(shares, numbers, strict=True):
            for depth, plane in by_segment[number]:
                volume[depth] = plane / whole
        return Segments(shares, positions, False, {})
    if kind != "BINARY":
        raise ValueError(f"{path} has the SegmentationType {kind}, which is not known")
    dtype = np.min_scalar_type(max(numbers))
    labels = _zeros((1, *shape), dtype)
    if _paint([labels[0]] * len(numbers), numbers, by_segment):
        return Segments(labels, positions, True, _slicer_keys(names, layered=False))
    warn(f"the segments of {path} overlap, so each gets a volume of its own, in their order")
    labels = _zeros((len(numbers), *shape), dtype)
    _paint(list(labels), numbers, by_segment)
    return Segments(labels, positions, True, _slicer_keys(names, layered=True))


def _zeros(shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    """Return an array of zeros, after checking that it fits in memory."""
    check_fits(shape, np.dtype(dtype))
    return np.zeros(shape, dtype)


def _paint(
    volumes: list[np.ndarray], numbers: list[int], planes: dict[int, list[tuple[int, np.ndarray]]]
) -> bool:
    """Draw each segment into its volume. Return False as soon as one would cover another.

    `volumes[i]` gets the label `numbers[i]`. `planes` has for each number its masks, as pairs of a
    slice index and a 2-D array. Return True if all were drawn.
    """
    for volume, number in zip(volumes, numbers, strict=True):
        for depth, plane in planes[number]:
            covered = volume[depth][plane != 0]
            if ((covered != 0) & (covered != number)).any():
                return False
            volume[depth][plane != 0] = number
    return True


def _slice_positions(frames: list[Slice], normal: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return the position of every slice, left out or not, and each frame's slice index."""
    first, given = frames[0], np.array([frame.position for frame in frames])
    near, order = ROUNDING * min(*first.plane.spacing, first.thickness), np.argsort(given @ normal)
    starts_slice = np.diff(given[order] @ normal, prepend=-np.inf) > near
    present, among_present = given[order][starts_slice], np.empty(len(frames), int)
    among_present[order] = np.cumsum(starts_slice) - 1
    if np.abs(given - present[among_present]).max() > 4 * near:
        raise ValueError(
            f"{first.header.path} has frames side by side in one plane: convert it with highdicom"
        )
    one_of_each = [frames[index] for index in order[starts_slice]]
    steps = _steps_in_gaps(np.diff(present @ normal), one_of_each)
    places = np.concatenate([[0], np.cumsum(steps)])
    lines = [np.interp(np.arange(places[-1] + 1), places, line) for line in present.T]
    return np.column_stack(lines), places[among_present].tolist()


def _steps_in_gaps(gaps: np.ndarray, slices: list[Slice]) -> np.ndarray:
    """Return how many of the image's steps each gap between the segmentation's slices spans.

    `gaps` are in mm, and `slices` has one frame for each position, in order. The stated spacing is
    tried first, then the list of source images and spacings guessed from the gaps and thickness.
    """
    if not len(gaps):
        return np.zeros(0, int)
    first = slices[0]
    stated, thickness = abs(first.number("SpacingBetweenSlices")), first.number("SliceThickness")
    if (steps := _even_steps(gaps, stated)) is not None:
        return steps
    sources = _listed_sources(first)
    if len(sources) == len(slices):
        return np.ones(len(gaps), int)  # no slice of an uneven image is left out
    # Slices may be thinner than they are apart. Gaps that recur tell that spacing.
    recurs = np.isclose(gaps, gaps.min(), rtol=ROUNDING).sum() > 1
    spacings = (gaps.min(), thickness) if recurs else (thickness, gaps.min())
    guesses = (_even_steps(gaps, each) for each in spacings)
    steps = next((guess for guess in guesses if guess is not None), None)
    listed = _steps_in_list(slices, sources)
    if listed is not None and (steps is None or (listed <= steps).all()):
        return listed
    # Reject a guess that needs more slices than there are source images. A single source may be a
    # multi-frame file, and so sets no limit.
    if steps is not None and not 1 < len(sources) <= steps.sum():
        return steps
    spacing = max(stated, thickness, gaps.min())
    warn(
        f"{first.header.path} has uneven slices, and does not say where it has left out empty "
        f"ones: gaps of over {1.5 * spacing:.3g} mm are taken to be empty"
    )
    return np.maximum(np.rint(gaps / spacing), 1).astype(int)


def _even_steps(gaps: np.ndarray, spacing: float) -> np.ndarray | None:
    """Return the gaps as multiples of a spacing, or None if they are not."""
    if not spacing:
        return None
    steps = np.rint(gaps / spacing)
    fits = steps.min() >= 1 and np.abs(gaps - steps * spacing).max() < 2 * ROUNDING * spacing
    return steps.astype(int) if fits else None


def _listed_sources(frame: Slice) -> list[str]:
    """Return the UIDs of the images that were segmented."""
    return [
        item.get("ReferencedSOPInstanceUID")
        for series in frame.header.dataset.get("ReferencedSeriesSequence") or []
        for item in series.get("ReferencedInstanceSequence") or []
    ]


def _steps_in_list(slices: list[Slice], sources: list[str]) -> np.ndarray | None:
    """Return the distance in `sources` between the source images of consecutive slices.

    Return None unless there are three slices or more, each with one listed source, and in order.
    """
    places, found = {uid: place for place, uid in enumerate(sources)}, []
    for each in slices:
        items = next(
            filter(None, (place.get("SourceImageSequence") for place in each.places)), None
        )
        if (
            not items
            or len(items) > 1
            or (uid := items[0].get("ReferencedSOPInstanceUID")) not in places
        ):
            return None
        found.append(places[uid])
    steps = np.diff(found)
    is_sorted = len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
    return np.abs(steps) if is_sorted else None


def _slicer_keys(names: dict[int, str], layered: bool) -> dict[str, str]:
    """Return 3D Slicer's header keys for these segments. If `layered`, each has its volume."""
    keys: dict[str, str] = {}
    for place, number in enumerate(sorted(names.keys() - {0})):
        fields = {
            "ID": f"Segment_{number}",
            "Name": names[number],
            "LabelValue": number,
            "Layer": place if layered else 0,
        }
        keys |= {f"Segment{place}_{field}": str(value) for field, value in fields.items()}
    return keys
