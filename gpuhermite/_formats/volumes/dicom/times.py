"""This module finds the order of a DICOM series' volumes in time, and the step between them.

Vendors record time in different elements, so several are tried in turn.

A `Slice` (`slices.py`) is one 2-D image of a file, with its position and header elements.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date
from statistics import median_low
from typing import TypeAlias

import numpy as np

from ...._base.errors import warn
from .slices import Slice

Key: TypeAlias = tuple[tuple[float, ...], ...]

# These count through time, in the order in which they sort.
_COUNTERS = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "AcquisitionNumber",
    "FrameReferenceTime",
    "NominalPercentageOfCardiacPhase",
    "NominalCardiacTriggerDelayTime",
)
_TIME_OF_DAY = re.compile(r"(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?")
_SECONDS_A_DAY = 86400
_LONGEST_SERIES = 4 * 3600  # seconds, of one that passes midnight without a change of date
_CLOCK_UNITS = (1, 0.1)  # seconds, to which some scanners round
_SHORTEST_HEARTBEAT = 0.25  # seconds
_WIDEST_WAVERING = 100  # milliseconds, of a trigger time that is meant to be constant
_UNEVENNESS = 0.2  # of the usual step: heartbeats and clocks vary by less
_SHORTEST_VOLUME = 0.1  # seconds. A shorter repetition time is that of one line of k-space.


def clock(image: Slice) -> tuple[float, ...]:
    """Return a 1-tuple of an image's acquisition time in seconds, or () if it has none."""
    # A frame's own times come before those of its whole file.
    return (
        _date_time(image, "FrameAcquisitionDateTime")
        or _reference_clock(image)
        or _seconds(*("".join(image.words(f"Acquisition{part}")) for part in ("Date", "Time")))
        or _date_time(image, "AcquisitionDateTime")
    )


def _reference_clock(image: Slice) -> tuple[float, ...]:
    """Return a 1-tuple of the time that an enhanced frame stands for, in seconds, or ()."""
    return _date_time(image, "FrameReferenceDateTime")


def _date_time(image: Slice, keyword: str) -> tuple[float, ...]:
    """Return a 1-tuple of the seconds in an element of date and time, or () without a time."""
    stamp = "".join(image.words(keyword))
    return _seconds(stamp[:8], stamp[8:])


def _seconds(day: str, time: str) -> tuple[float, ...]:
    """Return a 1-tuple of the seconds for DICOM's date and time of day, or () without a time."""
    if not (match := _TIME_OF_DAY.match(time.replace(":", "").strip())):
        return ()
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    try:
        days = date.fromisoformat(day.replace(".", "")).toordinal()
    except ValueError:  # anonymisers blank it
        days = 0
    return (days * _SECONDS_A_DAY + hours * 3600 + minutes * 60 + seconds,)


def passes_midnight(images: Iterable[Slice]) -> bool:
    """Tell whether the images were taken across midnight, though their dates do not show it."""
    return _wraps(np.array([second for image in images for second in clock(image)]))


def _wraps(seconds: np.ndarray) -> bool:
    """Tell whether times lie at the two ends of one day, and nowhere between."""
    if not seconds.size or np.ptp(seconds // _SECONDS_A_DAY):
        return False
    return bool(np.ptp(_after_midnight(seconds)) < _LONGEST_SERIES < np.ptp(seconds))


def _after_midnight(seconds: np.ndarray) -> np.ndarray:
    """Return the times with those before noon moved to the next day."""
    return seconds + _SECONDS_A_DAY * (seconds % _SECONDS_A_DAY < _SECONDS_A_DAY / 2)


def time_key(image: Slice, by_trigger: bool = True, wraps: bool = False) -> Key:
    """Return a key that sorts the images at one position by time.

    The instance and frame numbers only break ties. The key includes the trigger time, the delay
    since the last heartbeat, only if `by_trigger` is set. With `wraps`, the morning counts as
    the next day.
    """
    return (
        *map(image.numbers, _COUNTERS),
        image.numbers("TriggerTime") if by_trigger else (),
        tuple(_after_midnight(np.array(clock(image)))) if wraps else clock(image),
        *map(image.numbers, ("DimensionIndexValues", "InstanceNumber")),
        (image.frame,),
    )


def triggers_count_phases(images: list[Slice]) -> bool:
    """Tell whether the images at one place are the phases of a heartbeat, by their trigger times.

    False means that each image was taken in a separate beat, so that their trigger times differ
    only by jitter and say nothing of their order.
    """
    beats = np.diff(sorted(second for image in images for second in clock(image)))
    if len(beats) and beats.min() >= _SHORTEST_HEARTBEAT:
        return False
    gaps = np.diff(sorted(image.number("TriggerTime") for image in images))
    # Phases either span more time than jitter does, or are about evenly spaced.
    return bool(gaps.sum() > _WIDEST_WAVERING or (len(gaps) and gaps.min() > gaps.max() / 2))


def seconds_between_volumes(stacks: list[list[Slice]], name: object) -> float:
    """Return the step of the fourth axis in seconds, or 0 if it is unknown or uneven.

    A single volume gives its repetition time. `stacks` lists slices by position, then by volume.
    Uneven steps give a warning, in which `name` stands for the series.
    """
    first, count = stacks[0][0], len(stacks[0])
    repetition = first.number("RepetitionTime") / 1000
    if count == 1:
        return repetition
    for seconds_of in _CLOCKS:
        times = [[seconds_of(image) for image in group] for group in stacks]
        if not all(all(group) for group in times):
            continue
        seconds, resolution = np.array(times)[..., 0], 0.0
        if seconds_of in (clock, _reference_clock):
            seconds = _after_midnight(seconds) if _wraps(seconds) else seconds
            resolution = _resolution(seconds)
        # The mean over the slices evens out a clock's rounding.
        elapsed = (seconds - seconds[:, :1]).mean(axis=0)
        steps, mean = np.diff(elapsed), float(elapsed[-1]) / (count - 1)
        # The repetition time is more exact than a clock, if it leads to the same end.
        jitter = min(0.02 * elapsed[-1], _UNEVENNESS * repetition)
        is_repetition = (
            mean > 0
            and repetition >= _SHORTEST_VOLUME
            and abs(mean - repetition) * (count - 1) <= resolution + jitter
        )
        if is_repetition and _is_even(elapsed, repetition, resolution):
            return repetition
        if steps.min() <= 0:
            continue
        if _is_even(elapsed, median_low(steps), resolution):
            return round(mean, 6)
        warn(
            f"the volumes of {name} are {steps.min():.4g} to {steps.max():.4g} s apart, and the "
            "result has no place for their times"
        )
        return 0
    if stated := first.number("TemporalResolution"):
        return stated / 1000
    return repetition if repetition >= _SHORTEST_VOLUME else 0


def _resolution(seconds: np.ndarray) -> float:
    """Return the unit to which a clock seems to round these times, or 0 if it is a fine one."""
    for unit in _CLOCK_UNITS:
        if np.abs(seconds / unit - np.rint(seconds / unit)).max() < 0.01:
            return unit
    return 0


def _is_even(elapsed: np.ndarray, usual: float, resolution: float) -> bool:
    """Tell whether the volumes' times since the first are about evenly spaced.

    Each step must be near the `usual` one, and each time nearer to its own place on an even axis
    than to the next. A clock that rounds to `resolution` seconds may be off by that much.
    """
    slack = _UNEVENNESS * usual + resolution
    drift = elapsed - np.linspace(0, elapsed[-1], len(elapsed))
    return bool(
        np.abs(np.diff(elapsed) - usual).max() <= slack
        and np.abs(drift).max() <= max(slack, usual / 2)
    )


def _milliseconds(keyword: str) -> Callable[[Slice], tuple[float, ...]]:
    """Return a function like `clock` that reads an element given in milliseconds."""
    return lambda image: tuple(number / 1000 for number in image.numbers(keyword)[:1])


# The first of these that rises from volume to volume gives the step.
_CLOCKS = (
    _milliseconds("FrameReferenceTime"),
    _milliseconds("NominalCardiacTriggerDelayTime"),
    _reference_clock,
    clock,
    _milliseconds("TriggerTime"),
)
