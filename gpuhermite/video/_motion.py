"""The motion between two consecutive frames, and the paths that pixels take."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arguments.options import ComputeKeywords
from .._base.errors import needs_extra
from .._interpolation import map_coordinates
from .._resize import resize
from ._flow import Flow

# Flow costs by the pixel. Frames beyond the first size are reduced to the second.
_MOST_FLOW_PIXELS, _REDUCED_FLOW_PIXELS = 200_000, 100_000
# A bend counts half when its estimates at the two ends of the path are this many pixels apart.
_BEND_DOUBT = 6
# What the flow leaves unexplained at a cut exceeds both figures of one of these pairs: a share of
# the frames' fine detail, and a mean difference as a share of white. Fast motion stays below.
_CUT_LEVELS = ((1.2, 0.02), (0.8, 0.08))
_FLAT_CUT_DIFFERENCE = 0.2  # for frames without detail


class Frame(NamedTuple):
    time: float
    planes: tuple[np.ndarray, ...]  # (height, width) or (height, width, channels), of any sizes


class Settings(NamedTuple):
    flow: Flow
    curved: bool
    placement: ComputeKeywords

    def pull(self, array: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """Samples a grey image or a field of vectors linearly."""
        channels = 0 if array.ndim == 3 else None
        return map_coordinates(
            array,
            displaced(displacement),
            order=1,
            mode="nearest",
            channel_axis=channels,
            **self.placement,
        )


def _lines(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.indices(shape, np.float32, sparse=True)


def displaced(displacement: np.ndarray) -> np.ndarray:
    """Positions in float32, which resample fastest and are far finer than any flow."""
    positions = np.empty(displacement.shape, np.float32)
    for axis, line in enumerate(_lines(displacement.shape[1:])):
        np.add(displacement[axis], line, out=positions[axis])
    return positions


class Guess(NamedTuple):
    """Where each new pixel is in the earlier and in the later frame, and how much each counts."""

    displacements: np.ndarray  # (2 frames, 2 axes, height, width), on the grid of the flow
    weights: np.ndarray  # (2 frames, height, width)


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    with needs_extra("video"):
        import cv2
    return cv2.GaussianBlur(image, (0, 0), sigma)


def _squared_length(vectors: np.ndarray) -> np.ndarray:
    return vectors[0] ** 2 + vectors[1] ** 2


class Interval:
    """Two consecutive frames. What comes in pairs is for the earlier one, and then the later."""

    def __init__(self, earlier: Frame, later: Frame, settings: Settings) -> None:
        self.frames, self._settings = (earlier, later), settings
        self.duration = later.time - earlier.time

    @cached_property
    def _greys(self) -> tuple[np.ndarray, float]:
        """Both frames at the size of the flow, from 0 to 255; and a level as a share of white."""
        planes = np.array([frame.planes[0] for frame in self.frames])
        greys = planes[..., :3].mean(axis=-1, dtype=np.float32) if planes.ndim == 4 else planes
        greys, shape = greys.astype(np.float32, copy=False), planes.shape[1:3]
        if math.prod(shape) > _MOST_FLOW_PIXELS:
            scale = math.sqrt(_REDUCED_FLOW_PIXELS / math.prod(shape))
            shape = tuple(max(round(length * scale), 1) for length in shape)
            greys = resize(greys, shape, order=1, channel_axis=0, **self._settings.placement)
        if planes.dtype == np.uint8:
            return greys, 1 / 255
        greys = np.nan_to_num(greys, posinf=0, neginf=0)
        low, high = float(greys.min()), float(greys.max())
        step = (high - low) / 255 or 1.0
        return (greys - low) / step, step / max(abs(low), abs(high), 1)

    @cached_property
    def flows(self) -> list[np.ndarray]:
        """From each frame to the other."""
        pair = np.rint(self._greys[0]).astype(np.uint8)
        flows = [
            np.array(self._settings.flow(*images), np.float32, order="C")
            for images in (pair, pair[::-1])
        ]
        for flow in flows:
            if flow.shape != (2, *pair.shape[1:]):
                raise ValueError(f"flow must return shape {(2, *pair.shape[1:])}, not {flow.shape}")
            flow[~np.isfinite(flow)] = 0
        return flows

    @cached_property
    def _residuals(self) -> list[np.ndarray]:
        """What the flow leaves unexplained: large where a pixel is hidden in the other frame."""
        greys, pull = self._greys[0], self._settings.pull
        return [pull(greys[1 - end], self.flows[end]) - greys[end] for end in (0, 1)]

    @cached_property
    def is_cut(self) -> bool:
        greys, step = self._greys
        difference = min(np.abs(residual).mean() for residual in self._residuals) * step
        if difference < min(level for _, level in _CUT_LEVELS):
            return False
        detail, unexplained = (
            sum(float(np.abs(image - _blur(image, 3)).mean()) for image in images)
            for images in (greys, self._residuals)
        )
        if detail < 1:
            return bool(difference > _FLAT_CUT_DIFFERENCE)
        return any(
            unexplained > share * detail and difference > level for share, level in _CUT_LEVELS
        )

    @cached_property
    def _trust(self) -> list[np.ndarray]:
        return [(_blur(np.abs(residual), 1.5) + 3) ** -2 for residual in self._residuals]

    @cached_property
    def _hidden(self) -> list[np.ndarray]:
        """Pixels that the other frame does not show: none of its pixels flows to them."""
        arrivals = (_landings(flow)(np.ones(flow.shape[1:])) for flow in self.flows[::-1])
        return [(1 - _blur(count, 1) / 0.7).clip(0, 1) for count in arrivals]

    def bends(self, before: "Interval | None", after: "Interval | None") -> list[np.ndarray] | None:
        """For each frame's pixels: how the path's velocity at either end differs from its chord.

        The velocity at a frame is that of the parabola through the pixel's three positions.
        """
        own: list[np.ndarray | None] = [None, None]
        for end, neighbour in enumerate((before, after)):
            if self._settings.curved and neighbour and not neighbour.is_cut:
                ratio = self.duration / neighbour.duration
                own[end] = -(self.flows[end] + neighbour.flows[1 - end] * ratio) * (
                    ratio / (1 + ratio)
                )
        if own[0] is None and own[1] is None:
            return None
        bends = []
        for end in (0, 1):
            near, other = own[end], own[1 - end]
            far = None if other is None else self._settings.pull(other, self.flows[end])
            # With one neighbour, the path is a parabola.
            pair = np.array([bend for bend in (near, far) if bend is not None])
            doubt = pair[0] - pair[1] if len(pair) == 2 else pair[0] / 4
            bends.append(pair[[0, -1]] / (1 + _squared_length(doubt) / _BEND_DOUBT**2))
        return bends

    def guesses(self, share: float, bends: list[np.ndarray] | None) -> list[Guess]:
        """One guess from each frame's paths, for the time that lies `share` of the way along."""
        greys, pull = self._greys[0], self._settings.pull
        indices = _lines(greys.shape[1:])
        guesses = []
        for end, s in enumerate((share, 1 - share)):
            flow = self.flows[end]
            travelled = s * flow
            if bends:
                # The cubic Hermite basis, less its straight part.
                travelled += s * (1 - s) * ((1 - s) * bends[end][0] + s * bends[end][1])
            ends = np.concatenate([-travelled, flow - travelled][:: 1 - 2 * end])
            land = _landings(travelled)
            displacements = _carry(ends, land, self._trust[end]).reshape(2, *flow.shape)
            seen = [pull(np.array([greys[k], self._hidden[k]]), displacements[k]) for k in (0, 1)]
            # What one frame alone shows comes mostly from it: wholly would trust the flow too far.
            shares = np.array([1 - share, share], np.float32)[:, None, None]
            weights = shares * (1 + 4 * np.array([seen[0][1], seen[1][1]]) ** 2)
            # A guess is good where the two frames agree about the new pixel, if both show it.
            mismatch = np.abs(seen[0][0] - seen[1][0]) * (1 - seen[end][1] / 2)
            for axis, line in enumerate(indices):
                beyond = np.abs(displacements[:, axis] + (line - line.mean())) > line.size / 2
                weights = np.where(beyond, weights / 100, weights)
            weights *= (_blur(mismatch, 3) + 1) ** -2 / weights.sum(axis=0)
            guesses.append(Guess(displacements, weights))
        total = sum(guess.weights.sum(axis=0) for guess in guesses)
        return [guess._replace(weights=guess.weights / total) for guess in guesses]


def _landings(displacement: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that moves each pixel's value to where it lands, and adds up those that meet."""
    height, width = displacement.shape[1:]
    # A border of one pixel catches those that leave the frame.
    y, x = displaced(displacement) + 1.5
    y, x = y.clip(0, height + 1).astype(np.intp), x.clip(0, width + 1).astype(np.intp)
    targets = (y * (width + 2) + x).ravel()

    def land(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(targets, values.ravel(), (height + 2) * (width + 2))
        return sums.reshape(height + 2, -1)[1:-1, 1:-1].astype(np.float32)

    return land


def _carry(
    values: np.ndarray, land: Callable[[np.ndarray], np.ndarray], trust: np.ndarray
) -> np.ndarray:
    """Where several pixels land, the trusted one prevails. Where none does, neighbours fill in."""
    import cv2

    def spread(weighted: np.ndarray) -> np.ndarray:
        landed = land(weighted)
        return cv2.scaleAdd(cv2.blur(landed, (31, 31)), 1e-5, _blur(landed, 0.7))

    # The pixel's own value serves where nothing lands anywhere near.
    total = spread(trust) + 1e-10
    return np.array([(spread(trust * value) + 1e-10 * value) / total for value in values])
