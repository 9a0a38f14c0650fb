"""Antialiasing for any matrix, as a series of requests, which every kind of array can run.

_math/footprints.py has the method. A projective map is cut into blocks of nearly one scale.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from ._arguments.image import Image
from ._arguments.output import Output
from ._base.arrays import Array, Shape, is_tensor
from ._base.dtypes import FLOAT64, float_type, real_type
from ._execution import Request, execute
from ._math import footprints
from ._math.boundary import Mode
from ._math.footprints import NO_SHRINKING, Filtering, scaling
from ._math.positions import MatrixPositions, from_matrix, from_scales
from ._operators.antialias import Shrink, widened_kernel

_MOST_FINE_VALUES = 1 << 23
# Within a block of a projective map, scales differ by at most this, or its sides are that short.
_MOST_VARIATION, _SHORTEST_SIDE = 2.0, 4
# Beyond this, the second filter does most of the work. The first then leaves it an octave of room,
# as both together would dull the detail that stays.
_STRONGLY_OBLIQUE = 1.5
# Once a kernel is this many times as wide as its axis is long, widening it changes next to nothing.
_WIDEST_KERNEL = 4


def execute_antialiased(request: Request) -> Array:
    image, positions, _, options = request[:4]
    if not isinstance(positions, MatrixPositions):
        raise ValueError(
            "antialias=True needs a matrix: a function or a displacement field has no scale that "
            "can be known. Shrink the input with resize first"
        )
    is_empty = 0 in (*positions.shape, *image.array.shape)
    if options.labels or options.order == 0 or is_empty or not np.isfinite(positions.matrix).all():
        return execute(request)
    matrix = footprints.homogeneous(positions.matrix, positions.origin, image.ndim)
    if not footprints.shrinks(footprints.jacobians(matrix, positions.shape)):
        return execute(request)
    if positions.is_aligned and request.matrix is None:
        steps = _limited(np.abs(np.diag(matrix)[:-1]), image.shape)
        return execute(
            request._replace(
                operator=Shrink(tuple(np.where(steps > NO_SHRINKING, steps, 1).tolist()))
            )
        )
    return _Antialiaser(request, positions, matrix).run()


def _limited(scales: np.ndarray, shape: Shape) -> np.ndarray:
    return np.minimum(scales, _WIDEST_KERNEL * np.array(shape))


class _Level(NamedTuple):
    """The input, shrunk along its axes."""

    image: Image
    from_input: np.ndarray  # the homogeneous matrix of its positions


class _Block(NamedTuple):
    start: np.ndarray
    shape: Shape

    def halves(self, axis: int) -> tuple["_Block", "_Block"]:
        lower = self.shape[axis] // 2 * np.eye(len(self.shape), dtype=int)[axis]
        first = np.where(lower, lower, self.shape)
        return _Block(self.start, tuple(first.tolist())), _Block(
            self.start + lower, tuple((self.shape - lower).tolist())
        )


class _Antialiaser:
    def __init__(self, request: Request, positions: MatrixPositions, matrix: np.ndarray) -> None:
        self._request, self._positions, self._matrix = request, positions, matrix
        self._image, self._options = request.image, request.options
        is_wide = self._options.like_scipy or real_type(request.output.dtype) == FLOAT64
        self._dtype = np.promote_types(
            float_type(self._image.dtype), FLOAT64 if is_wide else np.float32
        )
        self._kernel = widened_kernel(self._options, FLOAT64)
        self._levels: dict[tuple[float, ...], _Level] = {}

    def run(self) -> Array:
        shape = self._positions.shape
        whole = _Block(np.zeros(len(shape), int), shape)
        if not self._positions.is_projective:
            filtering = self._filtering(whole)
            if (filtering.finer == 1).all():
                request = self._sampling(
                    self._level(filtering.coarser), scaling(1.0, whole.start), shape
                )
                return execute(request._replace(output=self._request.output))
        result = self._as_image(self._resample(whole))
        copy = Request(
            result,
            from_scales(1.0, shape, shape),
            self._request.output,
            self._options._replace(order=0),
        )
        return execute(copy)

    def _as_image(self, result: Array) -> Image:
        return Image(result, self._image.output_channel_axes(len(self._positions.shape)))

    def _output(self, shape: Shape) -> Output:
        return Output(self._image.with_channels(shape), self._dtype)

    def _slopes(self, block: _Block) -> np.ndarray:
        return footprints.jacobians(self._matrix @ scaling(1.0, block.start), block.shape)

    def _filtering(self, block: _Block) -> Filtering:
        slopes = self._slopes(block)
        coarser = footprints.coarsest(slopes).min(axis=0)
        if self._positions.is_projective:  # its blocks share a few levels
            coarser = 2 ** np.floor(np.log2(coarser * NO_SHRINKING))
        filtering = footprints.with_finer(coarser, slopes)
        if filtering.finer.max() > _STRONGLY_OBLIQUE and not self._positions.is_projective:
            filtering = footprints.with_finer(np.maximum(coarser / 2, 1), slopes)
        return filtering._replace(coarser=_limited(filtering.coarser, self._image.shape))

    def _variation(self, block: _Block) -> float:
        steps = np.maximum(np.linalg.svd(self._slopes(block), compute_uv=False), 1)
        return float((steps.max(axis=0) / steps.min(axis=0)).max())

    def _axis_to_halve(self, block: _Block, filtering: Filtering) -> int | None:
        axes = [axis for axis, length in enumerate(block.shape) if length >= 2 * _SHORTEST_SIDE]
        if not axes:
            return None
        longest = max(axes, key=block.shape.__getitem__)
        if self._positions.is_projective:
            depths = self._depth_range(block)
            if depths[0] * depths[1] <= 0 or self._variation(block) > _MOST_VARIATION:
                tilts = np.abs(self._matrix[-1, :-1]) * block.shape
                steepest = int(tilts.argmax())
                if steepest in axes and tilts.max() > min(np.abs(depths)) * (
                    math.sqrt(_MOST_VARIATION) - 1
                ):
                    return steepest
        fine_values = self._image.channels * np.prod(
            np.add(block.shape, self._kernel.tap_count * (filtering.finer > 1)) * filtering.finer
        )
        return longest if fine_values > _MOST_FINE_VALUES else None

    def _depth_range(self, block: _Block) -> tuple[float, float]:
        """Of the projective denominator."""
        row = self._matrix[-1]
        ends = row[:-1] * [block.start, block.start + block.shape - 1]
        return row[-1] + ends.min(axis=0).sum(), row[-1] + ends.max(axis=0).sum()

    def _resample(self, block: _Block) -> Array:
        corners = self._positions.block(
            tuple(map(slice, block.start, block.start + block.shape))
        ).corners()
        filtering, placing = self._filtering(block), scaling(1.0, block.start)
        is_constant = self._options.mode == Mode.CONSTANT
        if is_constant and corners is not None and self._misses_input(corners):
            return execute(
                self._sampling(self._level(np.ones(self._image.ndim)), placing, block.shape)
            )
        if (axis := self._axis_to_halve(block, filtering)) is not None:
            halves = [self._resample(half) for half in block.halves(axis)]
            place = self._as_image(halves[0]).without_channels(tuple(range(halves[0].ndim)))[axis]
            return _module_of(halves[0]).concatenate(halves, axis=place)
        level = self._level(filtering.coarser)
        if (filtering.finer == 1).all():
            return execute(self._sampling(level, placing, block.shape))
        result = self._supersample(level, block, filtering.finer)
        is_inside = (
            corners is not None and ((corners.T >= 0) & (self._image.shape >= corners.T + 1)).all()
        )
        return (
            self._with_cval_outside(result, level, block)
            if is_constant and not is_inside
            else result
        )

    def _misses_input(self, corners: np.ndarray) -> bool:
        return bool(
            ((corners < -1).all(axis=1) | (self._image.shape < corners.T).all(axis=0)).any()
        )

    def _level(self, coarser: np.ndarray) -> _Level:
        key = tuple(coarser.tolist())
        if key not in self._levels:
            self._levels[key] = self._new_level(coarser)
        return self._levels[key]

    def _new_level(self, coarser: np.ndarray) -> _Level:
        """Its grid is placed so that the boundary mode continues it as it does the input."""
        image, mode, lengths = self._image, self._options.mode, np.array(self._image.shape)
        shrunk = (coarser > 1) & ((lengths > 1) | (mode == Mode.GRID_CONSTANT))
        if not shrunk.any():
            return _Level(image, np.eye(image.ndim + 1))
        if mode in (Mode.REFLECT, Mode.GRID_WRAP):  # the outer edges stay
            shape = np.ceil(lengths / coarser)
            steps = lengths / shape
            offsets = (steps - 1) / 2
        else:  # the outer samples stay, and the kernel's tails follow them where nothing repeats
            cells = np.ceil((lengths - 1) / coarser)
            steps = np.where(cells > 0, (lengths - 1) / np.maximum(cells, 1), coarser)
            has_tails = shrunk & (mode in (Mode.NEAREST, Mode.GRID_CONSTANT))
            steps = np.where(has_tails, coarser, steps)
            tails = has_tails * (self._kernel.tap_count // 2)
            shape, offsets = cells + 1 + 2 * tails, -tails * steps
        steps = np.where(shrunk, steps, 1)
        new_shape = tuple(map(int, shape))
        positions = from_scales(steps, new_shape, image.shape, after=offsets)
        shrink = Shrink(tuple(np.where(shrunk, coarser, 1).tolist()))
        array = execute(Request(image, positions, self._output(new_shape), self._options, shrink))
        return _Level(Image(array, image.channel_axes), scaling(1 / steps, -offsets / steps))

    def _sampling(self, level: _Level, placing: np.ndarray, shape: Shape) -> Request:
        """`placing` takes the indices of that shape to those of the whole output."""
        rows = len(self._positions.matrix)
        matrix = (level.from_input @ self._matrix @ placing)[:rows]
        positions = from_matrix(matrix, shape, level.image.shape)
        given = np.multiply(self._positions.tolerance, np.diag(level.from_input)[:-1])
        positions = positions._replace(
            tolerance=tuple(np.maximum(positions.tolerance, given).tolist())
        )
        traced = self._request.matrix
        if traced is not None:
            full = sys.modules["torch"].cat(
                [traced, traced.new_tensor(self._matrix[len(traced) :])]
            )
            traced = (traced.new_tensor(level.from_input) @ full @ traced.new_tensor(placing))[
                :rows
            ]
        # A level holds samples, even where the input held coefficients.
        options = (
            self._options if level.image is self._image else self._options._replace(prefilter=True)
        )
        return Request(level.image, positions, self._output(shape), options, matrix=traced)

    def _supersample(self, level: _Level, block: _Block, finer: np.ndarray) -> Array:
        margins = np.where(finer > 1, np.ceil(self._kernel.tap_count / 2 * finer), 0)
        first = np.floor(block.start * finer) - margins
        shape = tuple(
            map(int, np.ceil((block.start + block.shape - 1) * finer) + margins - first + 1)
        )
        request = self._sampling(level, scaling(1 / finer, first / finer), shape)
        if request.options.mode == Mode.CONSTANT:  # in which `cval` blends with nothing
            request = request._replace(options=request.options._replace(mode=Mode.MIRROR))
        positions = from_scales(finer, block.shape, shape, after=block.start * finer - first)
        options = self._options._replace(mode=Mode.NEAREST, prefilter=True)
        fine = self._as_image(execute(request))
        return execute(
            Request(
                fine, positions, self._output(block.shape), options, Shrink(tuple(finer.tolist()))
            )
        )

    def _with_cval_outside(self, result: Array, level: _Level, block: _Block) -> Array:
        """Two samples an axis stand in for the input, to find the points that miss it."""
        xp, image, cval = _module_of(result), self._image, self._options.cval
        ends = image.with_channels((2,) * image.ndim, (1,) * len(image.channel_axes))
        zeros = Image(
            xp.zeros_like(level.image.array[tuple(map(slice, ends))].real), image.channel_axes
        )
        to_ends = scaling(1 / np.maximum(np.subtract(image.shape, 1), 1), np.zeros(image.ndim))
        request = self._sampling(_Level(zeros, to_ends), scaling(1.0, block.start), block.shape)
        output = Output(zeros.with_channels(block.shape), np.dtype(bool))
        options = self._options._replace(order=0, cval=1.0)
        outside = execute(Request(zeros, request.positions, output, options))
        return xp.where(outside, cval if cval.imag else cval.real, result)


def _module_of(array: Array) -> Any:
    """NumPy's functions hand CuPy's and Dask's arrays on to their own."""
    return sys.modules["torch"] if is_tensor(array) else np
