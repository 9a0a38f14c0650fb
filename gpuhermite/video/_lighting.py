"""This module detects and undoes a change of brightness between frames, as in a flash or fade.

`_motion.py` uses it so that the flow does not take the change for motion, and `_drawing.py` to
light both frames alike before blending. Grey levels run from 0 to 255, and lengths are pixels of
the flow's grid.

`greys` holds both frames as (2, y, x). `Fields` (`_fields.py`) samples images on the CPU or a GPU.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Buffer, to_host
from ._fields import Fields

# Frames whose mean or contrast differ by more are matched before their flow is found.
_FADE_LEVELS = 2.0
# Once matched, the frames of a fade correlate at least this well pixel by pixel. Other changes of
# the mean come from what moves into view.
_FADE_CORRELATION = 0.5

# Along the flow, the light has changed if the median of the pixels' signed changes is this far from
# 0, and if the frames' fine detail correlates this well. Across a cut the detail does not.
_RELIT_LEVELS, _RELIT_CORRELATION = 2.5, 0.6
_STRIDE, _QUANTILES, _CURVE_POINTS = 4, 33, 64


class ToneChange(NamedTuple):
    """A curve of what to add to each value of one channel, for the other frame's lighting.

    Where a frame is saturated, one of its values stands for a range of the other's. So the curve
    has a `least` and a `most` change for each value.
    """

    first: float  # the value that the first entries are for
    step: float
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def between(cls, own: np.ndarray, other: np.ndarray) -> "ToneChange":
        """Return the curve that matches the histograms of the same pixels in two frames.

        `own` has their values in the frame that the curve changes, and `other` in the one to match.
        """
        is_finite = np.isfinite(own) & np.isfinite(other)
        if not is_finite.any():
            return cls(0, 1, np.zeros(1, np.float32), np.zeros(1, np.float32))
        shares = np.linspace(0.005, 0.995, _QUANTILES)
        before, after = (np.quantile(each[is_finite], shares) for each in (own, other))
        values, starts, counts = np.unique(before, return_index=True, return_counts=True)
        least, most = after[starts] - values, after[starts + counts - 1] - values
        if counts[-1] > 1:  # the top value is saturated, and may be saturated in both frames
            most[-1] = max(most[-1], 0)
        evenly, step = np.linspace(values[0], values[-1], _CURVE_POINTS, retstep=True)
        tables = (np.interp(evenly, values, each).astype(np.float32) for each in (least, most))
        return cls(float(values[0]), float(step) or 1, *tables)

    def of(self, image: Buffer, likely: Buffer, fields: Fields) -> Buffer:
        """Return what to add to each pixel of `image`, for the other frame's lighting.

        `likely` is an estimate of that for each pixel, such as the difference of the frames. It is
        clamped between the least and the most change for the pixel's value.
        """
        xp = fields.xp
        places = xp.where(xp.isfinite(image), (image - self.first) / self.step, 0)
        least, most = (fields.look_up(table, places) for table in (self.least, self.most))
        return xp.fmin(xp.fmax(likely, least), most)


def with_fade_undone(greys: Buffer, fields: Fields) -> Buffer:
    """Return both frames scaled to the larger mean and contrast, if they are part of a fade.

    Otherwise `greys` itself is returned. The frames are compared without any flow.
    """
    means = greys.mean(axis=(1, 2), keepdims=True)
    centred = greys - means
    spreads = fields.xp.sqrt((centred**2).mean(axis=(1, 2), keepdims=True))
    (first_mean, second_mean), (first, second) = (
        to_host(each).ravel().tolist() for each in (means, spreads)
    )
    if max(abs(first_mean - second_mean), abs(first - second)) < _FADE_LEVELS:
        return greys
    if float((centred[0] * centred[1]).mean()) <= _FADE_CORRELATION * first * second:
        return greys
    return centred * (max(first, second) / spreads) + max(first_mean, second_mean)


def values_along_flow(earlier: Buffer, later: Buffer, flow: Buffer, fields: Fields) -> np.ndarray:
    """Return the intensities of a sparse grid of points in both frames, as (2, rows, columns).

    The first plane is read from `earlier`, and the second from `later` where the flow leads. Both
    are NaN for a point that leaves the frame. The images need not have the flow's size.
    """
    shape, sparse = flow.shape[1:], flow[:, ::_STRIDE, ::_STRIDE]
    scales = fields.backend.constant(np.divide(earlier.shape, shape, dtype="f4")[:, None, None])
    starts, ends = (fields.displaced(each, _STRIDE) for each in (0 * sparse, sparse))
    pixels = [
        to_host(fields.sample(image, (places + 0.5) * scales - 0.5, order=0))
        for image, places in ((earlier, starts), (later, ends))
    ]
    return np.where(to_host(fields.is_beyond(ends, shape)), np.nan, pixels)


def is_relit(pixels: np.ndarray) -> bool:
    """Tell whether two grey frames' `values_along_flow` show one scene in two lights."""
    steps = np.diff(pixels).reshape(2, -1)
    first, second = steps[:, np.isfinite(steps[0])]
    if not first.size or abs(np.nanmedian(pixels[1] - pixels[0])) < _RELIT_LEVELS:
        return False
    return bool(first @ second > _RELIT_CORRELATION * np.sqrt((first @ first) * (second @ second)))


def in_one_light(greys: Buffer, pixels: np.ndarray, fields: Fields) -> Buffer:
    """Return both frames in the light of the brighter one, which may have lost its highlights.

    `pixels` is the result of `values_along_flow` for these frames.
    """
    darker, result = int(np.nanmean(pixels[1] - pixels[0]) < 0), greys.copy()
    tones = ToneChange.between(pixels[darker], pixels[1 - darker])
    result[darker] += tones.of(greys[darker], greys[1 - darker] - greys[darker], fields)
    return result
