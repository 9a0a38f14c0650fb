"""Regions: the part of a source that is in memory, when a job runs in pieces.

Dask blocks and GPU streaming load one region of each axis. The kernels still apply the boundary
mode to the whole axis, so a piece comes out exactly as it does within the whole. A *cell* is the
interval from one sample to the next, and has the number of the first.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .._base.arrays import Array, Shape
from .positions import Block

_Array = TypeVar("_Array", bound=Array)

_BEYOND_ANY_MARGIN = 1 << 20


class Region(NamedTuple):
    """The part of one axis that is in memory."""

    length: int  # of the whole axis
    start: int  # the index of the first sample in memory
    first_cell: int  # every point of the job falls in this range
    last_cell: int
    stored: int  # the samples from `start` on, wrapping round the end


Regions: TypeAlias = tuple[Region, ...]


def whole_region(length: int) -> Region:
    """Return the region of a whole axis. Back ends narrow its cells to what the mode allows."""
    return Region(length, 0, -_BEYOND_ANY_MARGIN, length + _BEYOND_ANY_MARGIN, length)


def void_regions(shape: Shape) -> Regions:
    """Return the regions of a job whose points all give `cval`, the value outside the source.

    Their range of cells is empty. They store only the first sample, whose value does not matter.
    """
    return tuple(Region(length, 0, 0, -1, 1) for length in shape)


def is_void(regions: Regions) -> bool:
    """Tell whether every point of the job gives `cval`."""
    return regions[0].last_cell < regions[0].first_cell


def stored_size(regions: Regions) -> int:
    """Count the samples that these regions hold."""
    return math.prod(region.stored for region in regions)


def union(several: Sequence[Regions]) -> Regions:
    """Return regions that hold all of these, which are of one source."""
    used = [regions for regions in several if not is_void(regions)] or several[:1]
    if len(used) == 1:
        return used[0]
    return tuple(map(_union_on_axis, zip(*used, strict=True)))


def _union_on_axis(regions: Sequence[Region]) -> Region:
    """Return the shortest region of one axis that holds all of these."""
    length = regions[0].length
    starts = {region.start for region in regions}
    if all(region.start + region.stored <= length for region in regions):
        starts = {min(starts)}  # only the periodic modes may wrap round, and none did

    def stored_from(start: int) -> int:
        """Return how many samples a region from `start` on needs, to hold all the regions."""
        return max((region.start - start) % length + region.stored for region in regions)

    start = min(starts, key=stored_from)
    if stored_from(start) >= length:
        return whole_region(length)
    first_cell = min(region.first_cell for region in regions)
    last_cell = max(region.last_cell for region in regions)
    return Region(length, start, first_cell, last_cell, stored_from(start))


def slices_of(region: Region) -> list[slice]:
    """Return one stretch of the axis, or two if the region wraps round its end."""
    stop = region.start + region.stored
    if stop <= region.length:
        return [slice(region.start, stop)]
    return [slice(region.start, region.length), slice(0, stop - region.length)]


def parts_of(regions: Regions) -> Iterator[tuple[Block, Block]]:
    """Yield for each box of the regions its slices in the source, and in the stored samples.

    A region that wraps round has two stretches, and a box takes one stretch of each axis.
    """
    for block in itertools.product(*map(slices_of, regions)):
        stored = []
        for part, region in zip(block, regions, strict=True):
            first = (part.start - region.start) % region.length
            stored.append(slice(first, first + part.stop - part.start))
        yield block, tuple(stored)


def read_regions(array: _Array, regions: Regions) -> _Array:
    """Return the samples in the regions, from the leading axes of a NumPy or Dask array."""
    # What does not wrap round is cut first, since joining the rest copies it.
    for axis, region in sorted(enumerate(regions), key=lambda entry: len(slices_of(entry[1]))):
        parts = [array[(*(slice(None),) * axis, part)] for part in slices_of(region)]
        array = parts[0] if len(parts) == 1 else cast(_Array, np.concatenate(parts, axis=axis))
    return array
