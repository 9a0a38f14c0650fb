"""Host arrays on the GPU: uploaded whole if they fit, and otherwise streamed through in pieces."""

import math
from functools import partial
from typing import cast

from .._backends.cuda import memory_budget
from .._backends.placement import Placement
from .._base.arrays import Array, Buffer, dtype_of, to_host
from .._base.dtypes import FLOAT64
from .._base.memory import check_fits
from .._math.positions import FieldPositions, FunctionPositions, fields_of, with_field
from .in_memory import run_in_memory
from .pieces import PieceJob, Pieces, stored_size
from .regions import read_regions
from .request import Request


def run_from_host(request: Request, placement: Placement) -> Array:
    image, positions, output, options = request[:4]
    if output.given is None:
        check_fits(output.shape, output.dtype)
    source, budget, count = to_host(image.array), memory_budget(), math.prod(positions.shape)
    sample_bytes = image.channels * (source.itemsize + (16 if options.needs_prefilter else 0))
    point_bytes = image.channels * output.dtype.itemsize
    if isinstance(positions, FieldPositions):
        point_bytes += image.ndim * dtype_of(positions.field).itemsize
    elif isinstance(positions, FunctionPositions):
        point_bytes += image.ndim * FLOAT64.itemsize
    total = source.size // max(image.channels, 1) * sample_bytes + count * point_bytes
    if total <= budget or not source.size or not count:
        try:
            return run_in_memory(request, placement)
        except MemoryError:
            if not source.size:
                raise
            budget = total // 2

    host = Placement(image.array, options.compute._replace(device="cpu"))
    positions = with_field(positions, to_host)
    opened = host.open(output, (source, *cast(tuple[Buffer, ...], fields_of(positions))))
    pieces = Pieces(
        PieceJob.of(request),
        partial(read_regions, image.channels_last(source)),
        budget // 2 // point_bytes,
        lambda regions, _: stored_size(regions) * sample_bytes <= budget // 2,
    )
    pieces.resample(positions, image.channels_last(opened.buffer))
    return host.close(opened)
