"""The executors for host arrays that must be copied before the kernels can read them.

That is so for a GPU, and for samples that need converting, such as big-endian ones. Where it saves
memory, the output is made in pieces, and only the *window* of the source that each piece reads is
copied.

A `PieceJob` (pieces.py) resamples one such piece, and `Regions` are the window's ranges, one for
each axis. A `Request` holds a call's checked arguments. A window's *margins* are the samples around
its points that the interpolation also reads.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from .._backends.placement import Placement
from .._base.arrays import Array, Buffer, dtype_of, is_memory_mapped, to_host
from .._base.dtypes import FLOAT64
from .._base.memory import check_fits
from .._math.positions import (
    FieldPositions,
    FunctionPositions,
    MatrixPositions,
    fields_of,
    with_field,
)
from .._math.regions import Regions, read_regions, stored_size
from .in_memory import run_in_memory
from .pieces import PieceJob, Pieces
from .request import Request

# A source of this size is copied whole, and so is a window in which few points lie.
_SMALL_BYTES = 4 << 20
# A piece's window and its output grow to this, beyond which their margins cost little.
_PIECE_BYTES = 16 << 20
# With no more samples than this for each point, a job uses about all of its window.
_DENSE = 8


def is_costly_to_read(request: Request) -> bool:
    """Tell whether running in memory would copy much more of a source than is needed at once."""
    source, options = request.image.array, request.options
    if not isinstance(source, np.ndarray) or source.nbytes <= _SMALL_BYTES:
        return False
    is_copied = not (source.dtype.isnative and source.flags.aligned)
    if is_memory_mapped(source):
        is_copied |= options.needs_prefilter or options.compute.device not in (None, "cpu")
        is_copied |= len(request.image.channel_axes) > 1 and not source.flags.c_contiguous
    # The prefilter's pieces overlap widely, and a field's take long to find.
    has_cheap_pieces = (
        isinstance(request.positions, MatrixPositions) and not options.needs_prefilter
    )
    is_sparse = math.prod(request.image.shape) > _DENSE * math.prod(request.positions.shape)
    return is_copied and (has_cheap_pieces or is_sparse)


def run_by_regions(request: Request, job: PieceJob) -> Array:
    """Return a request's result, computed from copies of only the regions that it reads."""
    image = request.image
    sample_bytes = image.channels * image.dtype.itemsize
    # A window must have room for more than the margins.
    least = math.prod(4 * job.footprint.reach(axis) for axis in range(image.ndim))

    def accepts(regions: Regions, points: int) -> bool:
        """Tell whether these regions are small enough to copy at once for so many points."""
        size = min(max(_SMALL_BYTES, _DENSE * points * sample_bytes), _PIECE_BYTES)
        return stored_size(regions) <= max(size // sample_bytes, least)

    most_points = _PIECE_BYTES // (image.channels * request.output.dtype.itemsize)
    return _run_in_pieces(request, job, most_points, accepts)


def run_from_host(request: Request, placement: Placement) -> Array:
    """Return a request's result, computed on the GPU that `placement` stands for.

    It runs whole if its arrays fit there or it cannot be split, and otherwise in pieces.
    """
    from .._backends.cuda import memory_budget

    image, positions, output = request.image, request.positions, request.output
    if output.given is None:
        check_fits(output.shape, output.dtype)
    samples, count = math.prod(image.shape), math.prod(positions.shape)
    coefficient_bytes = 2 * FLOAT64.itemsize if request.options.needs_prefilter else 0
    sample_bytes = image.channels * (image.dtype.itemsize + coefficient_bytes)
    point_bytes = image.channels * output.dtype.itemsize
    if isinstance(positions, FieldPositions):
        point_bytes += image.ndim * dtype_of(positions.field).itemsize
    elif isinstance(positions, FunctionPositions):
        point_bytes += image.ndim * FLOAT64.itemsize
    total, budget = samples * sample_bytes + count * point_bytes, memory_budget()
    job = PieceJob.of(request)
    if job is None or not samples * image.channels * count:
        return run_in_memory(request, placement)
    if total <= budget:
        try:
            return run_in_memory(request, placement)
        except MemoryError:
            budget = total // 2
    return _run_in_pieces(
        request,
        job,
        budget // 2 // point_bytes,
        lambda regions, _: stored_size(regions) * sample_bytes <= budget // 2,
    )


def _run_in_pieces(
    request: Request, job: PieceJob, most_points: int, accepts: Callable[[Regions, int], bool]
) -> Array:
    """Return a request's result on the host, made in pieces of at most `most_points` points.

    `accepts(regions, points)` tells whether a piece of so many points may load those regions.
    """
    image, positions = request.image, with_field(request.positions, to_host)
    source = to_host(image.array)
    host = Placement(image.array, request.options.compute._replace(device="cpu"))
    opened = host.open(request.output, (source, *cast(tuple[Buffer, ...], fields_of(positions))))
    if opened.buffer.size:
        read = partial(read_regions, image.channels_last(source))
        pieces = Pieces(job, read, most_points, accepts)
        pieces.resample(positions, image.channels_last(opened.buffer))
    return host.close(opened)
