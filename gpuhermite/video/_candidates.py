"""This module finds candidate motions for each pixel of a new frame, and weighs them.

`_drawing.py` hands them to the blending kernel. The motion paths of either frame, warped forward to
the new time, give one candidate each. Flow blurs across an object's outline, so the candidates
of some neighbouring pixels are tried too.

`end` is 0 for the earlier frame and 1 for the later. "Found" and "lost" are the masks of
`_search.py`: objects that the flow missed, and that block matching did or did not track. Grey
levels run from 0 to 255, and lengths are pixels of the flow's grid.

An `Interval` (`_motion.py`) is two consecutive frames with their flow, and `Fields` (`_fields.py`)
samples and blurs images on the CPU or a GPU.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32
from ._fields import Fields
from ._motion import Interval
from ._paths import Paths

# Warped pixels are smoothed just enough to close the holes that spreading motion leaves.
_WARP_BLUR = 0.5
# Wider holes are filled from a grid so many times coarser, which counts only where nothing landed.
_HOLE_SCALE, _HOLE_BLUR, _HOLE_WEIGHT = 8, 1.2, 1e-5
# Where nothing lands anywhere near, a pixel's own path serves.
_OWN_WEIGHT = 1e-10

# A pixel occluded in one frame comes mostly from the other, but not wholly, as the flow may err.
_UNOCCLUDED_WEIGHT = 4.0
# The search's masks are surer. Behind them, and beyond the frame's edge, little weight is left.
_BEHIND_FOUND_WEIGHT, _BEYOND_EDGE_WEIGHT = 0.02, 0.01

# The frame whose candidate each neighbour takes, and how far off that neighbour is.
_NEIGHBOURS = ((0, (7, -7)), (0, (-7, 7)), (1, (7, 7)), (1, (-7, -7)))
# The leading axes of the candidates' array: (candidate, frame, [y shift, x shift, weight]).
CANDIDATE_LAYOUT = (2 + len(_NEIGHBOURS), 2, 3)

# A candidate counts by the inverse square of its matching cost. The floor is the frames' noise.
_COST_BLUR, _COST_FLOOR = 2.0, 1.5
_STRIDE = 2  # blurred as it is, the cost need not be found at every pixel
# In an occlusion the frames cannot agree, nor tell whether a neighbour's candidate is better.
_OCCLUDED_COST, _OCCLUDED_NEIGHBOUR_WEIGHT = 0.5, 0.15
# The background that a small object passes matches even better than the object does, so neighbours
# do not count where this share of a pixel is the object. On its rim they do, as paths mix there.
_WHOLLY_FOUND = 0.9

# A candidate gives its weight to another if their four displacements differ by less than this in
# all, in the frame's own pixels, or if it has less than this share of the weight.
_SAME_PLACE, _LEAST_SHARE = 1.0, 0.04


class _Warped(NamedTuple):
    """The paths of one frame, at the pixels of the new one."""

    displacements: Buffer  # (frame, axis, y, x): to the same point in each of the two frames
    found: Buffer  # the share of each pixel that shows something found by the search
    lost: Buffer  # the share that shows something lost


class Candidates:
    """The source of candidate motions for all new frames of one interval."""

    def __init__(self, interval: Interval, paths: list[Paths], fields: Fields) -> None:
        self._interval, self._paths, self._fields = interval, paths, fields
        # No pixel is both found and lost, so one channel of +1 and -1 marks holds both masks.
        self._marks = interval.found - interval.lost
        self._has_marks = bool(self._marks.any())
        if self._has_marks:  # an object's soft outline hides the background too
            self._covered = (2 * fields.blur(interval.found, 1.0)).clip(0, 1)

    def fill(self, candidates: Buffer, share: float) -> None:
        """Write the candidates for the time that lies `share` of the way through the interval.

        The array has the shape (candidate, frame, 3, y, x). The three entries are the displacement
        into that frame along y, that along x, and the weight.
        """
        fields, xp = self._fields, self._fields.xp
        warped = [self._warp_forward(end, share) for end in (0, 1)]
        found = xp.maximum(warped[0].found, warped[1].found)
        lost = xp.maximum(warped[0].lost, warped[1].lost)
        occlusions = []
        for end, each in enumerate(warped):
            shares, shown_alone = self._frame_weights(each._replace(found=found, lost=lost), share)
            candidates[end, :, :2], candidates[end, :, 2] = each.displacements, shares
            occlusions.append(shown_alone[end])
        for candidate, (end, offset) in zip(candidates[2:], _NEIGHBOURS, strict=True):
            fields.shifted(candidates[end], offset, candidate)

        sparse = np.s_[..., ::_STRIDE, ::_STRIDE]
        displacements = xp.ascontiguousarray(candidates[:, :, :2][sparse])
        weights = self._matching_weights(displacements, xp.stack(occlusions)[sparse])
        weights[2:] *= (5 * (_WHOLLY_FOUND - xp.maximum(found, lost)[sparse])).clip(0, 1)
        self._prune(weights, displacements)
        candidates[:, :, 2] *= fields.enlarged(weights, _STRIDE, found.shape)[:, None]

    def _warp_forward(self, end: int, share: float) -> _Warped:
        """Return one frame's paths at the new time. Those that meet are averaged by priority.

        Here and below, the new time lies `share` of the way from the earlier frame to the later.
        """
        fields, xp, paths = self._fields, self._fields.xp, self._paths[end]
        shape, travelled = paths.priority.shape, paths.travelled(1 - share if end else share)
        # Four displacements, any marks, and a last channel that sums the priorities.
        channels = 6 if self._has_marks else 5
        values = fields.backend.empty((channels, *shape), FLOAT32)
        displacements = values[:4].reshape((2, 2, *shape))
        displacements[end], displacements[1 - end] = -travelled, paths.chord - travelled
        values[4:-1], values[-1] = self._marks[end], 1
        landed = fields.splat(values * paths.priority, travelled)

        behind = landed.copy() if self._has_marks else landed
        if self._has_marks:  # a hole lies behind an object, and is no part of it
            behind *= 1 - (2 * landed[4] / (landed[-1] + _OWN_WEIGHT)).clip(0, 1)
            behind[4] = values[4] = 0
        coarse = fields.resized(behind, tuple(math.ceil(each / _HOLE_SCALE) for each in shape))
        sums = fields.resized(fields.blur(coarse, _HOLE_BLUR) * _HOLE_WEIGHT, shape)
        values *= _OWN_WEIGHT
        sums += values
        sums += fields.blur(landed, _WARP_BLUR)
        means = sums[:-1] / sums[-1]
        marks = means[4] if self._has_marks else xp.zeros_like(means[0])
        return _Warped(means[:4].reshape((2, 2, *shape)), marks.clip(0, 1), (-marks).clip(0, 1))

    def _frame_weights(self, warped: _Warped, share: float) -> tuple[Buffer, Buffer]:
        """Return the two frames' weights in a candidate, and masks of what only each shows.

        Both have the shape (2, y, x), and the weights sum to 1.
        """
        fields, xp = self._fields, self._fields.xp
        positions = [fields.displaced(each) for each in warped.displacements]

        def in_each_frame(images: Buffer) -> Buffer:
            """Sample each frame's mask where the candidate points. Found objects get 0."""
            pulled = xp.stack(
                [fields.sample(*pair) for pair in zip(images, positions, strict=True)]
            )
            return pulled * (1 - warped.found)

        # What one frame shows is hidden in the other.
        shown_alone = in_each_frame(self._interval.hidden)
        weights = 1 + _UNOCCLUDED_WEIGHT * shown_alone**2
        for weight, places, nearness in zip(weights, positions, (1 - share, share), strict=True):
            beyond = np.float32(nearness * _BEYOND_EDGE_WEIGHT)
            weight *= xp.where(fields.is_beyond(places), beyond, np.float32(nearness))
        if self._has_marks:
            covered = in_each_frame(self._covered)
            weights *= 1 - (1 - _BEHIND_FOUND_WEIGHT) * covered
            shown_alone = xp.maximum(shown_alone, covered[::-1])
            # A blend would show what is lost twice, so it comes from the nearer frame.
            farther = 1 if share <= 0.5 else 0
            weights[farther] *= (1 - 1.5 * warped.lost).clip(1e-4, 1)
        return weights / (weights[0] + weights[1]), shown_alone

    def _matching_weights(self, displacements: Buffer, occlusions: Buffer) -> Buffer:
        """Return each candidate's weight at every few pixels, by how well the frames agree.

        `displacements` is (candidate, frame, axis, y, x), and `occlusions` has the two masks of
        what only one frame shows. They and the result hold only every `_STRIDE`-th row and column.
        """
        fields, greys = self._fields, self._interval.greys
        places = fields.displaced(displacements.transpose((2, 1, 0, 3, 4)), _STRIDE)
        costs = abs(fields.sample(greys[0], places[:, 0]) - fields.sample(greys[1], places[:, 1]))
        costs[:2] *= 1 - (1 - _OCCLUDED_COST) * occlusions
        weights = 1 / (fields.blur(costs, _COST_BLUR / _STRIDE) + _COST_FLOOR) ** 2
        weights[2:] *= 1 - (1 - _OCCLUDED_NEIGHBOUR_WEIGHT) * occlusions.max(axis=0)
        return weights

    def _prune(self, weights: Buffer, displacements: Buffer) -> None:
        """Move the weight of weak or duplicate candidates to others, in place.

        Each candidate that keeps any weight costs two samples of the pixel.
        """
        scale = self._interval.frames[0].colours.shape[1] / self._interval.greys.shape[1]
        least = weights.sum(axis=0) * _LEAST_SHARE
        neighbours = [(giver, end) for giver, (end, _) in enumerate(_NEIGHBOURS, start=2)]
        for giver, taker in (*neighbours, (1, 0)):
            apart = abs(displacements[giver] - displacements[taker]).sum(axis=(0, 1))
            given = weights[giver] * ((apart < _SAME_PLACE / scale) | (weights[giver] < least))
            weights[taker] += given
            weights[giver] -= given
