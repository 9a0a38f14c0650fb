"""This module renders a new frame: both frames of an interval, warped to its time and blended.

`_frames.py` makes one `Drawing` for each interval between two input frames. It gathers the
candidate motions, the mask of still overlays and any change of lighting, and calls the kernel in
kernels/core/blend.h. `share` is the fraction of the interval that has passed, from 0 to 1.

`Fields` (`_fields.py`) holds image operations, whereas the kernel's "fields" are its per-pixel
inputs. The flow's grid is the frame's own, or a coarser one for a large frame.

A *plane* is one of a frame's arrays, such as its luma, and `Planes` is a tuple of them. The *paths*
(`_paths.py`) are the motions of a frame's pixels through the interval.
"""

import math
from functools import cached_property

import numpy as np

from .._backends.plans import FRAME_PADDING, BlendPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32
from ._candidates import CANDIDATE_LAYOUT, Candidates
from ._frame import Planes, Settings
from ._lighting import ToneChange, values_along_flow
from ._motion import Interval
from ._paths import paths_of
from ._stillness import overlay_zone, still_pixels


class Drawing:
    """The renderer of one interval's new frames, which caches what they have in common.

    `before` and `after` are the intervals next to `current`, or None where there is none to use.
    """

    def __init__(
        self, before: Interval | None, current: Interval, after: Interval | None, settings: Settings
    ) -> None:
        self._neighbours, self._current = (before, after), current
        self._fields, self._backend = settings.fields, settings.placement.backend

    def __call__(self, time: float) -> Planes:
        """Return the planes of the frame at this time. All are mixed by the same weights."""
        frame, backend = self._current.frames[0], self._backend
        share = (time - frame.time) / self._current.duration
        fields, results = self._fields_at(share), []
        for number, (given, plane) in enumerate(zip(frame.given, frame.planes, strict=True)):
            earlier, later = self._relit_planes(share, number)
            output = backend.empty(plane.shape, plane.dtype)
            typed = fields.astype(earlier.dtype, copy=False)
            backend.blend_frames(BlendPlan(earlier, later, self._stillness[number], typed, output))
            results.append(output.reshape(given.shape))
        return tuple(results)

    def _fields_at(self, share: float) -> Buffer:
        """Return the kernel's per-pixel inputs as (channels, y, x), on the flow's grid.

        The channels are those of each candidate motion in turn, and last the overlay mask.
        """
        shape = self._overlay.shape
        candidate_channels = math.prod(CANDIDATE_LAYOUT)
        fields = self._backend.empty((candidate_channels + 1, *shape), FLOAT32)
        candidates = fields[:candidate_channels].reshape((*CANDIDATE_LAYOUT, *shape))
        self._candidates.fill(candidates, share)
        fields[candidate_channels] = self._overlay
        return fields

    def _relit_planes(self, share: float, plane: int) -> tuple[Buffer, Buffer]:
        """Return padded plane number `plane` of both frames, with the new frame's lighting.

        Without relighting, a region that only one frame shows would stand out as a band.
        """
        earlier, later = (frame.padded[plane] for frame in self._current.frames)
        if not self._current.is_relit:
            return earlier, later
        forward, backward = self._light_changes[plane]
        return earlier + share * forward, later + (1 - share) * backward

    @cached_property
    def _light_changes(self) -> list[Buffer]:
        """The result of `_light_change` for each plane."""
        return [*map(self._light_change, range(len(self._current.frames[0].planes)))]

    def _light_change(self, plane: int) -> Buffer:
        """Return what to add to a plane of each frame to give it the other's lighting.

        The shape is (2, channels, y, x), padded as `Frame.padded` is.
        """
        current, fields = self._current, self._fields
        padded = [frame.padded[plane] for frame in current.frames]
        planes = [frame.planes[plane] for frame in current.frames]
        changes = self._backend.empty((2, *padded[0].shape), padded[0].dtype)
        shape, inside = planes[0].shape[:2], np.s_[FRAME_PADDING:-FRAME_PADDING]
        scales = self._backend.constant(np.divide(shape, current.greys.shape[1:], dtype="f4"))
        targets = [
            fields.displaced(fields.resized(each, shape) * scales[:, None, None])
            for each in current.flows
        ]
        for channel in range(len(padded[0])):
            images = [each[..., channel] for each in planes]
            pixels = values_along_flow(images[0], images[1], current.flows[0], fields)
            for end in (0, 1):
                own = padded[end][channel]
                # A saturated value allows a range of changes. Within it, the pixel takes the
                # difference to the other frame at the point where the flow leads.
                along_flow = fields.xp.zeros_like(own)
                with np.errstate(invalid="ignore"):
                    along_flow[inside, inside] = (
                        fields.sample(images[1 - end], targets[end]) - own[inside, inside]
                    )
                tones = ToneChange.between(pixels[end], pixels[1 - end])
                changes[end, channel] = tones.of(own, along_flow, fields)
        return changes

    @cached_property
    def _candidates(self) -> Candidates:
        """The source of candidate motions, built from the paths of both frames."""
        paths = paths_of(self._current, self._neighbours, self._fields)
        return Candidates(self._current, paths, self._fields)

    @cached_property
    def _overlay(self) -> Buffer:
        """The mask, from 0 to 1 on the flow's grid, of the zone around still overlays."""
        return overlay_zone(self._current, self._neighbours, self._fields)

    @cached_property
    def _stillness(self) -> list[Buffer]:
        """Each plane's mask of unchanging pixels. The kernel reads it only in the overlay zone."""
        frame = self._current.frames[0]
        if self._overlay.any():
            still = still_pixels(self._current, self._neighbours, self._fields)
        else:
            still = tuple(self._backend.zeros(plane.shape[:2], FLOAT32) for plane in frame.planes)
        pairs = zip(still, frame.padded, strict=True)
        return [self._backend.xp.ascontiguousarray(each, padded.dtype) for each, padded in pairs]
