"""Resizing with pixel edges aligned, and antialiasing."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ._arrays import as_array
from ._basis import Basis, make_basis
from ._call import resample
from ._channels import Image
from ._docstrings import with_shared_arguments
from ._engine import arithmetic_type, convert, resample_arrays
from ._options import (
    CONSTANT,
    GRID_CONSTANT,
    GRID_WRAP,
    WRAP,
    ChannelAxis,
    Options,
    parse_options,
    parse_shape,
)
from ._plan import Array, Backend, Region, Table
from ._positions import Positions, from_scales
from ._tables import identity_table, make_table, trimmed, whole_region
from ._warp import parse_output_shape

# The outer half of each edge pixel lies beyond its sample, and must still be interpolated.
_EDGE_ALIGNED_MODES = {CONSTANT: GRID_CONSTANT, WRAP: GRID_WRAP}
_TABLE_BLOCK = 1 << 13  # weights computed at once, which keeps the temporaries in cache


@with_shared_arguments
def resize(
    input: Any,
    output_shape: Sequence[int],
    *,
    antialias: bool = True,
    output: Any = None,
    order: int = 3,
    mode: str = "mirror",
    cval: complex = 0.0,
    prefilter: bool = True,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    device: Any = None,
    workers: int | None = None,
) -> Array:
    """Resample an array to a new shape with the same outer pixel edges, like scikit-image.

    The modes 'constant' and 'wrap' mean 'grid-constant' and 'grid-wrap' here.

    Parameters
    ----------
    input : array_like
        The samples.
    output_shape : sequence of int
        The new shape. Without `channel_axis`, trailing axes that it leaves out are channels.
    antialias : bool
        On axes that shrink, widen the interpolation kernel by the same factor, which removes
        detail too fine for the output. Order 0 and labels are never antialiased.
    {shared}

    Examples
    --------
    >>> resize([2, 2, 4, 4], (6,), labels=True)
    array([2, 2, 2, 4, 4, 4])
    """
    options = parse_options(order, mode, cval, prefilter, derivatives, labels, device, workers)
    options = options._replace(mode=_EDGE_ALIGNED_MODES.get(options.mode, options.mode))
    input, shape = as_array(input, "input"), parse_shape(output_shape, "output_shape")
    if channel_axis is None and shape:
        channel_axis = range(len(shape), input.ndim)
    image = Image(input, channel_axis)
    shape = parse_output_shape(shape, image)
    scales = [old / new if new else 1.0 for old, new in zip(image.shape, shape, strict=True)]
    positions = from_scales(scales, shape, image.shape, 0.5, -0.5)
    if not antialias or options.labels or options.order == 0 or max(scales) <= 1:
        return resample(image, positions, output, options)
    reach = _kernel(options, np.dtype(float)).reach
    margins = tuple(math.ceil(reach * scale) if scale >= 1 else 0 for scale in scales)
    return resample(image, positions, output, options, partial(_shrink, scales), margins)


def _kernel(options: Options, dtype: np.dtype) -> Basis:
    """The interpolation kernel to widen."""
    if options.order == 1 or options.derivatives == "monotone":
        return make_basis(1, "spline", dtype)  # has no negative weights, so cannot overshoot
    family = "central" if options.derivatives == "central" else "optimal"
    return make_basis(3 if options.order <= 3 else 5, family, dtype)


def _widened_table(
    positions: np.ndarray, scale: float, kernel: Basis, region: Region, mode: int
) -> Table:
    half_width = kernel.tap_count / 2 * scale
    first = np.floor(positions - half_width).astype(np.int64) + 1
    steps = np.arange(math.ceil(2 * half_width))
    weights = np.empty((len(first), len(steps)), kernel.packed.dtype)
    rows = max(_TABLE_BLOCK // len(steps), 1)
    for start in range(0, len(first), rows):
        part = slice(start, start + rows)
        block = kernel.kernel_at(((positions[part] - first[part])[:, None] - steps) / scale)
        block[np.abs(block) < 1e-12] = 0  # rounding must not give weight to a hole
        weights[part] = block / block.sum(axis=1, keepdims=True)
    return make_table(*trimmed(first, weights), region, mode, kernel.packed.dtype)


def _shrink(
    scales: list[float],
    backend: Backend,
    source: Array,
    regions: tuple[Region, ...] | None,
    positions: Positions,
    output: Array,
    options: Options,
) -> None:
    """Interpolates along the axes that grow, and then filters those that shrink."""
    if source.size == 0:
        return resample_arrays(backend, source, regions, positions, output, options)
    xp, dtype, cval = backend.xp, arithmetic_type(source, output, options), options.cval.real
    held = regions or tuple(whole_region(length) for length in source.shape[:-1])
    if min(scales) < 1 or not options.prefilter:
        source = _grow(scales, backend, source, held, positions, dtype, options)
        untouched = [scale <= 1 for scale in scales]
    else:
        untouched = [False] * len(scales)
    lines = positions.axis_lines() or []

    def run(kernel: Basis, result: Array) -> Any:
        tables = tuple(
            identity_table(len(line), dtype)
            if skip
            else _widened_table(line, scale, kernel, region, options.mode)
            for line, scale, region, skip in zip(lines, scales, held, untouched, strict=True)
        )
        return backend.separable_passes(source, result, tables, cval)

    in_place = output.dtype.kind == "f" or (source.dtype.kind != "f" and math.isfinite(cval))
    result = output if in_place else backend.empty(output.shape, dtype)
    kernel = _kernel(options, dtype)
    holes = run(kernel, result)
    if holes is not False and kernel.terms > 2 and options.derivatives != "spline":
        linear = backend.empty(output.shape, dtype)
        run(make_basis(1, "spline", dtype), linear)
        result[...] = xp.where(xp.isfinite(result), result, linear)
    if options.derivatives == "monotone" and result.dtype.kind == "f":
        # The weights sum to 1 only to rounding.
        fill = cval if options.mode == GRID_CONSTANT else math.nan
        known = xp.isfinite(source)
        low = xp.fmin(xp.where(known, source, np.inf).min(), fill)
        high = xp.fmax(xp.where(known, source, -np.inf).max(), fill)
        result[...] = xp.where(xp.isfinite(result), xp.clip(result, low, high), result)
    if not in_place:
        convert(backend, result, output)
    return None


def _grow(
    scales: list[float],
    backend: Backend,
    source: Array,
    regions: tuple[Region, ...],
    positions: Positions,
    dtype: np.dtype,
    options: Options,
) -> Array:
    """Resamples the axes that do not shrink, and keeps the samples of the others."""
    assert positions.origin is not None
    keeps = np.array(scales) > 1
    shape = tuple(np.where(keeps, source.shape[:-1], positions.shape).tolist())
    regions = tuple(
        whole_region(region.stored) if keep else region
        for keep, region in zip(keeps, regions, strict=True)
    )
    before, after = np.where(keeps, 0, positions.origin), np.where(keeps, 0, -0.5)
    lengths = tuple(region.length for region in regions)
    partly = from_scales(np.minimum(scales, 1), shape, lengths, before, after)
    grown = backend.empty((*shape, source.shape[-1]), dtype)
    resample_arrays(backend, source, regions, partly, grown, options)
    return grown
