"""This module repairs the optical flow by block matching, for small, fast or flat objects.

A flow that works from coarse to fine loses whatever moves farther than its own size, and may take
one repeat of a pattern for another. `_motion.py` runs this search on the host, after the default
flow. A "seed" is a pixel with a large residual, and a "step" a displacement (y, x). Grey levels run
from 0 to 255, and lengths are pixels of the flow's grid.

A "residual" is a pixel's mismatch along the flow, and a "cost" is a blurred mismatch. A pixel is
"explained" if those are small. `end` is 0 for the earlier frame and 1 for the later.
"""

from typing import TypeAlias

import cv2
import numpy as np

Pixel: TypeAlias = tuple[int, int]
Window: TypeAlias = tuple[slice, slice]

# Where the flow back does not return to its start, this share of the local contrast counts as
# unexplained. It does so from the first of these distances on, and fully from the second.
_INCONSISTENCY_COST, _INCONSISTENT_FROM, _INCONSISTENT_AT = 0.5, 1.0, 4.0

# A place is searched for if its residual, blurred by this much, exceeds so many levels and so many
# times the frame's median.
_SEED_BLUR, _SEED_LEVELS, _SEED_OVER_NOISE = 2.0, 10.0, 3.0
_MOST_SEEDS = 24
_BLOCK_RADIUS, _REACH = 7, 40
_FLAT_LEVELS = 3.0  # a block that varies less matches anywhere
# What the flow explains counts this little in a block, as it may be the background.
_CONTEXT_WEIGHT = 0.03
# Of two equal matches the nearer wins: the cost doubles at this distance.
_DOUBLING_DISTANCE = 22.0
_NOISE_LEVELS = 3.0

# A match must leave at most this share of the residual. It then spreads from its block by up to so
# far, over the pixels for which it does so by this margin, if they gain so many levels in all.
_BETTER_SHARE, _SPREAD, _MARGIN_LEVELS, _LEAST_GAIN = 0.5, 24, 3.0, 300.0
_COST_BLUR = 1.2
# It is sure if it leaves less than this share, and is not put in front if it leaves twice that.
_SURE_SHARE = 0.2

# What is not found counts as an object if it stands out so far, alone on an explained background.
_LOST_LEVELS, _LOST_RADIUS, _LOST_MARGIN = 30.0, 32, 2


class Search:
    """A search that repairs the flows between two frames in place.

    In each pair of values, that of the earlier frame is first. After `run`, `found` masks the
    objects that it has tracked, and `lost` those that it has not.
    """

    def __init__(self, greys: np.ndarray, flows: list[np.ndarray]) -> None:
        """Take the frames as (2, y, x), and each one's flow toward the other as (2, y, x)."""
        self._greys, self._flows = greys, flows
        self._residuals = [self._residual(end) for end in (0, 1)]
        self._costs = np.stack([_blurred(each, _COST_BLUR) for each in self._residuals])
        self.found = np.zeros_like(greys)  # 1 where the search has found the motion
        self.lost = np.zeros_like(greys)  # 1 on and around objects that it has not

    def run(self) -> None:
        """Search for the worst places of the earlier frame, one after another."""
        strength, failed = _blurred(self._residuals[0], _SEED_BLUR), []
        threshold = _SEED_LEVELS + _SEED_OVER_NOISE * float(np.median(strength[::4, ::4]))
        for _ in range(_MOST_SEEDS):
            _, peak, _, (x, y) = cv2.minMaxLoc(strength)
            if peak < threshold:
                break
            strength[self._around((y, x), _BLOCK_RADIUS)] = 0
            step = self._best_match((y, x))
            if step is not None and self._adopt(step, (y, x)):
                np.minimum(strength, self._costs[0], out=strength)
            elif peak > _LOST_LEVELS:
                failed.append((y, x))
        for seed in failed:
            self._mark_if_lost(seed)

    def _residual(self, end: int) -> np.ndarray:
        """Return each pixel's mismatch along a frame's flow, in grey levels.

        It is the difference of the images, plus a penalty where the flow back does not return to
        the pixel. Both count as 0 where the flow leaves the frame.
        """
        image, flow, back = self._greys[end], self._flows[end], self._flows[1 - end]
        y = flow[0] + np.arange(image.shape[0], dtype=np.float32)[:, None]
        x = flow[1] + np.arange(image.shape[1], dtype=np.float32)

        def at_targets(values: np.ndarray, outside: np.ndarray, how: int) -> np.ndarray:
            """Return `values` where the flow leads, and `outside` where that is beyond the frame.

            `how` is OpenCV's interpolation flag. The result overwrites `outside`.
            """
            return cv2.remap(values, x, y, how, outside, cv2.BORDER_TRANSPARENT)

        moved = at_targets(self._greys[1 - end], image.copy(), cv2.INTER_LINEAR)
        miss = sum(abs(flow[a] + at_targets(back[a], -flow[a], cv2.INTER_NEAREST)) for a in (0, 1))
        doubt = np.clip((miss - _INCONSISTENT_FROM) / (_INCONSISTENT_AT - _INCONSISTENT_FROM), 0, 1)
        contrast = cv2.blur(cv2.absdiff(image, cv2.blur(image, (11, 11))), (7, 7))
        return cv2.absdiff(moved, image) + _INCONSISTENCY_COST * doubt * contrast

    def _around(self, centre: Pixel, radius: int) -> Window:
        """Return the square around a pixel, as far as it lies in the frame."""
        (y, x), (height, width) = centre, self._greys.shape[1:]
        return (
            slice(max(y - radius, 0), min(y + radius + 1, height)),
            slice(max(x - radius, 0), min(x + radius + 1, width)),
        )

    def _best_match(self, seed: Pixel) -> np.ndarray | None:
        """Return how far the block around a pixel moves, as (y, x), or None if it has no match."""
        block, window = (
            self._around(seed, _BLOCK_RADIUS),
            self._around(seed, _BLOCK_RADIUS + _REACH),
        )
        unexplained, level = self._residuals[0][block], self._greys[0][block].mean()
        template, area = self._greys[0][block] - level, self._greys[1][window] - level
        if min(template.shape) < 2 or template.std() < _FLAT_LEVELS:
            return None
        weights = np.minimum(2 * unexplained / unexplained.max(), 1) ** 2 + _CONTEXT_WEIGHT
        weights /= weights.sum()
        squares = (
            cv2.matchTemplate(area * area, weights, cv2.TM_CCORR)
            - 2 * cv2.matchTemplate(area, weights * template, cv2.TM_CCORR)
            + ((weights * template**2).sum() + _NOISE_LEVELS**2)
        )
        rows, columns = (
            np.arange(count, dtype=np.float32) + (outer.start - inner.start)
            for count, outer, inner in zip(squares.shape, window, block, strict=True)
        )
        # Matching only at whole pixels leaves an error of about the block's squared gradient. It is
        # added to all costs, so that the distance decides among matches that differ by less.
        of_a_step = sum((weights * slope**2).sum() for slope in np.gradient(template))
        distances = rows[:, None] ** 2 + columns**2
        costs = (squares + of_a_step) * (1 + distances / _DOUBLING_DISTANCE**2)
        row, column = divmod(int(costs.argmin()), len(columns))
        if squares[row, column] > _BETTER_SHARE**2 * (weights * unexplained**2).sum():
            return None
        y = rows[row] + _vertex(squares[:, column], row)
        x = columns[column] + _vertex(squares[row], column)
        return np.array([y, x], np.float32)

    def _cost_of(self, step: np.ndarray, window: Window) -> np.ndarray:
        """Return each pixel's blurred mismatch if the earlier frame's window moves by `step`."""
        moved = _moved_window(self._greys[1], window, step)
        return _blurred(cv2.absdiff(moved, self._greys[0][window]), _COST_BLUR)

    def _adopt(self, step: np.ndarray, seed: Pixel) -> bool:
        """Assign a step to the pixels near a seed that it suits better. Return whether it did."""
        window = self._around(seed, _SPREAD)
        cost, own = self._cost_of(step, window), self._costs[0][window]
        # Both ends must be unexplained. An occluded patch may match a place that is explained.
        other = _moved_window(self._costs[1], window, step)
        gain = np.minimum(own, other) - cost
        is_better = (gain > 0) & (cost + _MARGIN_LEVELS < _BETTER_SHARE * (own + other) / 2)
        mask = _connected(is_better, seed, window)
        if gain[mask].sum() < _LEAST_GAIN or self._is_left_by_an_object(step, mask, window):
            return False
        left = cost[mask].mean() / np.minimum(own, other)[mask].mean()
        confidence = min(max(2 - left / _SURE_SHARE, 0), 1)
        self._assign(step, mask, window, cost, self.found, confidence)
        return True

    def _is_left_by_an_object(self, step: np.ndarray, mask: np.ndarray, window: Window) -> bool:
        """Tell whether a step only swaps what an object covers with what it uncovers.

        Such a match pairs two patches of background, and is false. `mask` selects the pixels of
        `window` that would take the step.
        """
        # Of the two places, the object is the one that is less like their surroundings.
        here, there = self._greys[0][window], _moved_window(self._greys[0], window, step)
        usual = np.median(here[::2, ::2])
        if abs(here[mask] - usual).mean() > abs(there[mask] - usual).mean():
            return False
        flow = np.array([_moved_window(each, window, step)[mask] for each in self._flows[0]])
        return bool(np.median(abs(flow + step[:, None]).sum(axis=0)) < abs(step).sum() / 2)

    def _mark_if_lost(self, seed: Pixel) -> None:
        """Mark an unexplained object at `seed` in `lost`, and give it its background's motion.

        Nothing happens unless it is alone in its window, and apart from all objects that were
        found.
        """
        window = self._around(seed, _LOST_RADIUS)
        if self.lost[0][seed] or self.found[0][seed]:
            return
        step = np.median(self._flows[0][:, window[0], window[1]][:, ::4, ::4], axis=(1, 2))
        cost = self._cost_of(step, window)
        mask = _connected(cost > _LOST_LEVELS / 3, seed, window)
        is_alone = mask.any() and mask.sum() == mask[1:-1, 1:-1].sum()
        is_alone = is_alone and _has_two_parts_at_most(cost > _LOST_LEVELS / 3)
        left = np.maximum(self._costs[0][window], _moved_window(self._costs[1], window, step))
        if not is_alone or left[mask].mean() < _BETTER_SHARE * cost[mask].mean():
            return
        # A place that a found object covers or uncovers is unexplained, too.
        found = np.maximum(self.found[0][window], _moved_window(self.found[1], window, step))
        if not found[mask].any():
            margin = np.ones((2 * _LOST_MARGIN + 1,) * 2, np.uint8)
            widened = cv2.dilate(mask.view(np.uint8), margin).view(bool) & (found == 0)
            self._assign(step, widened, window, cost, self.lost, 1)

    def _assign(
        self,
        step: np.ndarray,
        mask: np.ndarray,
        window: Window,
        cost: np.ndarray,
        marks: np.ndarray,
        mark: float,
    ) -> None:
        """Give a step to the `mask` pixels of a window, and the opposite one to where they lead.

        In both frames those pixels take their values of `cost`, which covers the window, and are
        set to `mark` in `marks`, which is `found` or `lost`. Pixels that leave the frame are
        skipped.
        """
        starts = np.add(np.nonzero(mask), [[window[0].start], [window[1].start]])
        ends = starts + np.rint(step).astype(int)[:, None]
        is_inside = ((ends >= 0) & (ends < np.array(self._greys.shape[1:])[:, None])).all(axis=0)
        for end, (y, x) in enumerate((starts[:, is_inside], ends[:, is_inside])):
            self._flows[end][:, y, x] = (-step if end else step)[:, None]
            self._costs[end, y, x], marks[end, y, x] = cost[mask][is_inside], mark


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """Return an image blurred by a Gaussian of `sigma` pixels."""
    side = 2 * round(2.5 * sigma) + 1
    return cv2.GaussianBlur(image, (side, side), sigma)


def _connected(mask: np.ndarray, seed: Pixel, window: Window) -> np.ndarray:
    """Return a window's mask with only the connected parts that come within 3 pixels of `seed`."""
    count, numbered = cv2.connectedComponents(mask.view(np.uint8))
    parts = np.asarray(numbered, np.intp)
    y, x = seed[0] - window[0].start, seed[1] - window[1].start
    is_near = np.zeros(count, bool)
    is_near[parts[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4]] = True
    return is_near[parts] & mask


def _has_two_parts_at_most(mask: np.ndarray) -> bool:
    """Tell whether nearly all of a mask could be one object, in its old place and in its new."""
    sizes = np.sort(np.bincount(cv2.connectedComponents(mask.view(np.uint8))[1][mask]))
    return bool(sizes[-2:].sum() > 0.95 * sizes.sum())


def _vertex(costs: np.ndarray, place: int) -> float:
    """Return the offset, within half a pixel, of the minimum of a parabola through three costs.

    Those are `costs[place]` and its neighbours, and the offset is from `place`. It is 0 at an end
    of `costs`, or if the parabola has no minimum.
    """
    if not 0 < place < len(costs) - 1:
        return 0.0
    before, own, after = costs[place - 1 : place + 2].tolist()
    curvature = before + after - 2 * own
    return min(max((before - after) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0


def _moved_window(image: np.ndarray, window: Window, step: np.ndarray) -> np.ndarray:
    """Return the samples that lie a step away from a window's."""
    rows, columns = window
    size = columns.stop - columns.start, rows.stop - rows.start
    matrix = np.array([[1, 0, columns.start + step[1]], [0, 1, rows.start + step[0]]], float)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, matrix, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
