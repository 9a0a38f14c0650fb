"""What happens between two consecutive frames: their flow, a cut or a pause, and what is hidden.

Levels are those of `Interval.greys`, from 0 to 255, and lengths are pixels of the flow.
"""

from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from .._base.arrays import Buffer, to_host
from ._fields import squared_length
from ._flow import DisFlow
from ._frame import Frame, Settings, sparse_grid

_WHITE = 255
# What the flow leaves unexplained at a cut exceeds both figures of one of these pairs: a share of
# the frames' fine detail, and a mean difference as a share of white. Fast motion stays below.
_CUT_LEVELS = ((1.2, 0.02), (0.8, 0.08))
_DETAIL_BLUR = 3.0  # fine detail is what this takes away
# A frame with less detail than this is flat, as at the end of a fade. Only a large step is a cut.
_FLAT_DETAIL, _FLAT_CUT_DIFFERENCE = 0.5, 0.2
# Frames whose mean or contrast differ by more are matched first, so that a fade leaves no residual.
_FADE_LEVELS = 2.0
# Once matched, the frames of a fade correlate at least this well in place. Other changes of the
# mean come from what moves into view.
_FADE_CORRELATION = 0.5

# In the frame's own pixels. The default flow finds this much in the noise of a still picture.
_FLOW_NOISE = 0.8

# Trust falls with the square of the residual. The floor is the noise, which says nothing.
_TRUST_BLUR, _TRUST_FLOOR = 1.5, 3.0
# Arrivals are counted over a pixel or two. A count this far below 1 is no accident of rounding.
_ARRIVAL_BLUR, _FEWEST_ARRIVALS = 1.0, 0.7

# A pixel that changes by less than this is still. Compression changes them a little.
STILL_LEVELS = 2.0
# A still pixel that is this unlike where its flow leads cannot be moving with it.
_UNEXPLAINED_LEVELS = 20.0
# Such pixels mark a zone of about a letter's size, and a handful of them is enough.
_OVERLAY_BLUR, _OVERLAY_GAIN, _OVERLAY_FLOOR = 6.0, 400.0, 0.5


def _mark_bars(zone: Buffer, still: Buffer, margin: int) -> None:
    """The rows that are still all the way from the top or the bottom."""
    is_still = to_host(cast(Buffer, still.all(axis=1)))
    for rows, flags in ((zone, is_still), (zone[::-1], is_still[::-1])):
        if count := int(np.logical_and.accumulate(flags).sum()):
            rows[: count + margin] = 1


def witnesses(before: "Interval | None", after: "Interval | None") -> list[Frame]:
    """The frames around an interval. Chance makes a pixel equal in two frames, seldom in three."""
    pairs = enumerate((before, after))
    return [each.frames[end] for end, each in pairs if each and not each.is_pause]


class Interval:
    """Two consecutive frames. What comes in pairs is for the earlier one, and then the later."""

    def __init__(self, earlier: Frame, later: Frame, settings: Settings) -> None:
        self.frames, self._settings, self._fields = (earlier, later), settings, settings.fields
        self.duration = later.time - earlier.time

    @cached_property
    def is_pause(self) -> bool:
        pairs = zip(*(frame.planes for frame in self.frames), strict=True)
        return all(bool((earlier == later).all()) for earlier, later in pairs)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The values of black and of white."""
        if self.frames[0].planes[0].dtype == np.uint8:
            return 0, _WHITE
        low = min(float(frame.grey.min()) for frame in self.frames)
        high = max(float(frame.grey.max()) for frame in self.frames)
        return low, high if high > low else low + _WHITE

    @property
    def level(self) -> float:
        """In the frames' own values."""
        return (self._range[1] - self._range[0]) / _WHITE

    @cached_property
    def _unmatched(self) -> Buffer:
        return (
            self._fields.xp.stack([frame.grey for frame in self.frames]) - self._range[0]
        ) / self.level

    @cached_property
    def greys(self) -> Buffer:
        """Both frames at the size of the flow. In a fade, with the same brightness and contrast."""
        greys = self._unmatched
        means = greys.mean(axis=(1, 2), keepdims=True)
        centred = greys - means
        spreads = self._fields.xp.sqrt((centred**2).mean(axis=(1, 2), keepdims=True))
        (first_mean, second_mean), (first, second) = (
            to_host(each).ravel().tolist() for each in (means, spreads)
        )
        if max(abs(first_mean - second_mean), abs(first - second)) < _FADE_LEVELS:
            return greys
        if float((centred[0] * centred[1]).mean()) <= _FADE_CORRELATION * first * second:
            return greys
        return centred * (max(first, second) / spreads) + max(first_mean, second_mean)

    @cached_property
    def flows(self) -> list[Buffer]:
        """From each frame to the other."""
        find: Any = self._settings.flow
        if isinstance(find, DisFlow) and self.is_pause:
            return [self._fields.backend.zeros((2, *self.greys.shape[1:]), self.greys.dtype)] * 2
        pair = to_host((self.greys + 0.5).clip(0, _WHITE).astype(np.uint8))
        if isinstance(find, DisFlow):
            find = partial(find, is_reduced=self.frames[0].is_reduced)
        flows = [np.array(find(*images), np.float32, order="C") for images in (pair, pair[::-1])]
        for flow in flows:
            if flow.shape != (2, *pair.shape[1:]):
                raise ValueError(f"flow must return shape {(2, *pair.shape[1:])}, not {flow.shape}")
            flow[~np.isfinite(flow)] = 0
            if isinstance(self._settings.flow, DisFlow):
                scale = self.frames[0].colours.shape[1] / flow.shape[1]
                flow *= np.minimum(np.sqrt(squared_length(flow)) * (scale / _FLOW_NOISE), 1)
        return [self._fields.backend.upload(flow) for flow in flows]

    @cached_property
    def targets(self) -> list[Buffer]:
        return [self._fields.displaced(flow) for flow in self.flows]

    @cached_property
    def _residuals(self) -> Buffer:
        """What the flow leaves unexplained: large where a pixel is hidden in the other frame."""
        moved = [self._fields.pull(self.greys[1 - end], self.targets[end]) for end in (0, 1)]
        return self._fields.xp.stack(moved) - self.greys

    @cached_property
    def is_cut(self) -> bool:
        white = max(*map(abs, self._range), 1) / self.level
        difference = float(abs(self._residuals).mean(axis=(1, 2)).min()) / white
        if difference < min(level for _, level in _CUT_LEVELS):
            return False
        detail, unexplained = (
            to_host(abs(images - self._fields.blur(images, _DETAIL_BLUR)).mean(axis=(1, 2)))
            for images in (self.greys, self._residuals)
        )
        if detail.min() < _FLAT_DETAIL:
            return difference > _FLAT_CUT_DIFFERENCE
        return any(
            unexplained.sum() > share * detail.sum() and difference > level
            for share, level in _CUT_LEVELS
        )

    @cached_property
    def trust(self) -> Buffer:
        return 1 / (self._fields.blur(abs(self._residuals), _TRUST_BLUR) + _TRUST_FLOOR) ** 2

    @cached_property
    def hidden(self) -> Buffer:
        """Pixels that the other frame does not show: none of its pixels flows to them."""
        xp, fields = self._fields.xp, self._fields
        arrivals = xp.concatenate(
            [fields.land(xp.ones_like(flow[:1]), flow) for flow in self.flows[::-1]]
        )
        return (1 - fields.blur(arrivals, _ARRIVAL_BLUR) / _FEWEST_ARRIVALS).clip(0, 1)

    def overlay(self, before: "Interval | None", after: "Interval | None") -> Buffer:
        """1 near what stands still although the flow moves it, such as a caption.

        Thin strokes vanish in a reduced frame, so this looks at single pixels of the full one.
        """
        xp, fields, (earlier, later) = self._fields.xp, self._fields, self.frames
        places, scales = (
            fields.backend.constant(each)
            for each in sparse_grid(earlier.colours.shape[1:], self.greys.shape[1:])
        )
        own = earlier.sparse_colours

        def change(pixels: Buffer) -> Buffer:
            return abs(pixels - own).max(axis=0) / self.level

        others = witnesses(before, after)
        # Without a witness, only the closest of matches count.
        still = change(later.sparse_colours) <= (STILL_LEVELS if others else STILL_LEVELS / 4)
        if others:
            changes = xp.stack([change(frame.sparse_colours) for frame in others])
            still &= changes.min(axis=0) <= STILL_LEVELS
        moved = [
            fields.pull(frame.colours, places + flow * scales)
            for frame, flow in zip((later, earlier), self.flows, strict=True)
        ]
        forward, backward = (
            (change(pixels) > _UNEXPLAINED_LEVELS) & ~fields.is_beyond(targets)
            for pixels, targets in zip(moved, self.targets, strict=True)
        )
        density = fields.blur((still & (forward | backward)).astype(np.float32), _OVERLAY_BLUR)
        zone = (density * _OVERLAY_GAIN - _OVERLAY_FLOOR).clip(0, 1)
        margin = int(earlier.is_reduced)  # its bars end somewhere within the next row
        _mark_bars(zone, still, margin)
        _mark_bars(zone.T, still.T, margin)
        return zone
