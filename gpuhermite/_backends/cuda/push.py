"""The *push* of a batch on a GPU: the transpose of sampling, which spreads values over a source.

With few points, each adds straight to the samples (its *taps*). Otherwise the points add to *jets*,
the values and derivatives at the nodes, and the derivative filters then run in reverse, one axis at
a time, to take those to the samples.

A `Box` is a block of the source's nodes. A *repeatable* push gives the same bits in every run.
"""

import math

import numpy as np

from ..._base.arrays import Buffer
from ..._base.dtypes import FLOAT64
from ..._math.boundary import Mode
from ..plans import BatchPlan
from ..rules import extend_indices
from . import catalog
from .batch_job import batch_job
from .builders import Box
from .catalog import Kind
from .device import cupy
from .job import basis_members
from .launch import BLOCK_BITS, index_type, launch
from .memory import pointer
from .replay import clear

# A thread of reverse_filter.cu makes a strip of samples. A quintic reaches 23 beyond an end.
STRIP, OUTER_STRIPS = 7, 4
_WARP = 32

# Exact sums stay below this, with room for the rounding of their bound.
_LARGEST_EXACT_SUM = 2.0**61
_WRAP = 2.0**64  # the period with which an int64 sum overflows
# No weight of a term or a tap exceeds this, and none of its derivatives this times the one before.
_LARGEST_WEIGHT, _LARGEST_GROWTH = 2.0, 8.0


def buffer_bytes(plan: BatchPlan, box: Box, channels: int) -> list[int]:
    """Return the bytes of each scratch buffer: the pushed jets, then each intermediate array."""
    multiplicity, lengths = plan.first.basis.multiplicity, plan.source.shape[2:]
    return [
        channels
        * math.prod((*box.nodes[:left], *lengths[left:]))
        * multiplicity**left
        * plan.source.itemsize
        for left in range(len(lengths), 0, -1)  # the axes that still have nodes
    ]


def push_by_taps(plan: BatchPlan, box: Box) -> None:
    """Add the values straight to the source.

    Only the points that fall in `box` are added.
    """
    _push(plan, box, plan.source, by_jets=False)


def push_by_jets(plan: BatchPlan, box: Box, buffers: list[Buffer]) -> None:
    """Add the values of the points in a box to the source. `buffers` are as `buffer_bytes` says."""
    channels = math.prod(plan.source.shape[:2])
    jets = buffers[0][: buffer_bytes(plan, box, channels)[0]].view(plan.source.dtype)
    clear(jets)
    _push(plan, box, jets, by_jets=True)
    stages = [*buffers, plan.source]
    for done, axis in enumerate(reversed(range(len(box.nodes)))):
        _reverse_filter(plan, box, axis, stages[done], stages[done + 1])


def _reverse_filter(plan: BatchPlan, box: Box, axis: int, jets: Buffer, samples: Buffer) -> None:
    """Launch the reversed filters that take one axis's jets to samples. Later axes are done."""
    basis, lengths = plan.first.basis, plan.source.shape[2:]
    lines = math.prod((*plan.source.shape[:2], *box.nodes[:axis]))
    inner = math.prod(lengths[axis + 1 :]) * basis.multiplicity**axis
    strips, side_by_side = math.ceil(lengths[axis] / STRIP), max(_WARP // inner, 1)
    threads = math.ceil(lines / side_by_side) * side_by_side * strips * inner
    blocks = -(-threads >> BLOCK_BITS)
    index = index_type(sizes=(jets.nbytes // plan.source.itemsize, threads * STRIP))
    kind = Kind.of(basis, len(lengths))
    reached = range(
        box.first[axis] - basis.radius, box.first[axis] + box.nodes[axis] + basis.radius
    )
    launch(
        catalog.reverse_filter(basis.packed.dtype, index, kind, STRIP, OUTER_STRIPS),
        blocks,
        *(pointer(jets), pointer(samples), basis_members(basis)),
        *(box.first[axis], box.nodes[axis], lengths[axis], inner, lines, strips, threads, blocks),
        *_outer_strips(reached, lengths[axis], plan.first.mode),
        side_by_side,
        axis == 0,  # other slabs may have added to the source
    )


def _outer_strips(
    reached: range, length: int, mode: Mode
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Describe the strips of samples beyond an axis's ends, whose sums the mode folds back in.

    Return the start of each strip; the index within the axis for each of its samples; how far those
    indices lie from an end at most; and the number of strips that count, which come first. A strip
    counts if it overlaps `reached` and does not stand for `cval`.
    """
    steps = np.arange(OUTER_STRIPS) * STRIP
    starts = np.concatenate([-STRIP - steps, length + steps])
    folds = extend_indices(starts[:, None] + np.arange(STRIP), length, mode)
    matters = (starts + STRIP > reached.start) & (starts < reached.stop) & (folds[:, 0] >= 0)
    depths = np.minimum(folds[matters] + 1, length - folds[matters])
    order = np.argsort(~matters, kind="stable")
    return starts[order], folds[order], int(depths.max(initial=0)), int(matters.sum())


def _push(plan: BatchPlan, box: Box, target: Buffer, by_jets: bool) -> None:
    """Add the points' values to `target`, jets or samples. Repeatable sums are done in integers."""
    job = batch_job(plan, box, target if by_jets else None)

    def add(exact_sums: Buffer | None = None, unit: Buffer | None = None) -> None:
        """Launch the push: into `exact_sums` in multiples of `unit`, or for None into `target`."""
        kernel = catalog.push(job.kind, by_jets, unit is not None, any(plan.mapping.nu))
        launch(kernel, job.blocks, job.members, tuple(map(pointer, (target, exact_sums, unit))))

    if not plan.repeatable:
        add()
        return
    # Floats round by the order of their sums, and integers do not.
    xp = cupy()
    # A unit that lets all values land on one element is too coarse for float64. With a finer one
    # the sums may wrap around, and a first, inexact pass tells how often they did.
    may_wrap = target.dtype == FLOAT64
    unit = _unit_to_hold(_size_of(plan.values, largest=may_wrap), plan)
    exact_sums = xp.zeros(target.shape, np.int64)
    if may_wrap:
        add()
        wraps = xp.where(xp.isfinite(target), target, 0) / unit
        target[...] = 0
    add(exact_sums, unit)
    if may_wrap:
        target += (xp.rint((wraps - exact_sums) / _WRAP) * _WRAP + exact_sums) * unit
    else:
        xp.multiply(exact_sums, unit, out=target, casting="same_kind")  # it held only zeros


def _size_of(values: Buffer, largest: bool) -> Buffer:
    """Return the largest of the finite values' magnitudes if `largest`, and otherwise their sum."""
    xp = cupy()
    sizes = xp.abs(values)
    xp.copyto(sizes, 0, where=~xp.isfinite(sizes))  # in place, as memory may be short
    return sizes.max() if largest else sizes.sum(dtype=FLOAT64)


def _unit_to_hold(total: Buffer, plan: BatchPlan) -> Buffer:
    """Return the value of one integer step, such that sums of weighted values fit an int64.

    `total` is the magnitude of the values that a sum must hold, before weighting.
    """
    xp, mapping = cupy(), plan.mapping
    growth = math.prod(
        _LARGEST_WEIGHT * (_LARGEST_GROWTH * abs(scale)) ** nu
        for scale, nu in zip(mapping.scales, mapping.nu, strict=True)
    )
    return xp.maximum(total * (growth / _LARGEST_EXACT_SUM), np.finfo(FLOAT64).tiny)
