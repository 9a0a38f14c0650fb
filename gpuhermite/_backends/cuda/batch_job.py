"""Packing a `BatchPlan` into the struct BatchJob of kernels/cuda/batch/batch_job.cuh.

Every kernel that runs over the points of a batch takes that struct as its first parameter.

A *sample* is one item of the batch, and *jets* are the values and derivatives at its nodes.
"""

from typing import NamedTuple

from ..._base.arrays import Buffer
from ..._base.dtypes import FLOAT32, FLOAT64
from ..extension import code_of
from ..plans import BatchPlan
from .builders import Box
from .catalog import BatchKind, Kind
from .job import job_members, output_shape, regions_of, strides_of
from .launch import Tiles, index_type, tiles_of
from .memory import pointer

# Tiles are 8 x 8 x 4 voxels or 16 x 16 pixels, whose jets overlap in L1 under any rotation.
_ROW_BITS = 3


class BatchJob(NamedTuple):
    """What a launch over all points needs: its kernel's kind, the struct, and a count of blocks."""

    kind: BatchKind
    members: tuple[object, ...]
    blocks: int


def tiles_of_sample(plan: BatchPlan) -> Tiles:
    """Return how one sample's points are cut into tiles, one for each block of threads."""
    return tiles_of(output_shape(plan.first), _ROW_BITS)


def batch_job(plan: BatchPlan, box: Box, jets: Buffer | None) -> BatchJob:
    """Return the launch data for the points that fall in `box`, a box of the source's nodes.

    `jets` holds that box's jets, or is None if the kernel works directly on the source.
    """
    first, mapping, count = plan.first, plan.mapping, len(plan.source)
    regions, shape, tiles = regions_of(first), output_shape(first), tiles_of_sample(plan)
    slope_strides = [0] * 4 if plan.slopes is None else strides_of(plan.slopes)
    if len(slope_strides) == 3:  # one sum over the channels
        slope_strides.insert(1, 0)
    batch = (
        pointer(plan.positions if first.positions.field is None else None),
        pointer(plan.slopes),
        *(mapping.scales, mapping.before, mapping.after, count),
        *(strides_of(array)[0] for array in (plan.source, plan.positions, plan.values)),
        *slope_strides,
        *(mapping.nu, code_of(mapping.move), mapping.rounds),
    )
    arrays, blocks = (plan.source, plan.values, plan.positions, plan.slopes), count * tiles.total
    real = first.basis.packed.dtype
    kind = BatchKind(
        real,
        FLOAT32 if plan.narrow_positions else FLOAT64,
        index_type(*arrays, sizes=(blocks, 0 if jets is None else jets.nbytes // real.itemsize)),
        Kind.of(first.basis, len(regions)),
        len(shape),
    )
    return BatchJob(kind, (job_members(first, regions, shape), batch, tiles, box), blocks)
