"""The jets method: convolve a slab of the source, then evaluate the points that fall in it."""

import math

import numpy as np

from ..._base.arrays import Buffer
from ..._base.dtypes import FLOAT32
from ..._math.basis import Rule
from ..._math.boundary import Mode, Region, whole_region
from ..plans import Method, PointPlan
from . import catalog
from .catalog import Kind
from .device import cupy, scratch_budget
from .job import (
    basis_members,
    job_members,
    output_shape,
    plan_index_type,
    regions_of,
    source_members,
)
from .launch import BLOCK_BITS, launch, pointer, tiles_of

# As in the kernels.
_PLANE_TILE, _DEPTH_STRIP, _FRACTION_BITS = 32, 8, 40
# Building a node's jets costs about as much as this many taps.
_TAPS_PER_NODE = 40
# 8 x 8 x 4 voxels, or 16 x 16 pixels, whose jets overlap in L1 however the tile is turned.
_ROW_BITS = 3


def suits_jets(plan: PointPlan) -> bool:
    basis, ndim = plan.basis, plan.source.ndim - 1
    if basis.multiplicity == 1 or basis.rule != Rule.FILTERED or ndim not in (2, 3):
        return False
    if plan.method != Method.AUTOMATIC:
        return plan.method == Method.JETS
    nodes = math.prod(_node_counts(regions_of(plan)))
    return len(plan.output) * basis.tap_count**ndim > _TAPS_PER_NODE * nodes


def resample_by_jets(plan: PointPlan) -> None:
    """Halves the slabs until they fit. Each try allocates before it launches anything."""
    regions = regions_of(plan)
    counts = _node_counts(regions)
    node_bytes = sum(_buffer_sizes(plan, [1, *counts[1:]], 1)) * plan.basis.packed.itemsize
    fitting = max(scratch_budget() // node_bytes, 2)
    # All channels go together, to share their positions, unless the slabs would be slivers.
    channels = min(plan.source.shape[-1], max(fitting // min(counts[0], 16), 1))
    nodes = min(fitting // channels, counts[0])
    while True:
        sizes = _buffer_sizes(plan, [nodes, *counts[1:]], channels)
        try:
            jets, planes = [cupy().empty(size, plan.basis.packed.dtype) for size in sizes]
            break
        except MemoryError:
            if nodes == 2 and channels == 1:
                raise
            nodes, channels = (max(nodes // 2, 2), channels) if nodes > 2 else (2, channels // 2)

    index = plan_index_type(plan, jets.size, planes.nbytes // 2)
    shape = output_shape(plan)
    tiles, fixed = tiles_of(shape, _ROW_BITS), _fixed_matrix(plan, regions)
    kernel = catalog.evaluate_jets(jets.dtype, index, Kind.of(plan.basis, len(regions)), len(shape))
    quick = (0, False) if fixed is None else (fixed, True)
    for channel in range(0, plan.source.shape[-1], channels):
        group = (..., slice(channel, channel + channels))
        part = plan._replace(source=plan.source[group], output=plan.output[group])
        job = job_members(part, regions, shape)
        for start in range(0, counts[0] - 1, nodes - 1):
            first = [regions[0].first_cell + start, *(region.first_cell for region in regions[1:])]
            box = first, [min(nodes, counts[0] - start), *counts[1:]]
            _convolve(part, regions, index, box, jets, planes)
            launch(kernel, tiles[1], job, tiles, box, pointer(jets), *quick, start == 0)


def _node_counts(regions: list[Region]) -> list[int]:
    return [region.last_cell - region.first_cell + 2 for region in regions]


def _buffer_sizes(plan: PointPlan, counts: list[int], channels: int) -> tuple[int, int]:
    """The elements of a slab's jets, and of the planes that a volume's are made from."""
    basis = plan.basis
    per_load = 16 // basis.packed.itemsize
    jet_size = -(-(basis.multiplicity**2) // per_load) * per_load
    if len(counts) == 2:
        return channels * math.prod(counts) * jet_size, 0
    planes = channels * counts[0] * basis.multiplicity
    with_halo = math.prod(count + 2 * basis.radius for count in counts[1:])
    return planes * math.prod(counts[1:]) * jet_size, planes * with_halo


def _convolve(
    plan: PointPlan,
    regions: list[Region],
    index: np.dtype,
    box: tuple[list[int], list[int]],
    jets: Buffer,
    planes: Buffer,
) -> None:
    basis, counts, channels = plan.basis, box[1], plan.source.shape[-1]
    source = source_members(plan.source, regions, plan.mode, plan.cval)
    if len(regions) == 3:
        with_halo = [count + 2 * basis.radius for count in counts[1:]]
        shape = (channels, -(-counts[0] // _DEPTH_STRIP), *with_halo)
        # Whole warps along x, and the rest of the block along y.
        flat = tiles_of(shape[2:], BLOCK_BITS - 2)
        tiles = [*shape[:2], *flat[0]], math.prod(shape[:2]) * flat[1], [0, 0, *flat[2]]
        kernel = catalog.convolve_depth(jets.dtype, index, Kind.of(basis, 3))
        launch(kernel, tiles[1], source, basis_members(basis), box, pointer(planes), shape, tiles)

        channels *= counts[0] * basis.multiplicity
        written = planes[: channels * math.prod(with_halo)].reshape((channels, *with_halo))
        whole = [whole_region(length) for length in with_halo]
        source = source_members(written.transpose((1, 2, 0)), whole, Mode.NEAREST, 0.0)
        box = [basis.radius] * 2, counts[1:]
    tile_counts = [-(-count // _PLANE_TILE) for count in box[1]]
    total = channels * math.prod(tile_counts)
    kernel = catalog.convolve_planes(jets.dtype, index, Kind.of(basis, 2))
    launch(kernel, total, source, basis_members(basis), box, pointer(jets), tile_counts, total)


def _fixed_matrix(plan: PointPlan, regions: list[Region]) -> np.ndarray | int | None:
    """The matrix in fixed point, 0 without one, or None if the job needs float64 positions."""
    positions = plan.positions
    if positions.field is not None and positions.field.dtype != FLOAT32:
        return None
    if max(region.length for region in regions) >= 2**28:
        return None
    if positions.matrix is None:
        return 0
    if len(positions.matrix) > len(regions) or sum(positions.shape) >= 2**16:
        return None
    matrix = positions.matrix.copy()
    with np.errstate(all="ignore"):
        matrix[:, -1] += matrix[:, :-1] @ np.array(positions.origin)
        farthest = np.abs(matrix) @ np.array([*positions.shape, 1])
    if not farthest.max() < 2 ** (62 - _FRACTION_BITS):
        return None
    return np.rint(matrix * 2**_FRACTION_BITS).astype(np.int64)
