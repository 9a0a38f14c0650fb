"""Resampling a source that does not fit in memory, one piece of the output after another."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._arrays import is_cupy
from ._call import Routine, resample_in_memory
from ._channels import Image
from ._options import Options
from ._placement import Destination, Placement
from ._plan import Array, Region
from ._positions import Positions
from ._regions import Footprint, coordinates_of, is_void


class PieceJob(NamedTuple):
    """What all pieces of a call share. Sources and outputs have their channel axes last."""

    footprint: Footprint
    options: Options
    routine: Routine
    dtype: np.dtype

    def resample(self, window: Array, regions: tuple[Region, ...], positions: Positions) -> Array:
        """`window` holds the `regions` of the source."""
        image = Image(window, range(len(regions), window.ndim))
        if is_void(regions):
            image = Image(window[:0], image.channel_axes)
        destination = Destination(self.dtype, image.with_channels(positions.shape), image.dtype)
        with Placement(window, self.options.device, self.options.workers) as placement:
            return resample_in_memory(
                placement, image, regions, positions, destination, self.options, self.routine
            )


class Limits(NamedTuple):
    points: int
    # Whether it is all right to read these regions for this many points.
    accepts: Callable[[tuple[Region, ...], int], bool]


def resample_in_pieces(
    job: PieceJob,
    read: Callable[[tuple[Region, ...]], Array],
    positions: Positions,
    output: Array,
    limits: Limits,
) -> None:
    """Halves the job until it is within the limits, and again if memory runs out."""
    if positions.size <= limits.points or positions.size == 1:
        positions = positions.evaluated()
        regions = job.footprint.regions(positions)
        smallest = positions.size == 1
        if smallest or limits.accepts(regions, positions.size):
            try:
                output[...] = job.resample(read(regions), regions, positions)
                return
            except MemoryError:
                if smallest:
                    raise
        if positions.field is not None and _split_by_position(job, read, positions, output, limits):
            return
    axis = int(np.argmax(positions.shape))
    whole, middle = [slice(0, length) for length in positions.shape], positions.shape[axis] // 2
    for half in (slice(0, middle), slice(middle, positions.shape[axis])):
        block = (*whole[:axis], half, *whole[axis + 1 :])
        resample_in_pieces(job, read, positions.block(block), output[block], limits)


def _split_by_position(
    job: PieceJob,
    read: Callable[[tuple[Region, ...]], Array],
    positions: Positions,
    output: Array,
    limits: Limits,
) -> bool:
    """Scattered points are parted by where they fall, as their order says nothing of that."""
    folded = job.footprint.fold_points(positions)
    inside = folded[:, ~np.isnan(folded).any(axis=0)]
    if not inside.size or np.ptp(inside, axis=1).max() < 1:
        return False
    axis = np.ptp(inside, axis=1).argmax()
    lower = folded[axis] < (inside[axis].min() + inside[axis].max()) / 2
    points, channels = coordinates_of(positions), output.shape[len(positions.shape) :]
    xp = np
    if is_cupy(output):
        from ._cuda import CudaBackend

        xp = CudaBackend().xp
    results = xp.empty((positions.size, *channels), output.dtype)
    for chosen in map(np.flatnonzero, (lower, ~lower)):
        part = xp.empty((len(chosen), *channels), output.dtype)
        some = Positions((len(chosen),), points[:, chosen], tolerance=positions.tolerance)
        resample_in_pieces(job, read, some, part, limits)
        results[xp.asarray(chosen)] = part
    output[...] = results.reshape(output.shape)
    return True


def stored_size(regions: tuple[Region, ...]) -> int:
    return math.prod(region.stored for region in regions)
