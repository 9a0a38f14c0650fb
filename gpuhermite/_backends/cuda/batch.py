"""Running a `BatchPlan` on a GPU: one launch over the points of all samples.

A batch *pulls* (samples its sources), *pushes* (the transpose of that), or finds *slopes* (the
derivatives by position). With enough points it goes through *jets*, the values and derivatives at
the nodes, in as many parts as the memory for those requires.

A *sample* is one item of the batch, a `Box` is a block of its nodes, and *taps* is the method that
reads the source directly, without jets.
"""

import math
from collections.abc import Hashable
from functools import partial

from ..._base.arrays import Buffer, first_axis_last, merged_view
from ..._base.dtypes import FLOAT64
from ..extension import host
from ..plans import Action, BatchPlan
from . import builders, catalog, push
from .batch_job import batch_job, tiles_of_sample
from .batch_parts import Partition, partition_for, whole_box
from .builders import Box
from .device import cupy, scratch_budget
from .jets import has_jets, pays_for_jets
from .job import plan_key
from .launch import index_type, launch
from .memory import pointer
from .replay import clear, replayed, scratch

# A repeatable push keeps 64-bit integers and floats beside its jets. In all, that takes at most so
# many times the memory of the jets alone.
_EXACT_PUSH_GROWTH = 5


def run_batch(plan: BatchPlan) -> None:
    """Queue a batch, as a replay of an earlier one where that is possible."""
    if plan.action == Action.PUSH and plan.repeatable:  # CuPy's own kernels cannot be replayed
        _run(plan)
        return
    key: Hashable = plan.action, plan_key(plan.first), plan.mapping, plan.narrow_positions
    buffers = [plan.source, plan.values, plan.positions]
    replayed(key, buffers if plan.slopes is None else [*buffers, plan.slopes], partial(_run, plan))


def _run(plan: BatchPlan) -> None:
    """Check and launch a batch. If memory runs out, try again in smaller parts."""
    host().check_batch(plan)
    if not (has_jets(plan.first) and pays_for_jets(plan.first)):
        if plan.action == Action.PUSH:
            push.push_by_taps(plan, whole_box(plan))
        else:
            _evaluate(plan, whole_box(plan), None, _tile_sums(plan, len(plan.source)))
        return
    budget, tried = scratch_budget(), None
    if plan.action == Action.PUSH and plan.repeatable:
        budget //= _EXACT_PUSH_GROWTH
    while True:
        partition = partition_for(plan, lambda box: sum(_buffer_bytes(plan, box)), budget)
        box = partition.largest_box(whole_box(plan))
        sizes = _buffer_bytes(plan, box, partition.samples * partition.channels)
        try:
            _run_parts(plan, partition, scratch(*sizes))
            return
        except MemoryError:
            if partition == tried:
                raise
        budget, tried = sum(sizes) // 2, partition
        # The pool would cut smaller buffers out of the failed attempt's, and waste the rest.
        cupy().get_default_memory_pool().free_all_blocks()
        if plan.action == Action.PUSH:  # a repeatable one may have run out of memory halfway
            clear(plan.source)


def _run_parts(plan: BatchPlan, partition: Partition, buffers: list[Buffer]) -> None:
    """Launch each part of a batch by way of jets. All parts use the same scratch `buffers`."""
    tile_sums = _tile_sums(plan, partition.samples)
    for part, box in partition.parts(plan):
        if plan.action == Action.PUSH:
            push.push_by_jets(part, box, buffers)
        else:
            _build_jets(part, box, *buffers)
            _evaluate(part, box, buffers[0], tile_sums)


def _buffer_bytes(plan: BatchPlan, box: Box, channels: int = 1) -> list[int]:
    """Return the size of each scratch buffer that so many channels of a box need."""
    if plan.action == Action.PUSH:
        return push.buffer_bytes(plan, box, channels)
    return list(builders.buffer_bytes(plan.first.basis, box.nodes, channels))


def _build_jets(plan: BatchPlan, box: Box, jets: Buffer, planes: Buffer) -> None:
    """Fill `jets` for a box of every sample, at once if samples and channels merge as a view.

    `planes` is scratch memory for the intermediate derivatives.
    """
    merged = merged_view(plan.source, 0, 2)
    sources = list(plan.source) if merged is None else [merged]
    size = builders.buffer_bytes(plan.first.basis, box.nodes, len(sources[0]))[0]
    index = index_type(plan.source, sizes=(jets.size // 4, planes.size // 2))
    for number, source in enumerate(sources):
        part = plan.first._replace(source=first_axis_last(source))
        builders.build_jets(part, index, box, jets[number * size :], planes)


def _tile_sums(plan: BatchPlan, samples: int) -> Buffer | None:
    """Return a scratch buffer for each tile's share of the slopes by a matrix.

    A tile is the points of one block of threads, and there is room for `samples` items of the
    batch. Return None for any other job.
    """
    if plan.action != Action.SLOPE or plan.first.positions.field is not None:
        return None
    entries = math.prod(plan.positions.shape[1:])
    return scratch(samples * tiles_of_sample(plan).total * entries * FLOAT64.itemsize)[0]


def _evaluate(plan: BatchPlan, box: Box, jets: Buffer | None, tile_sums: Buffer | None) -> None:
    """Launch the pull or the slopes of the points in a box: from `jets`, or for None by taps.

    `tile_sums` is the result of `_tile_sums`. A second launch adds those up into `plan.slopes`.
    """
    job = batch_job(plan, box, jets)
    kernel = catalog.batch_points(job.kind, plan.action, jets is not None, any(plan.mapping.nu))
    launch(kernel, job.blocks, job.members, pointer(jets), pointer(tile_sums))
    if tile_sums is not None:
        tiles, entries = tiles_of_sample(plan).total, math.prod(plan.positions.shape[1:])
        total = len(plan.source) * entries
        members = pointer(tile_sums), pointer(plan.slopes), tiles, entries, total
        launch(catalog.add_tile_sums(), total, *members)
