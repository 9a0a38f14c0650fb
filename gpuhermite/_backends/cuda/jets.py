"""The jets method: building the jets of a box of the source, and evaluating the points in it.

A node's *jet* is its value and derivatives. If those of the whole source do not fit in memory, it
is cut into boxes. The output's *tiles*, one for each block of threads, are then listed by the boxes
that they read, so that each box's launch visits only its own.

A *node* is a sample's place, and a *cell* lies between neighbouring nodes. The other method,
*taps*, reads each point's samples directly. A `PointPlan` (../plans.py) describes the job.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Buffer
from ..._math.basis import Rule
from ..._math.regions import Region
from ..plans import PointPlan
from . import catalog
from .builders import Box, buffer_bytes, build_jets
from .catalog import Kind
from .device import scratch_budget
from .job import output_shape, placed_members, plan_index_type, regions_of
from .launch import BLOCK_BITS, Tiles, launch, tiles_of
from .memory import pointer
from .replay import clear, scratch
from .structs import INT, INT64

# Building a node's jets costs about as much as this many taps.
_TAPS_PER_NODE = 40
# Tiles are 8 x 8 x 4 voxels or 16 x 16 pixels, whose jets overlap in L1 under any rotation.
_ROW_BITS = 3
# Boxes with fewer cells on an axis are mostly halo.
_SHORTEST_SIDE = 4
_BOXES_OF_A_TILE = 4  # as in kernels/cuda/sample/tile_lists.cuh
_FIND_BOXES, _PLACE_LISTS, _FILL_LISTS = range(3)  # the steps of list_tiles.cu


def has_jets(plan: PointPlan) -> bool:
    """Tell whether there are kernels for the plan's jets: Hermite, and in two or three axes."""
    basis = plan.basis
    return basis.multiplicity > 1 and basis.rule == Rule.FILTERED and plan.source.ndim - 1 in (2, 3)


def pays_for_jets(plan: PointPlan) -> bool:
    """Tell whether the plan has enough points for building jets to cost less than taps do."""
    cells = _cell_counts(regions_of(plan))
    taps = len(plan.output) * plan.basis.tap_count ** len(cells)
    return taps > _TAPS_PER_NODE * math.prod(n + 1 for n in cells)


class _Partition(NamedTuple):
    """A cut of the source into `counts` boxes of `cells` on each axis, `channels` at a time."""

    cells: list[int]
    counts: list[int]
    channels: int

    def sizes(self, plan: PointPlan) -> tuple[int, int]:
        """Return the bytes of one box's jets, and of the scratch for building them."""
        return buffer_bytes(plan.basis, [n + 1 for n in self.cells], self.channels)

    def finer(self, spans: list[int]) -> "_Partition | None":
        """Return the next smaller partition of a source of `spans` cells, or None if there is none.

        All channels stay together, to share their positions, unless the boxes would be slivers.
        """
        axis = int(np.argmax(self.cells))
        if self.channels > 1 and self.cells[axis] <= 8 * _SHORTEST_SIDE:
            return self._replace(channels=-(-self.channels // 2))
        if self.cells[axis] <= _SHORTEST_SIDE:
            return None
        cells = list(self.cells)
        cells[axis] = min(-(-spans[axis] // (self.counts[axis] + 1)), cells[axis] - 1)
        return _Partition(
            cells, [-(-n // c) for n, c in zip(spans, cells, strict=True)], self.channels
        )

    def boxes(self, regions: list[Region]) -> Iterator[Box]:
        """Yield the nodes of each box, in C order."""
        for numbers in itertools.product(*map(range, self.counts)):
            first = [
                r.first_cell + n * c for r, n, c in zip(regions, numbers, self.cells, strict=True)
            ]
            ends = zip(regions, first, self.cells, strict=True)
            yield Box(first, [min(c, r.last_cell - start + 1) + 1 for r, start, c in ends])


def resample_by_jets(plan: PointPlan) -> None:
    """Fill the plan's output, one group of channels and one box of the source at a time."""
    regions, shape = regions_of(plan), output_shape(plan)
    tiles = tiles_of(shape, _ROW_BITS)
    partition, (jets, planes, *list_memory) = _allocate(plan, _cell_counts(regions), tiles)
    real, kind = plan.basis.packed.dtype, Kind.of(plan.basis, len(regions))
    index = plan_index_type(plan, jets.size // real.itemsize, planes.size // 2)
    box_count = math.prod(partition.counts)
    lists: tuple[int, ...] = (0, 0, 0, box_count)  # the struct TileLists, unused with one box
    if list_memory:
        starts, entries, boxes_of_tiles, lengths = map(pointer, list_memory)
        lists = lengths, starts, entries, box_count
        kernel = catalog.list_tiles(real, index, kind, len(shape))
        placed = placed_members(plan, regions, shape)
        for step in (_FIND_BOXES, _PLACE_LISTS, _FILL_LISTS):
            blocks = 1 if step == _PLACE_LISTS else -(-tiles.total >> BLOCK_BITS)
            launch(
                kernel,
                blocks,
                placed,
                tiles,
                lists,
                boxes_of_tiles,
                partition.cells,
                partition.counts,
                step,
            )

    kernel = catalog.evaluate_jets(real, index, kind, len(shape), box_count > 1)
    for channel in range(0, plan.source.shape[-1], partition.channels):
        group = (..., slice(channel, channel + partition.channels))
        part = plan._replace(source=plan.source[group], output=plan.output[group])
        placed = placed_members(part, regions, shape)
        for number, box in enumerate(partition.boxes(regions)):
            build_jets(part, index, box, jets, planes)
            # Only the GPU knows how long a list is: its blocks stride through it.
            launch(
                kernel,
                -(-tiles.total // box_count),
                placed,
                tiles,
                box,
                pointer(jets),
                lists,
                number,
            )


def _cell_counts(regions: list[Region]) -> list[int]:
    """Return the number of cells in which points can fall, on each axis."""
    return [region.last_cell - region.first_cell + 1 for region in regions]


def _allocate(plan: PointPlan, spans: list[int], tiles: Tiles) -> tuple[_Partition, list[Buffer]]:
    """Return the partition with the largest boxes that fit in memory, and its buffers.

    Those are the jets and the builder's scratch. With several boxes there follow the lists' starts,
    their entries, each tile's boxes, and the lists' lengths. `spans` is the source's number of
    cells on each axis.
    """
    partition, budget = _Partition(spans, [1] * len(spans), plan.source.shape[-1]), scratch_budget()
    while True:
        sizes, finer = partition.sizes(plan), partition.finer(spans)
        if sum(sizes) <= budget or finer is None:
            box_count = math.prod(partition.counts)
            list_count = box_count + 1  # the last is for tiles that touch many boxes
            entry_bytes = INT.itemsize * _BOXES_OF_A_TILE * tiles.total
            try:
                if box_count == 1:
                    return partition, scratch(*sizes)
                buffers = scratch(*sizes, INT64.itemsize * list_count, entry_bytes, entry_bytes)
                return partition, [*buffers, clear(*scratch(INT.itemsize * list_count))]
            except MemoryError:
                if finer is None:
                    raise
                budget = sum(sizes) // 2
        assert finer is not None
        partition = finer
