"""A new frame within an interval, drawn along the paths of both frames' pixels.

Levels are those of `Interval.greys`, and lengths are pixels of the flow.
"""

import math
from functools import cached_property

import numpy as np

from .._backends.plans import BlendPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32
from ._frame import Planes, Settings
from ._motion import STILL_LEVELS, Interval, witnesses
from ._paths import Paths, paths_of

# Landed pixels are smoothed just enough to close the gaps that spreading motion leaves.
_LANDING_BLUR = 0.5
# Wider gaps are filled from this many times coarser a grid, which counts only where nothing landed.
_GAP_SCALE, _GAP_BLUR, _GAP_WEIGHT = 8, 1.2, 1e-5
# Where nothing lands anywhere near, a pixel's own path serves.
_OWN_WEIGHT = 1e-10

# Flow blurs across an object's outline. Beside each frame's own guess, the guesses of pixels this
# far off are tried: for each frame, along another diagonal.
_NEIGHBOURS = (((7, -7), (-7, 7)), ((7, 7), (-7, -7)))
# A guess counts by the inverse square of how the frames differ there. The floor is their noise.
_MISMATCH_BLUR, _MISMATCH_FLOOR = 2.0, 1.0
_STRIDE = 2  # blurred as it is, the difference need not be found at every pixel
# What one frame alone shows comes mostly from it: wholly would trust the flow too far.
_UNCOVERED_WEIGHT = 4.0
_EXCUSED_MISMATCH = 0.5  # there, as the frames cannot agree
_EXCUSED_NEIGHBOURS = 0.95  # nor can they tell whether a neighbour's guess is better
_BEYOND_EDGE_WEIGHT = 0.01  # of a frame that does not show the place

# A guess gives its weight to another if their four displacements differ by less than this in all,
# in the frame's own pixels, or if it has less than this share of the weight.
_SAME_PLACE, _LEAST_SHARE = 1.0, 0.04


class Drawing:
    """Holds what all new frames of an interval share."""

    def __init__(
        self, before: Interval | None, current: Interval, after: Interval | None, settings: Settings
    ) -> None:
        self._intervals, self._current = (before, after), current
        self._fields, self._backend = settings.fields, settings.placement.backend

    @cached_property
    def _paths(self) -> list[Paths]:
        return paths_of(self._current, self._intervals, self._fields)

    @cached_property
    def _overlay(self) -> Buffer:
        return self._current.overlay(*self._intervals)

    def __call__(self, time: float) -> Planes:
        current, backend, results = self._current, self._backend, []
        earlier, later = current.frames
        fields = self._guesses((time - earlier.time) / current.duration)
        others = witnesses(*self._intervals) or [earlier]
        padded = (frame.padded for frame in (earlier, later, others[0], others[-1]))
        for given, plane, first, second, before, after in zip(
            earlier.given, earlier.planes, *padded, strict=True
        ):
            output = backend.empty(plane.shape, plane.dtype)
            typed, tolerance = fields.astype(first.dtype, copy=False), STILL_LEVELS * current.level
            backend.blend_frames(BlendPlan(first, second, before, after, typed, output, tolerance))
            results.append(output.reshape(given.shape))
        return tuple(results)

    def _guesses(self, share: float) -> Buffer:
        """The fields of kernels/core/blend.h, for the time that lies `share` of the way along."""
        fields, greys = self._fields, self._current.greys
        shape, each_end = greys.shape[1:], 1 + len(_NEIGHBOURS[0])
        result = fields.backend.empty((2 * each_end * 6 + 1, *shape), FLOAT32)
        result[-1] = self._overlay
        # By end, neighbour and frame: the displacement and the weight.
        guesses = result[:-1].reshape((2, each_end, 2, 3, *shape))
        uncovered = []
        for end, own in enumerate(guesses):
            own[0, :, :2] = self._carried(end, share)
            own[0, :, 2], alone = self._shares(own[0, :, :2], share)
            uncovered.append(alone[end])
            for guess, offset in zip(own[1:], _NEIGHBOURS[end], strict=True):
                fields.shifted(own[0], offset, guess)
        alone = fields.xp.stack(uncovered)
        weights = self._weights(
            guesses[..., :2, ::_STRIDE, ::_STRIDE], alone[:, ::_STRIDE, ::_STRIDE]
        )
        guesses[:, :, :, 2] *= fields.enlarged(weights, _STRIDE, shape)[:, :, None]
        return result

    def _weights(self, displacements: Buffer, alone: Buffer) -> Buffer:
        """By end and neighbour, at every few pixels. `alone` is what only an end's frame shows."""
        fields, greys = self._fields, self._current.greys
        places = fields.displaced(displacements.transpose((3, 2, 0, 1, 4, 5)), _STRIDE)
        mismatch = abs(fields.pull(greys[0], places[:, 0]) - fields.pull(greys[1], places[:, 1]))
        mismatch[:, 0] *= 1 - _EXCUSED_MISMATCH * alone
        weights = 1 / (fields.blur(mismatch, _MISMATCH_BLUR / _STRIDE) + _MISMATCH_FLOOR) ** 2
        weights[:, 1:] *= 1 - _EXCUSED_NEIGHBOURS * alone.max(axis=0)
        return self._pruned(weights, fields.xp.ascontiguousarray(displacements))

    def _pruned(self, weights: Buffer, displacements: Buffer) -> Buffer:
        """Each guess that is left costs two samples a pixel, so only those that matter are."""
        scale = self._current.frames[0].colours.shape[1] / self._current.greys.shape[1]

        def hand_over(giver: tuple[int, int], taker: tuple[int, int]) -> None:
            apart = abs(displacements[giver] - displacements[taker]).sum(axis=(0, 1))
            given = weights[giver] * ((apart < _SAME_PLACE / scale) | (weights[giver] < least))
            weights[taker] += given
            weights[giver] -= given

        least = weights.sum(axis=(0, 1)) * _LEAST_SHARE
        for end, neighbours in enumerate(_NEIGHBOURS):
            for neighbour in range(1, 1 + len(neighbours)):
                hand_over((end, neighbour), (end, 0))
        hand_over((1, 0), (0, 0))
        return weights

    def _carried(self, end: int, share: float) -> Buffer:
        """How far each new pixel is from its place in each frame, by the paths of one of them."""
        fields, xp, paths = self._fields, self._fields.xp, self._paths[end]
        flow, travelled = paths.chord, paths.travelled(1 - share if end else share)
        values = xp.concatenate(
            [*[-travelled, flow - travelled][:: -1 if end else 1], xp.ones_like(flow[:1])]
        )
        landed = fields.land(values * paths.priority, travelled)
        coarse = fields.resized(
            landed, tuple(math.ceil(length / _GAP_SCALE) for length in flow.shape[1:])
        )
        sums = fields.resized(fields.blur(coarse, _GAP_BLUR) * _GAP_WEIGHT, flow.shape[1:])
        sums += fields.blur(landed, _LANDING_BLUR)
        values *= _OWN_WEIGHT
        sums += values
        return (sums[:-1] / sums[-1]).reshape((2, *flow.shape))

    def _shares(self, displacements: Buffer, share: float) -> tuple[Buffer, Buffer]:
        """Those of the two frames in one guess, and what each of them alone shows."""
        fields, xp = self._fields, self._fields.xp
        positions = [fields.displaced(displacement) for displacement in displacements]
        alone = xp.stack(
            [fields.pull(*each) for each in zip(self._current.hidden, positions, strict=True)]
        )
        weights = 1 + _UNCOVERED_WEIGHT * alone**2
        for weight, places, nearness in zip(weights, positions, (1 - share, share), strict=True):
            weight *= xp.where(
                fields.is_beyond(places),
                np.float32(nearness * _BEYOND_EDGE_WEIGHT),
                np.float32(nearness),
            )
        return weights / (weights[0] + weights[1]), alone
