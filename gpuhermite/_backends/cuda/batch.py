"""Batches: one launch for all samples, beside those that build or reverse their jets."""

import math
from functools import lru_cache

import numpy as np

from ..._base.arrays import Buffer, first_axis_last
from ..._base.dtypes import FLOAT32, FLOAT64
from ..._math.basis import Basis
from ..._math.boundary import Mode
from ..._math.regions import Region
from ..._math.tables import Table, table_of_entries
from ..extension import code_of
from ..plans import Action, BatchPlan, PassPlan
from ..rules import extend_indices
from . import catalog
from .builders import Box, buffer_bytes, build_jets
from .catalog import Kind
from .device import cupy, scratch_budget
from .jets import has_jets, pays_for_jets
from .job import job_members, output_shape, regions_of, strides_of
from .launch import index_type, launch, tiles_of
from .memory import pointer
from .passes import run_passes

# Exact sums stay below this, with room for the rounding of their bound.
_LARGEST_EXACT_SUM = 2.0**61
_WRAP = 2.0**64
# No weight of a term or a tap exceeds this, and none of its derivatives this times the one before.
_LARGEST_WEIGHT, _LARGEST_GROWTH = 2.0, 8.0


def run_batch(plan: BatchPlan) -> None:
    """Samples go in groups only where their jets would not fit together."""
    first, count = plan.first, len(plan.source)
    regions = regions_of(first)
    box = Box([r.first_cell for r in regions], [r.last_cell - r.first_cell + 2 for r in regions])
    fitting = 0
    if has_jets(first) and pays_for_jets(first):
        sample_bytes = sum(buffer_bytes(first.basis, box.nodes, plan.source.shape[1]))
        fitting = scratch_budget() // (
            sample_bytes * (3 if plan.action == Action.PUSH and plan.repeatable else 1)
        )
    for start in range(0, count, fitting or count):
        group = _group_of(plan, slice(start, start + (fitting or count)))
        if plan.action == Action.PUSH:
            _push(group, box, fitting > 0)
        else:
            _launch(group, box, _jets_of(group, box) if fitting else None)


def _group_of(plan: BatchPlan, samples: slice) -> BatchPlan:
    source, values, positions = (a[samples] for a in (plan.source, plan.values, plan.positions))
    formula = plan.first.positions
    first = plan.first._replace(
        source=first_axis_last(source[0]),
        output=values[0].T,
        positions=formula if formula.field is None else formula._replace(field=positions[0]),
    )
    slopes = None if plan.slopes is None else plan.slopes[samples]
    return plan._replace(
        first=first, source=source, values=values, positions=positions, slopes=slopes
    )


def _as_channels(array: Buffer) -> Buffer:
    """Of shape (axes..., samples and channels). A copy, unless those two axes merge."""
    return first_axis_last(array.reshape((-1, *array.shape[2:])))


def _jets_of(plan: BatchPlan, box: Box) -> Buffer:
    merged = plan.first._replace(source=_as_channels(plan.source))
    sizes = buffer_bytes(merged.basis, box.nodes, merged.source.shape[-1])
    jets, planes = (cupy().empty(size, np.uint8) for size in sizes)
    build_jets(merged, index_type(merged.source, jets, planes), box, jets, planes)
    return jets


def _push(plan: BatchPlan, box: Box, by_jets: bool) -> None:
    xp, basis, target = cupy(), plan.first.basis, plan.source
    if by_jets:
        shape = (*target.shape[:2], *(basis.multiplicity * count for count in box.nodes))
        target = xp.zeros(shape, target.dtype)
    if plan.repeatable:
        _push_exactly(plan, box, target, by_jets)
    else:
        _launch(plan, box, target if by_jets else None)
    if by_jets:
        tables = tuple(_reversed_filters(basis, plan.first.mode, r) for r in regions_of(plan.first))
        run_passes(PassPlan(_as_channels(target), _as_channels(plan.source), tables), None)


def _push_exactly(plan: BatchPlan, box: Box, target: Buffer, by_jets: bool) -> None:
    """Floats round by the order of their sums, and integers do not."""
    xp, jets = cupy(), target if by_jets else None
    sizes = xp.abs(plan.values)
    sizes = xp.where(xp.isfinite(sizes), sizes, 0)
    # A unit that lets all values land on one element is too coarse for float64. With a finer one
    # the sums may wrap around, and a first, inexact pass tells how often they did.
    may_wrap = target.dtype == FLOAT64
    unit = _unit_to_hold(sizes.max() if may_wrap else sizes.sum(dtype=FLOAT64), plan)
    exact_sums = xp.zeros(target.shape, np.int64)
    if may_wrap:
        _launch(plan, box, jets)
        wraps = xp.where(xp.isfinite(target), target, 0) / unit
        target[...] = 0
    _launch(plan, box, jets, (exact_sums, unit))
    if may_wrap:
        target += (xp.rint((wraps - exact_sums) / _WRAP) * _WRAP + exact_sums) * unit
    else:
        target += exact_sums * unit


def _unit_to_hold(total: Buffer, plan: BatchPlan) -> Buffer:
    xp, mapping = cupy(), plan.mapping
    growth = math.prod(
        _LARGEST_WEIGHT * (_LARGEST_GROWTH * abs(scale)) ** nu
        for scale, nu in zip(mapping.scales, mapping.nu, strict=True)
    )
    return xp.maximum(total * (growth / _LARGEST_EXACT_SUM), np.finfo(FLOAT64).tiny)


@lru_cache(maxsize=16)
def _reversed_filters(basis: Basis, mode: Mode, region: Region) -> Table:
    """From each node's value and derivatives to the samples that they are made of."""
    nodes = np.arange(region.first_cell, region.last_cell + 2)
    samples = extend_indices(
        nodes[:, None] + np.arange(-basis.radius, basis.radius + 1), region.length, mode
    )
    entries = np.arange(len(nodes) * basis.multiplicity).reshape(len(nodes), -1, 1)
    weights = basis.filters.astype(basis.packed.dtype)
    return table_of_entries(samples[:, None], entries, weights, region.length)


def _launch(
    plan: BatchPlan, box: Box, jets: Buffer | None, exact: tuple[Buffer, Buffer] | None = None
) -> None:
    first, mapping, count = plan.first, plan.mapping, len(plan.source)
    regions, shape = regions_of(first), output_shape(first)
    tiles, by_matrix = tiles_of(shape, 3), first.positions.field is None
    sums = None
    if by_matrix and plan.slopes is not None:
        sums = cupy().empty((count, tiles.total, *plan.slopes.shape[1:]), FLOAT64)
    batch = (
        pointer(plan.positions if by_matrix else None),
        pointer(plan.slopes),
        *(mapping.scales, mapping.before, mapping.after, count),
        *(strides_of(array)[0] for array in (plan.source, plan.positions, plan.values)),
        *((0, 0, 0) if plan.slopes is None else strides_of(plan.slopes)),
        *(mapping.nu, code_of(mapping.move), mapping.rounds),
    )
    arrays = plan.source, plan.values, plan.positions, plan.slopes, jets
    kernel = catalog.batch_points(
        first.basis.packed.dtype,
        FLOAT32 if plan.narrow_positions else FLOAT64,
        index_type(*arrays, sizes=(count * tiles.total,)),
        Kind.of(first.basis, len(regions)),
        len(shape),
        plan.action,
        jets is not None,
    )
    buffers = map(pointer, (jets, *(exact or (None, None)), sums))
    launch(
        kernel, count * tiles.total, job_members(first, regions, shape), batch, tiles, box, *buffers
    )
    if sums is not None:
        sums.sum(axis=1, out=plan.slopes)
