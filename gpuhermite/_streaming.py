"""Host arrays on the GPU: uploaded whole if they fit, and otherwise streamed through in pieces."""

from functools import partial

from ._arrays import dtype_of, to_host
from ._call import Routine, resample_in_memory
from ._channels import Image
from ._cuda import memory_budget
from ._memory import check_fits
from ._options import Options
from ._pieces import Limits, PieceJob, resample_in_pieces, stored_size
from ._placement import Destination, Placement
from ._plan import Array
from ._positions import Positions
from ._regions import Footprint, read_regions


def resample_from_host(
    placement: Placement,
    image: Image,
    positions: Positions,
    destination: Destination,
    options: Options,
    routine: Routine,
    margins: tuple[int, ...] | None,
) -> Array:
    if destination.given is None:
        check_fits(destination.shape, destination.dtype)
    source, budget = to_host(image.array), memory_budget()
    sample_bytes = image.channels * (source.itemsize + (16 if options.needs_prefilter else 0))
    point_bytes = image.channels * destination.dtype.itemsize
    if positions.field is not None:
        point_bytes += image.ndim * dtype_of(positions.field).itemsize
    elif positions.function is not None:
        point_bytes += image.ndim * 8
    total = source.size // max(image.channels, 1) * sample_bytes + positions.size * point_bytes
    if total <= budget or not source.size or not positions.size:
        try:
            return resample_in_memory(
                placement, image, None, positions, destination, options, routine
            )
        except MemoryError:
            if not source.size:
                raise
            budget = total // 2

    host = Placement(image.array, "cpu", options.workers)
    field = None if positions.field is None else to_host(positions.field)
    result = destination.open(host, (source, field))
    job = PieceJob(Footprint.of(image.shape, options, margins), options, routine, result.dtype)
    limits = Limits(
        budget // 2 // point_bytes,
        lambda regions, _: stored_size(regions) * sample_bytes <= budget // 2,
    )
    read = partial(read_regions, image.channels_last(source))
    resample_in_pieces(
        job, read, positions._replace(field=field), image.channels_last(result), limits
    )
    return destination.close(host, result)
