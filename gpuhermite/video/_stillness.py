"""This module finds overlays that stand still over a moving picture: captions, logos and bars.

The flow would drag them along, so `_drawing.py` has the kernel hold the pixels that are both still
and within the overlay zone. Grey levels run from 0 to 255, and lengths are pixels of the flow's
grid.

An `Interval` (`_motion.py`) is two consecutive frames with their flow, and `Fields` (`_fields.py`)
samples and blurs images on the CPU or a GPU. An interval's `level` is one grey level in the frames'
own values, and it is a *pause* if its frames are identical. A frame's `sparse_colours` are one
unfiltered pixel for each of the flow's, and its `contrast` is how far those are from their blur.
"""

from functools import reduce
from typing import TypeAlias, cast

import numpy as np

from .._base.arrays import Buffer, to_host
from ._fields import Fields, squared_length
from ._frame import Frame, Planes, sparse_grid
from ._motion import Interval

# A pixel that changes by less than this is still. Compression changes them a little.
_STILL_LEVELS = 2.0
# A still pixel that is this unlike where its flow leads cannot be moving with it.
_UNEXPLAINED_LEVELS = 20.0
# It must stand out by so much in every frame, as a plain background beside an object does not.
_STROKE_LEVELS = 10.0
# Such pixels mark a zone of about a letter's size, and a handful of them is enough.
_OVERLAY_BLUR, _OVERLAY_GAIN, _OVERLAY_FLOOR = 6.0, 400.0, 0.5
# Where fewer pixels move, it is a small thing that moves over a still picture, and is not held.
_LEAST_MOVING_SHARE, _SURROUNDINGS_BLUR = 0.25, 18.0
# A still stroke that stands out so far, where so much around it moves, is held too, unless it
# flows: that is a stroke of scrolling text, which slides along itself.
_BOLD_STROKE_LEVELS, _MOSTLY_MOVING = 20.0, 0.5
_LONE_PIXEL, _STROKE_GAIN = 0.16, 20.0  # the first is what a blur of 1 leaves of one


Neighbours: TypeAlias = tuple[Interval | None, Interval | None]  # before an interval, and after it


def _neighbouring_frames(neighbours: Neighbours) -> list[Frame]:
    """Return the frames just before and after an interval, where those differ from its own.

    Chance makes a pixel equal in two frames, but seldom in three.
    """
    pairs = enumerate(neighbours)
    return [each.frames[end] for end, each in pairs if each and not each.is_pause]


def overlay_zone(current: Interval, neighbours: Neighbours, fields: Fields) -> Buffer:
    """Return a mask, from 0 to 1 on the flow's grid, around what is still amid motion.

    Thin strokes vanish in a reduced frame, so this looks at single pixels of the full one.
    """
    xp, (earlier, later) = fields.xp, current.frames
    places, scales = (
        fields.backend.constant(each)
        for each in sparse_grid(earlier.colours.shape[1:], current.greys.shape[1:])
    )
    own, others = earlier.sparse_colours, _neighbouring_frames(neighbours)

    def change(pixels: Buffer) -> Buffer:
        """Return each pixel's largest channel difference from the earlier frame, in grey levels."""
        return abs(pixels - own).max(axis=0) / current.level

    # Without a neighbouring frame, only the closest of matches count.
    still = change(later.sparse_colours) <= (_STILL_LEVELS if others else _STILL_LEVELS / 4)
    if others:
        changes = xp.stack([change(frame.sparse_colours) for frame in others])
        still &= changes.min(axis=0) <= _STILL_LEVELS
    moved = [
        fields.sample(frame.colours, places + flow * scales)
        for frame, flow in zip((later, earlier), current.flows, strict=True)
    ]
    forward, backward = (
        (change(pixels) > _UNEXPLAINED_LEVELS) & ~fields.is_beyond(targets)
        for pixels, targets in zip(moved, current.targets, strict=True)
    )
    contrast = reduce(xp.minimum, (each.contrast for each in (earlier, later, *others)))
    contrast = xp.where(still, contrast / current.level, 0)
    flows_away = xp.maximum(*map(squared_length, current.flows)) > 1
    is_moving = ~still | flows_away
    moving = fields.blur(is_moving[::4, ::4].astype(np.float32), _SURROUNDINGS_BLUR / 4)
    moving = fields.enlarged(moving[None], 4, still.shape)[0]
    is_dragged = (contrast > _STROKE_LEVELS) & (forward | backward)
    stands_out = (contrast > _BOLD_STROKE_LEVELS) & (moving > _MOSTLY_MOVING) & ~flows_away
    density = fields.blur(is_dragged.astype(np.float32), _OVERLAY_BLUR)
    zone = (density * _OVERLAY_GAIN - _OVERLAY_FLOOR).clip(0, 1)
    zone *= (moving / _LEAST_MOVING_SHARE - 1).clip(0, 1)
    # A lone pixel is still by chance. Several stand for the stroke around them.
    strokes = _STROKE_GAIN * (fields.blur(stands_out.astype(np.float32), 1.0) - _LONE_PIXEL)
    zone = xp.maximum(zone, strokes.clip(0, 1))
    margin = int(earlier.is_reduced)  # its bars end somewhere within the next row
    _mark_bars(zone, still, margin)
    _mark_bars(zone.T, still.T, margin)
    return zone


def _mark_bars(zone: Buffer, still: Buffer, margin: int) -> None:
    """Set the zone to 1 in letterbox bars: the wholly still rows at the top and the bottom.

    `still` is the mask of still pixels. Each bar is widened by `margin` rows.
    """
    is_still = to_host(cast(Buffer, still.all(axis=1)))
    for rows, flags in ((zone, is_still), (zone[::-1], is_still[::-1])):
        if count := int(np.logical_and.accumulate(flags).sum()):
            rows[: count + margin] = 1


def still_pixels(current: Interval, neighbours: Neighbours, fields: Fields) -> Planes:
    """Return a mask for each plane, which is 1 where no channel of any plane changes.

    It falls to 0 as the change grows from `_STILL_LEVELS` to twice that.
    """
    xp, change = fields.xp, current.largest_change
    if others := [each.largest_change for each in neighbours if each and not each.is_pause]:
        change = xp.maximum(change, reduce(xp.minimum, others))
    still = xp.multiply(change, -1 / (_STILL_LEVELS * current.level), dtype=np.float32)
    still += 2
    still = xp.fmin(xp.fmax(still, 0, out=still), 1, out=still)  # which makes a NaN 0
    shapes = [plane.shape[:2] for plane in current.frames[0].planes]
    by_shape = {shape: fields.resized(still, shape) for shape in {*shapes} - {still.shape}}
    return tuple(by_shape.get(shape, still) for shape in shapes)
