"""This module implements `skip_repeats`, for animation that shows each drawing several times.

A `Frame` is one picture with its time, and `Fields` provides image operations, such as resizing, on
the CPU or a GPU. A *pause* is a drawing that is shown more than `_MOST_SHOWINGS` times in a row.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ._fields import Fields
from ._frame import Frame

_MOST_SHOWINGS = 4
# In a repeat, compression leaves the mean change of every block below this share of the range.
_BLOCK, _NOISE = 8, 2 / 255


def _repeats(frame: Frame, shown: Frame, fields: Fields) -> bool:
    """Tell whether a frame equals the one shown, but for the noise of compression."""
    change = abs(frame.colours.astype("float32") - shown.colours)
    blocks = fields.resized(
        change, tuple(math.ceil(length / _BLOCK) for length in change.shape[1:])
    )
    span = (
        255 if frame.planes[0].dtype.name == "uint8" else float(shown.grey.max() - shown.grey.min())
    )
    return float(blocks.max()) <= _NOISE * span


def without_repeats(frames: Iterable[Frame], fields: Fields) -> Iterator[Frame]:
    """Yield the frames that differ from the one before, and the repeats that make a pause.

    The last repeats of a pause are dropped, so that the move to the next drawing takes the usual
    time. That is how long the latest drawing other than a pause was shown.
    """
    shown: Frame | None = None
    showings = usual = 1
    waiting: deque[Frame] = deque()
    for frame in frames:
        if shown is not None and _repeats(frame, shown, fields):
            showings += 1
            waiting.append(frame)
            while showings > _MOST_SHOWINGS and len(waiting) >= usual:
                yield shown.shown_again(waiting.popleft().time)
            continue
        if shown is not None and showings <= _MOST_SHOWINGS:
            usual = showings
        shown, showings = frame, 1
        waiting.clear()
        yield frame
