"""This module fits a cubic Hermite path to each pixel's motion through an interval.

The flow gives a path's chord, and the flow in the neighbouring intervals bends it. `_candidates.py`
moves pixels along these paths. `end` is 0 for the earlier frame and 1 for the later, and lengths
are pixels of the flow's grid. "Found" marks the objects that `_search.py` has tracked.

An `Interval` (`_motion.py`) is two consecutive frames with their flow, and `Fields` (`_fields.py`)
samples images on the CPU or a GPU.
"""

from typing import NamedTuple

from .._base.arrays import Buffer
from ._fields import Fields, squared_length
from ._motion import Interval

# From this value of the occlusion mask on, a pixel is wholly hidden: the mask's edges are blurred.
_WHOLLY_HIDDEN = 0.4
_HIDDEN_PRIORITY = 0.05  # it goes behind what hides it, and counts only where nothing else lands
# What the search has found is in front of what it passes. A mean of the two paths would be neither.
_FOUND_PRIORITY = 300.0

# A bend counts half when its estimates at the two ends of the path are this far apart.
_BEND_DOUBT = 6.0
_LONE_BEND_DOUBT = 1 / 4  # with one estimate, the share of itself by which it may be off
# Flow is smooth, and so underrates how much a path bends.
_BEND_GAIN = 1.15
# A path much shorter than this is taken to be no motion, and does not bend.
_SHORTEST_BENT_PATH = 0.05


class Paths(NamedTuple):
    """The paths of one frame's pixels toward the other frame. Vectors are (2, y, x)."""

    chord: Buffer
    bends: tuple[Buffer, Buffer] | None  # the velocity at the start and the end, less the chord
    priority: Buffer  # each pixel's weight where several land in one place

    def travelled(self, share: float) -> Buffer:
        """Return each pixel's displacement after this share of its path, from 0 to 1."""
        result = share * self.chord
        if self.bends:  # the cubic Hermite basis, less its straight part
            result += share * (1 - share) ** 2 * self.bends[0]
            result += share**2 * (1 - share) * self.bends[1]
        return result


def paths_of(
    current: Interval, neighbours: tuple[Interval | None, Interval | None], fields: Fields
) -> list[Paths]:
    """Return the paths of the earlier frame and of the later one.

    A pixel's velocity at a frame is that of the parabola through its three positions. `neighbours`
    are the intervals before and after, each None if it is absent or not to be followed.
    """
    chords = list(current.flows)
    known: list[Buffer | float] = [1.0, 1.0]  # how far each chord is the interval's own flow
    bend_estimates: list[Buffer | None] = [None, None]
    for end, neighbour in enumerate(neighbours):
        if neighbour is None:
            continue
        ratio = current.duration / neighbour.duration
        change = neighbour.flows[1 - end] * -ratio - chords[end]
        bend_estimates[end] = change * (ratio / (1 + ratio))
        if not neighbour.is_pause:
            continued = _share_continued(current, neighbour, end) * (1 - current.found[end])
            chords[end], known[end] = chords[end] + continued * change, 1 - continued
    paths = []
    for end, chord in enumerate(chords):
        near, other = bend_estimates[end], bend_estimates[1 - end]
        far = None if other is None else fields.sample(other, current.targets[end])
        estimates = [each for each in (near, far) if each is not None]
        bends = _bends(chord, estimates, known[end]) if estimates else None
        priority = current.trust[end] * (known[end] + _HIDDEN_PRIORITY)
        paths.append(
            Paths(chord, bends, priority * (1 + _FOUND_PRIORITY * current.found[end] ** 2))
        )
    return paths


def _share_continued(current: Interval, neighbour: Interval, end: int) -> Buffer:
    """Return each pixel's weight, from 0 to 1, for continuing the neighbouring interval's motion.

    A pixel that is occluded in the other frame has no true flow to it. The weight grows with
    the occlusion, and with the trust in the neighbour's flow relative to the interval's own.
    """
    own, other = current.trust[end] ** 2, neighbour.trust[1 - end] ** 2
    return (current.hidden[end] / _WHOLLY_HIDDEN).clip(0, 1) * other / (other + own)


def _bends(chord: Buffer, estimates: list[Buffer], known: Buffer | float) -> tuple[Buffer, Buffer]:
    """Return the bends at a path's two ends, damped where their estimates are doubtful.

    `estimates` are the bends at the start and the end, or just one of them, which makes the path a
    parabola. `known`, from 0 to 1, is the share of the chord that is the interval's own flow, and
    scales the bends.
    """
    first, last = estimates[0], estimates[-1]
    doubt = first - last if len(estimates) == 2 else first * _LONE_BEND_DOUBT
    length = squared_length(chord)
    share = _BEND_GAIN * known * length / (length + _SHORTEST_BENT_PATH**2)
    share /= 1 + squared_length(doubt) / _BEND_DOUBT**2
    return first * share, last * share
