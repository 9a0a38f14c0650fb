"""This module sorts the slices of a DICOM series into volumes, and fits a grid to them.

`Stacks` holds one list for each position along the slices' normal, and in it one slice for each
volume (time, echo or b-value). A series that is no regular volume is refused.

A `Slice` (`slices.py`) is one 2-D image of a file, with its position and header elements.
Its `kind` is its echo number, complex component and image type, and its `contrast` is its MR
parameters, such as echo time and b-value. A `path` argument names the series in messages.
"""

from collections import defaultdict
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...._base.errors import warn
from .slices import Slice
from .times import passes_midnight, time_key, triggers_count_phases

# Scanners print positions with few digits: differences below this share of a voxel are rounding.
ROUNDING = 0.02
_SAME_PLACE = 0.05  # of the smallest side of a voxel
_LARGE_GAP = 3  # times the usual spacing
_MOST_LOCALISERS = 3
_MOST_STEPS_A_SLICE = 100
_CHOOSE = "choose with `acquisition` or `echo`"

Stacks = list[list[Slice]]  # by depth, and then by volume


def without_copies(slices: list[Slice]) -> list[Slice]:
    """Return the slices less any duplicates of the same image.

    Some anonymisers give all files one UID, so a copy must be equal in more than that.
    """
    by_identity = defaultdict(list)
    for each in slices:
        by_identity[each.words("SOPInstanceUID"), each.frame, each.position.tobytes()].append(each)
    kept: list[Slice] = []
    for (uid, *_), alike in by_identity.items():
        if uid and len(alike) > 1:
            kept += {(s.kind, s.contrast, time_key(s)): s for s in alike}.values()
        else:
            kept += alike
    return kept


def in_one_plane(slices: list[Slice], path: Path) -> list[Slice]:
    """Return the slices of the main orientation, without the localisers in the same series.

    Raise ValueError if the other images are too many, or may be part of the volume.
    """
    marked = [each for each in slices if "LOCALIZER" in each.words("ImageType")]
    groups: list[list[Slice]] = []
    for each in slices:
        if len(marked) == len(slices) or not (marked and "LOCALIZER" in each.words("ImageType")):
            group = next((group for group in groups if group[0].plane.is_like(each.plane)), None)
            if group is None:
                groups.append(group := [])
            group.append(each)
    main, *others = sorted(groups, key=len, reverse=True)
    stray = [each for group in others for each in group]
    if (
        len(stray) > _MOST_LOCALISERS
        or len(stray) >= len(main)
        or any(_is_parallel(s, main[0]) for s in stray)
    ):
        raise ValueError(
            f"{stray[0].name} differs from {main[0].name} in orientation, size or "
            f"spacing: {_CHOOSE}, or keep each stack in files and a folder of its own"
        )
    if len(main) < len(slices):
        example = (stray or marked)[0].name
        warn(
            f"{len(slices) - len(main)} localisers or images in other planes of {path} are left "
            f"out, such as {example}"
        )
    return main


def _is_parallel(one: Slice, other: Slice) -> bool:
    """Tell whether two slices are parallel, and so may belong to one volume."""
    return bool(abs(np.cross(*one.plane.axes) @ np.cross(*other.plane.axes)) > 0.99)


def stack(slices: list[Slice], normal: np.ndarray, path: Path) -> Stacks:
    """Return the slices grouped by position along `normal`, and each group in volume order."""
    first = slices[0]
    near = _SAME_PLACE * min(*first.plane.spacing, first.thickness)
    stacks: Stacks = []
    for each in sorted(slices, key=lambda each: float(each.position @ normal)):
        if not stacks or (each.position - stacks[-1][0].position) @ normal > near:
            stacks.append([])
        elif np.linalg.norm(each.position - stacks[-1][0].position) > 2 * near:
            raise ValueError(
                f"{each.name} lies beside {stacks[-1][0].name}, in the same plane: {_CHOOSE}"
            )
        stacks[-1].append(each)
    _check_not_interleaved(stacks, normal, path)
    if len({len(each) for each in stacks}) > 1:
        twins = max(stacks, key=len)
        raise ValueError(
            f"{path} repeats some slices and not others: {twins[0].name} and "
            f"{twins[1].name} lie in one "
            f"place. Files may be missing; or {_CHOOSE}"
        )
    return stacks if len(stacks[0]) == 1 else _in_volumes(stacks, path)


def _check_not_interleaved(stacks: Stacks, normal: np.ndarray, path: Path) -> None:
    """Raise ValueError if the slices are those of several scans that overlap.

    Scans that follow one another, or fill each other's gaps evenly, are accepted. Slices that are
    suspiciously close but that no element assigns to different scans only give a warning.
    """
    gaps = np.diff([each[0].position @ normal for each in stacks])
    thickness = stacks[0][0].number("SliceThickness")
    if len(gaps) < 2:
        return
    even = np.ptp(gaps) < 2 * ROUNDING * gaps.min()
    if even and gaps.min() > min(thickness, stacks[0][0].thickness) * (1 - ROUNDING):
        return
    for keyword, name in (
        ("AcquisitionNumber", "acquisitions"),
        ("EchoNumbers", "echoes"),
        ("TemporalPositionIdentifier", "times"),
    ):
        labels = [frozenset(each.number(keyword) for each in group) for group in stacks]
        changes = sum(a != b for a, b in pairwise(labels))
        # With this many changes some label recurs, so the scans do not just follow one another.
        if changes >= len(set(labels)) > 1:
            numbers = ", ".join(f"{number:g}" for number in sorted(frozenset().union(*labels)))
            raise ValueError(
                f"{path} holds the {name} {numbers}, whose slices overlap {gaps.min():.3g} mm "
                f"apart: {_CHOOSE}"
            )
    if not even and (gaps < gaps.max() / _LARGE_GAP).sum() > 1 and gaps.min() < thickness / 2:
        warn(
            f"{path} has slices only {gaps.min():.3g} mm apart among others, and may hold two "
            "scans of one place"
        )


def _in_volumes(stacks: Stacks, path: Path) -> Stacks:
    """Return the stacks with the slices at every position in the same order of volumes.

    Slices are matched by kind, contrast and time, and by instance number only as a last resort.
    """
    _check_same_times(stacks, path)
    alike = [
        [s for s in group if (s.kind, s.contrast) == (group[0].kind, group[0].contrast)]
        for group in stacks
    ]
    # Trigger times count only if they mark cardiac phases at most positions.
    by_trigger = 2 * sum(map(triggers_count_phases, alike)) > len(alike)
    wraps = passes_midnight(each for group in stacks for each in group)
    time_of = partial(time_key, by_trigger=by_trigger, wraps=wraps)
    stacks = [
        sorted(group, key=lambda each: (each.kind, each.contrast, time_of(each)))
        for group in stacks
    ]
    volumes = list(zip(*stacks, strict=True))
    if any(len({each.kind for each in volume}) > 1 for volume in volumes):
        raise ValueError(
            f"{path} has other echoes or kinds of image at some places than at others: {_CHOOSE}"
        )
    # The volumes themselves stay in the order of the scan, which is that of a table of b-values.
    volumes.sort(
        key=lambda volume: (
            volume[0].kind,
            volume[0].contrast.echo,
            min(map(time_of, volume)),
        )
    )
    return [list(group) for group in zip(*volumes, strict=True)]


def _check_same_times(stacks: Stacks, path: Path) -> None:
    """Raise ValueError if the positions share some numbered times, but lack different others.

    Some scanners number every frame anew, so positions with no time in common are accepted.
    """
    for keyword in ("TemporalPositionIndex", "TemporalPositionIdentifier"):
        first, *others = ({each.numbers(keyword) for each in group} for group in stacks)
        if any(times != first and times & first for times in others):
            raise ValueError(
                f"{path} has other times at some places than at others, by {keyword}: files or "
                "frames are missing"
            )


def fit_steps(
    positions: np.ndarray, normal: np.ndarray, thickness: float, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step of an even grid from the first slice to the last, and each one's depth.

    The step is a vector in mm. A depth is counted in steps, and is fractional for uneven slices.
    `positions` has a row for each slice, sorted along `normal`. `thickness` is the length of the
    step if there is only one slice.
    """
    if len(positions) == 1:
        return normal * thickness, np.zeros(1)
    heights = (positions - positions[0]) @ normal
    gaps = np.diff(heights)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    if gaps.max() > _LARGE_GAP * usual * (1 + ROUNDING):
        warn(f"{path} has a gap of {gaps.max():.4g} mm in slices {usual:.4g} mm apart")
    if heights[-1] / usual > _MOST_STEPS_A_SLICE * len(gaps):
        raise ValueError(
            f"{path} has slices from {usual:.3g} to {gaps.max():.3g} mm apart, which are no one "
            f"volume: {_CHOOSE}"
        )
    even = np.ptp(gaps) < 2 * ROUNDING * usual
    steps = len(gaps) if even else round(heights[-1] / usual)
    return (positions[-1] - positions[0]) / steps, heights / heights[-1] * steps
