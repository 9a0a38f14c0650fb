"""This module analyses two consecutive frames: their flow, cuts, pauses and occlusions.

`_frames.py` makes an `Interval` for each pair, and the rest of the package reads its properties,
which are computed on first use. Grey levels are those of `Interval.greys`, from 0 to 255. Lengths
are pixels of the flow's grid, which for a large frame is coarser than the frame's own.

`Fields` (`_fields.py`) samples and blurs images on the CPU or a GPU. `DisFlow` is the default
optical flow, and `Search` repairs it by block matching.
"""

from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Buffer, Shape, to_host
from . import _lighting
from ._fields import Fields, squared_length
from ._flow import DisFlow
from ._frame import Frame, Settings

_WHITE = 255
# What the flow leaves unexplained at a cut exceeds both figures of one of these pairs: a share of
# the frames' fine detail, and a mean difference as a share of white. Fast motion stays below.
_CUT_LEVELS = ((1.2, 0.02), (0.8, 0.08))
_DETAIL_BLUR = 3.0  # fine detail is what this takes away
# A frame with less detail than this is flat, as at the end of a fade. Only a large step is a cut.
_FLAT_DETAIL, _FLAT_CUT_DIFFERENCE = 0.5, 0.2

# In the frame's own pixels. The default flow finds this much in the noise of a still picture.
_FLOW_NOISE = 0.8
# The flow is found again if bringing the frames into one light changes them by more.
_NEW_FLOW_LEVELS = 4.0
_MOST_ELONGATED = 100  # the default flow pads a frame to a third of its length

# Trust falls with the square of the residual. The floor is the noise, which says nothing.
_TRUST_BLUR, _TRUST_FLOOR = 1.5, 5.0
# Arrivals are counted over a pixel or two. A count this far below 1 is no accident of rounding.
_ARRIVAL_BLUR, _FEWEST_ARRIVALS = 1.0, 0.7


class _Motion(NamedTuple):
    """The results of motion estimation. `Interval` has a property that describes each."""

    greys: Buffer
    flows: list[Buffer]
    is_relit: bool
    found: Buffer
    lost: Buffer


class Interval:
    """Two consecutive frames. In each pair of values, that of the earlier frame is first."""

    def __init__(self, earlier: Frame, later: Frame, settings: Settings) -> None:
        self.frames, self._settings, self._fields = (earlier, later), settings, settings.fields
        self.duration = later.time - earlier.time

    @cached_property
    def is_pause(self) -> bool:
        """Whether the two frames are identical."""
        pairs = zip(*(frame.planes for frame in self.frames), strict=True)
        return all(bool((earlier == later).all()) for earlier, later in pairs)

    @cached_property
    def largest_change(self) -> Buffer:
        """The largest absolute change in any channel of any plane, on the first plane's pixels."""
        fields, by_shape = self._fields, dict[Shape, Buffer]()
        for earlier, later in zip(*(frame.planes for frame in self.frames), strict=True):
            changes = _distance(earlier, later, fields)
            for channel in range(changes.shape[-1]):
                change = changes[..., channel]
                known = by_shape.get(change.shape)
                by_shape[change.shape] = (
                    change if known is None else fields.xp.maximum(known, change)
                )
        shape = self.frames[0].planes[0].shape[:2]
        return reduce(
            fields.xp.maximum, (fields.repeated(each, shape) for each in by_shape.values())
        )

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The frames' own values that count as black and as white."""
        if self.frames[0].planes[0].dtype == np.uint8:
            return 0, _WHITE
        low = min(float(frame.grey.min()) for frame in self.frames)
        high = max(float(frame.grey.max()) for frame in self.frames)
        return low, high if high > low else low + _WHITE

    @property
    def level(self) -> float:
        """The size of one grey level, in the frames' own values."""
        return (self._range[1] - self._range[0]) / _WHITE

    @property
    def greys(self) -> Buffer:
        """Both frames in grey on the flow's grid, as (2, y, x), with their lighting matched."""
        return self._motion.greys

    @property
    def flows(self) -> list[Buffer]:
        """The flow from each frame to the other, each as (2, y, x) with the y component first."""
        return self._motion.flows

    @property
    def is_relit(self) -> bool:
        """Whether the light changes, as in a flash or a fade."""
        return self._motion.is_relit

    @property
    def found(self) -> Buffer:
        """Each frame's mask of objects that the flow missed and block matching has tracked."""
        return self._motion.found

    @property
    def lost(self) -> Buffer:
        """Each frame's mask on and around objects that both the flow and block matching missed."""
        return self._motion.lost

    @cached_property
    def _motion(self) -> _Motion:
        """The flows in both directions, after matching the lighting and repair by `Search`."""
        fields, upload = self._fields, self._fields.backend.upload
        given = (
            fields.xp.stack([frame.grey for frame in self.frames]) - self._range[0]
        ) / self.level
        nothing = fields.backend.zeros(given.shape, given.dtype)
        # A caller's own flow is taken as it is.
        is_default = isinstance(self._settings.flow, DisFlow)
        if is_default and (self.is_pause or _has_nothing_to_follow(given)):
            return _Motion(given, [nothing, nothing], False, nothing, nothing)
        greys = _lighting.with_fade_undone(given, fields)
        pair = _as_bytes(greys)
        flows = self._flows_between(pair)
        pixels = _lighting.values_along_flow(given[0], given[1], upload(flows[0]), fields)
        if is_relit := _lighting.is_relit(pixels):
            before, greys = greys, _lighting.in_one_light(given, pixels, fields)
            pair = _as_bytes(greys)
            if is_default and float(abs(greys - before).mean()) > _NEW_FLOW_LEVELS:
                flows = self._flows_between(pair)
        if not is_default:
            return _Motion(greys, [*map(upload, flows)], is_relit, nothing, nothing)
        from ._search import Search  # which needs OpenCV

        search = Search(pair.astype(np.float32), flows)
        search.run()
        found, lost = search.found, search.lost
        return _Motion(greys, [*map(upload, flows)], is_relit, upload(found), upload(lost))

    def _flows_between(self, pair: np.ndarray) -> list[np.ndarray]:
        """Return the flow from each of two images to the other, on the host."""
        find: Any = self._settings.flow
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
        return flows

    @cached_property
    def targets(self) -> list[Buffer]:
        """The position in the other frame to which each frame's pixels flow, each as (2, y, x)."""
        return [self._fields.displaced(flow) for flow in self.flows]

    @cached_property
    def _residuals(self) -> Buffer:
        """The difference along the flow, as (2, y, x). It is large where a pixel is occluded."""
        moved = [self._fields.sample(self.greys[1 - end], self.targets[end]) for end in (0, 1)]
        return self._fields.xp.stack(moved) - self.greys

    @cached_property
    def is_cut(self) -> bool:
        """Whether the flow explains so little that the frames belong to different shots."""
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
        """The weight of each frame's flow, as (2, y, x), which falls as its residual grows."""
        return 1 / (self._fields.blur(abs(self._residuals), _TRUST_BLUR) + _TRUST_FLOOR) ** 2

    @cached_property
    def hidden(self) -> Buffer:
        """Each frame's occlusion mask, from 0 to 1: where no pixel of the other frame flows to."""
        xp, fields = self._fields.xp, self._fields
        arrivals = xp.concatenate(
            [fields.splat(xp.ones_like(flow[:1]), flow) for flow in self.flows[::-1]]
        )
        return (1 - fields.blur(arrivals, _ARRIVAL_BLUR) / _FEWEST_ARRIVALS).clip(0, 1)


def _has_nothing_to_follow(greys: Buffer) -> bool:
    """Tell whether one frame is blank, as at the end of a fade, or whether both are mere lines."""
    spreads = greys.max(axis=(1, 2)) - greys.min(axis=(1, 2))
    shortest, longest = sorted(greys.shape[1:])
    return float(spreads.min()) < 1 or longest > _MOST_ELONGATED * shortest


def _as_bytes(greys: Buffer) -> np.ndarray:
    """Return grey levels rounded to uint8 on the host, as flow functions take them."""
    return to_host((greys + 0.5).clip(0, _WHITE).astype(np.uint8))


def _distance(first: Buffer, second: Buffer, fields: Fields) -> Buffer:
    """Return the magnitudes of the differences, in a type in which they do not wrap round."""
    xp = fields.xp
    if first.dtype.kind == "u":
        return xp.maximum(first, second) - xp.minimum(first, second)
    with np.errstate(all="ignore"):
        return abs(xp.subtract(first, second, dtype=np.result_type(first.dtype, np.float32)))
