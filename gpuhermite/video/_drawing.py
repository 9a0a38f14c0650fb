"""A new frame within an interval: both frames, warped to its time and blended."""

from functools import cached_property

from .._backends.plans import BlendPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32
from ._candidates import COUNT, Candidates
from ._frame import Planes, Settings
from ._lighting import ToneChange, same_pixels
from ._motion import Interval
from ._paths import paths_of
from ._stillness import overlay_zone, still_pixels


class Drawing:
    """Draws the new frames of one interval, and holds what they share."""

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
            earlier, later = self._in_the_light_of(share, number)
            output, typed = (
                backend.empty(plane.shape, plane.dtype),
                fields.astype(earlier.dtype, copy=False),
            )
            backend.blend_frames(BlendPlan(earlier, later, self._stillness[number], typed, output))
            results.append(output.reshape(given.shape))
        return tuple(results)

    def _fields_at(self, share: float) -> Buffer:
        """Return the fields of kernels/core/blend.h, at this share of the interval."""
        shape = self._overlay.shape
        fields = self._backend.empty((COUNT * 6 + 1, *shape), FLOAT32)
        self._candidates.fill(fields[:-1].reshape((COUNT, 2, 3, *shape)), share)
        fields[-1] = self._overlay
        return fields

    def _in_the_light_of(self, share: float, plane: int) -> tuple[Buffer, Buffer]:
        """Return a plane of both frames, as bright as the new one.

        Otherwise, what comes from one frame alone would stand out as a band.
        """
        earlier, later = (frame.padded[plane] for frame in self._current.frames)
        if not self._current.is_relit:
            return earlier, later
        forward, backward = self._light_changes[plane]
        return earlier + share * forward, later + (1 - share) * backward

    @cached_property
    def _light_changes(self) -> list[Buffer]:
        """For each plane, what gives each of the frames the light of the other."""
        current, fields, changes = self._current, self._fields, []
        for number, plane in enumerate(current.frames[0].planes):
            padded = [frame.padded[number] for frame in current.frames]
            change = self._backend.empty((2, *padded[0].shape), padded[0].dtype)
            for channel in range(plane.shape[-1]):
                earlier, later = (frame.planes[number][..., channel] for frame in current.frames)
                pixels = same_pixels(earlier, later, current.flows[0], fields)
                for end in (0, 1):
                    tones = ToneChange.between(pixels[end], pixels[1 - end])
                    change[end, channel] = tones.of(padded[end][channel], fields)
            changes.append(change)
        return changes

    @cached_property
    def _candidates(self) -> Candidates:
        paths = paths_of(self._current, self._neighbours, self._fields)
        return Candidates(self._current, paths, self._fields)

    @cached_property
    def _overlay(self) -> Buffer:
        return overlay_zone(self._current, self._neighbours, self._fields)

    @cached_property
    def _stillness(self) -> list[Buffer]:
        """For each plane. The kernel reads it only within the overlay's zone."""
        frame = self._current.frames[0]
        if self._overlay.any():
            still = still_pixels(self._current, self._neighbours, self._fields)
        else:
            still = tuple(self._backend.zeros(plane.shape[:2], FLOAT32) for plane in frame.planes)
        pairs = zip(still, frame.padded, strict=True)
        return [self._backend.xp.ascontiguousarray(each, padded.dtype) for each, padded in pairs]
