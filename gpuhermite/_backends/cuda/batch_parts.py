"""Cutting a batch into parts whose jets (values and derivatives at the nodes) fit in memory.

A batch is cut by sample, then by channel, and at last into slabs along its first axis. A
*sample* here is one whole source array of the batch. A *cell* is the interval between two nodes,
and a `Box` has a first node and a number of nodes on each axis.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._base.arrays import first_axis_last
from ..plans import Action, BatchPlan
from .builders import Box
from .job import regions_of

# A thinner slab would be mostly halo: the values beyond it that its derivative filters read.
_FEWEST_CELLS = 4


class Partition(NamedTuple):
    """The size of the parts of a batch: so many samples, channels and cells at a time."""

    samples: int
    channels: int
    cells: int  # along the first axis

    def largest_box(self, whole: Box) -> Box:
        """Return the first slab of a box, which is as large as any of its slabs."""
        return Box(whole.first, [self.cells + 1, *whole.nodes[1:]])

    def parts(self, plan: BatchPlan) -> Iterator[tuple[BatchPlan, Box]]:
        """Yield each part as a batch of its own, with the box of nodes that it serves."""
        whole, (samples, channels) = whole_box(plan), plan.source.shape[:2]
        for sample in range(0, samples, self.samples):
            for channel in range(0, channels, self.channels):
                part = _part_of(
                    plan,
                    slice(sample, sample + self.samples),
                    slice(channel, channel + self.channels),
                )
                for cell in range(0, whole.nodes[0] - 1, self.cells):
                    nodes = min(self.cells + 1, whole.nodes[0] - cell)
                    yield (
                        part,
                        Box([whole.first[0] + cell, *whole.first[1:]], [nodes, *whole.nodes[1:]]),
                    )


def whole_box(plan: BatchPlan) -> Box:
    """Return the box of all nodes that any point of a sample can need."""
    regions = regions_of(plan.first)
    return Box([r.first_cell for r in regions], [r.last_cell - r.first_cell + 2 for r in regions])


def partition_for(plan: BatchPlan, bytes_of: Callable[[Box], int], budget: int) -> Partition:
    """Return the size of even parts within `budget` bytes. One channel takes `bytes_of(box)`."""
    whole, (samples, channels) = whole_box(plan), plan.source.shape[:2]
    cells, fitting = whole.nodes[0] - 1, budget // bytes_of(whole)
    if fitting >= channels:
        return Partition(_evenly(samples, fitting // channels), channels, cells)
    if fitting:
        return Partition(1, _evenly(channels, fitting), cells)
    plane_bytes = bytes_of(whole) / whole.nodes[0]
    return Partition(1, 1, _evenly(cells, max(int(budget / plane_bytes) - 1, _FEWEST_CELLS)))


def _evenly(total: int, most: int) -> int:
    """Return the size of the fewest even parts of a total that do not exceed `most`."""
    return math.ceil(total / math.ceil(total / most))


def _part_of(plan: BatchPlan, samples: slice, channels: slice) -> BatchPlan:
    """Return the plan for some samples and channels of a batch, on views of its arrays."""
    source, values = plan.source[samples, channels], plan.values[samples, channels]
    positions, given, slopes = plan.positions[samples], plan.first.positions, plan.slopes
    first = plan.first._replace(
        source=first_axis_last(source[0]),
        output=values[0].T,
        positions=given if given.field is None else given._replace(field=positions[0]),
    )
    if slopes is not None:
        slopes = slopes[samples] if plan.action == Action.SLOPE else slopes[samples, channels]
    return plan._replace(
        first=first, source=source, values=values, positions=positions, slopes=slopes
    )
