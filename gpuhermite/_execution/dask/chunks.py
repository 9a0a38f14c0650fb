"""Choosing the blocks of a lazy output, and finding the chunks of the source under each.

Here a *chunk* is a piece of the source and a *block* is a piece of the output. A block's *window*
is the part of the source that it reads. A source is *stored* if tasks read it straight from a Zarr
store, and *stages* are the steps of general antialiasing.

A `PieceJob` (../pieces.py) holds the operator and its `Footprint`, which says how far around its
position a point reads. `Regions` give a window's range on each axis. `slopes` is the absolute
Jacobian of the positions, as (source axes, output axes).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task
from dask.typing import Key

from ..._math.boundary import Continuation
from ..._math.positions import Block, MatrixPositions, Positions
from ..._math.regions import Region, Regions, is_void, slices_of
from ..._operators.footprint import Footprint
from ..pieces import PieceJob

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Graph: TypeAlias = Iterator[tuple[Key, DataNode | Task]]

# Dask takes minutes and gigabytes to schedule more.
MOST_CHUNKS = 1_000_000
# Beyond this many blocks, small ones are merged: each costs a search for its chunks.
_MANY_BLOCKS = 512
# That search is much longer where it follows several stages.
_MANY_BLOCKS_OF_STAGES = 32
# So many of them take about a second. A projective map has new stages after so many points.
_MANY_SEARCHES_OF_STAGES = 200
_POINTS_IN_A_STAGE = 1 << 21
# An output has more blocks than its source has chunks only if each has this many points.
_POINTS_WORTH_A_TASK = 1 << 16
# Blocks are also merged while, all together, they depend on more chunks than this.
_MANY_DEPENDENCIES = 1 << 15
# Blocks that read a store themselves grow to this, so that fewer of them share each chunk. Nor do
# merged blocks and their windows exceed it.
_MOST_BLOCK_BYTES = 224 << 20


class Cut(NamedTuple):
    """A stretch of one chunk along one axis."""

    chunk: int  # its number along the axis
    in_chunk: slice  # the same stretch, by the indices of the chunk, the array and the window
    in_array: slice
    in_window: slice


def check_chunk_count(count: float, name: str) -> None:
    """Raise ValueError if the array `name` has more chunks than Dask can schedule."""
    if count > MOST_CHUNKS:
        raise ValueError(
            f"{name} is too large: it has {count:,.0f} chunks, and the limit is {MOST_CHUNKS:,}. "
            "Use larger chunks"
        )


def output_chunks(job: PieceJob, source: da.Array, positions: Positions, stored: bool) -> Chunks:
    """Return the sizes of the output's blocks, so that the graph is in proportion to the work."""
    slopes = _typical_slopes(positions)
    busy = _part_over_the_source(job.footprint, positions)
    lengths = np.array([part.stop - part.start for part in busy], float)
    sizes = _block_sizes(job, source, slopes, lengths, stored)
    # Blocks beside the source read little of it, so they can be large.
    point_bytes = job.dtype.itemsize * math.prod(source.chunksize[len(slopes) :])
    idle_sizes = np.maximum(sizes, int((_MOST_BLOCK_BYTES / 4 / point_bytes) ** (1 / len(sizes))))
    # For each axis, (length, block size) before the source, over it, and after it.
    stretches = [
        ((part.start, idle), (part.stop - part.start, size), (length - part.stop, idle))
        for part, length, size, idle in zip(busy, positions.shape, sizes, idle_sizes, strict=True)
    ]
    counts = (sum(math.ceil(length / size) for length, size in axis) for axis in stretches)
    channel_blocks = math.prod(source.numblocks[len(slopes) :])
    check_chunk_count(math.prod(counts) * channel_blocks, f"an output of shape {positions.shape}")
    return tuple(
        tuple(size for stretch in axis for size in _divided(*stretch)) for axis in stretches
    )


def _divided(length: int, size: float) -> list[int]:
    """Return the sizes of the blocks of `size` that fill a length. The last may be shorter."""
    return [min(int(size), length - start) for start in range(0, length, int(size))]


def _part_over_the_source(footprint: Footprint, positions: Positions) -> Block:
    """Return a box of the output outside which no point is near the source's samples.

    It is the whole output unless an affine map puts the source within an eighth of it, and the
    boundary mode does not repeat the source.
    """
    whole = tuple(slice(0, length) for length in positions.shape)
    ndim = len(footprint.shape)
    if not (footprint.mode.cuts_off or footprint.mode.levels_off):
        return whole
    if not isinstance(positions, MatrixPositions) or positions.matrix.shape != (ndim, ndim + 1):
        return whole
    linear, offset = positions.matrix[:, :-1], positions.matrix[:, -1]
    if not np.isfinite(positions.matrix).all() or np.linalg.cond(linear) > 1e6:
        return whole
    inverse, half = np.linalg.inv(linear), np.array(footprint.shape) / 2
    centre = inverse @ (half - offset) - positions.origin
    radius = np.abs(inverse) @ (half + [footprint.reach(axis) for axis in range(ndim)])
    low, high = (np.clip(end, 0, positions.shape) for end in (centre - radius, centre + radius + 1))
    if (high - low).prod() > math.prod(positions.shape) / 8 or (high - low < 1).any():
        return whole  # even blocks are then better, since they can be stored as they are
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))


def _block_sizes(
    job: PieceJob, source: da.Array, slopes: np.ndarray, shape: np.ndarray, stored: bool
) -> np.ndarray:
    """Return the blocks' length on each axis, for a part of the output that has this shape.

    They start like the source's chunks, and double while there are too many and memory allows.
    """
    ndim = len(slopes)
    sizes = np.minimum(_sizes_like_the_source(source, slopes, stored), shape)
    reach = np.array([job.footprint.reach(axis) for axis in range(ndim)])
    channels = math.prod(source.chunksize[ndim:])
    channel_blocks = math.prod(source.numblocks[ndim:])
    chunks = np.array(source.numblocks[:ndim])
    worth_tasks = shape.prod() * channels / _POINTS_WORTH_A_TASK
    if job.footprint.is_exact:
        most_blocks = min(max(chunks.prod(), worth_tasks), _MANY_BLOCKS)
    else:  # each block computes wide margins of every stage, however small the chunks are
        worth_tasks = max(worth_tasks, source.size / channel_blocks / _POINTS_WORTH_A_TASK)
        most_blocks = min(worth_tasks, _MANY_BLOCKS_OF_STAGES)

    def window_of(sizes: np.ndarray) -> np.ndarray:
        """Return the shape of the window that a block of these sizes reads."""
        return np.minimum(slopes @ sizes + 2 * reach, source.shape[:ndim])

    def is_too_fine(sizes: np.ndarray) -> bool:
        """Tell whether blocks of these sizes are too many, or depend on too many chunks."""
        blocks = np.ceil(shape / sizes).prod()
        chunks_each = np.minimum(window_of(sizes) * chunks / source.shape[:ndim] + 1, chunks).prod()
        dependencies = 0 if stored else blocks * chunks_each * channel_blocks
        return bool(blocks > max(2 * most_blocks, 1) or dependencies > _MANY_DEPENDENCIES)

    while is_too_fine(sizes) and (sizes < shape).any():
        larger, axis = sizes.copy(), np.where(sizes < shape, sizes, np.inf).argmin()
        larger[axis] = min(2 * sizes[axis], shape[axis])
        window = window_of(larger).prod()
        # A thin or a strongly shrinking block has a wide window, which a larger one hardly grows.
        grows = window > 1.1 * window_of(sizes).prod()
        window_bytes = window * source.itemsize if grows else 0
        if channels * max(window_bytes, larger.prod() * job.dtype.itemsize) > _MOST_BLOCK_BYTES:
            break
        sizes = larger
    return sizes


def _typical_slopes(positions: Positions) -> np.ndarray:
    """Return the absolute Jacobian of the positions, as (source axes, output axes).

    It is the identity where there is no matrix, and only a rough guide for a projective one.
    """
    ndim = len(positions.tolerance)
    if not isinstance(positions, MatrixPositions):
        return np.eye(ndim, len(positions.shape))
    with np.errstate(all="ignore"):
        depth = positions.matrix[-1, -1] if positions.is_projective else 1.0
        return np.nan_to_num(np.abs(positions.matrix[:ndim, :-1] / depth)).clip(None, 1e9)


def _sizes_like_the_source(source: da.Array, slopes: np.ndarray, stored: bool) -> np.ndarray:
    """Return a first block length for each output axis, like that of the source's chunks.

    It is larger for a stored source, and smaller where the map shrinks.
    """
    ndim, output_ndim = slopes.shape
    # An axis of one short chunk says nothing of a good size for a longer output.
    sizes = np.array([max(c) if len(c) > 1 else max(*c, 64) for c in source.chunks[:ndim]], float)
    if stored:
        chunk_bytes = math.prod(source.chunksize) * source.itemsize
        growth = int((_MOST_BLOCK_BYTES / chunk_bytes) ** (1 / ndim) + 1e-9)
        sizes *= np.minimum(growth, (np.array(source.numblocks[:ndim]) + 1) // 2).clip(1, None)
    if output_ndim != ndim:
        sizes = np.full(output_ndim, sizes.max())
    return (sizes / np.linalg.norm(slopes, axis=0).clip(1, 8)).round().clip(1, None)


def is_quick_to_plan(
    job: PieceJob, source: da.Array, positions: MatrixPositions, chunks: Chunks
) -> bool:
    """Tell whether finding the source's chunks under every block is cheap enough to do up front.

    `chunks` are the sizes of the output's blocks. Only a search through stages can be too slow, and
    a source with more chunks is allowed more such searches.
    """
    if job.footprint.is_exact:
        return True
    searches = math.prod(map(len, chunks))
    if positions.is_projective:
        searches += math.prod(positions.shape) // _POINTS_IN_A_STAGE
    return searches <= max(_MANY_SEARCHES_OF_STAGES, source.npartitions // 2)


def blocks_of(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], Block]]:
    """Yield each block's index in the grid of blocks, and its slices of the output."""
    numbers = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(numbers, da.core.slices_from_chunks(chunks), strict=True)


def needed_cuts(
    footprint: Footprint, block: MatrixPositions, regions: Regions, edges: list[np.ndarray]
) -> list[tuple[Cut, ...]]:
    """Return the chunks under a block's regions, each as one `Cut` for each axis.

    The chunks in the corners that a rotated block misses are left out. `edges` are the indices at
    which the chunks of each axis start, and then its length. `block` holds the block's positions.
    """
    if is_void(regions):
        return []
    cuts = list(itertools.product(*map(_axis_cuts, regions, edges)))
    if block.is_aligned or len(cuts) == 1:
        return cuts
    corners, matrix, ndim = block.corners(), block.matrix, len(regions)
    if corners is None or matrix.shape != (ndim, ndim + 1) or not np.isfinite(matrix).all():
        return cuts
    unfolded = (corners >= 0).all() and (corners.max(axis=1) <= np.array(footprint.shape) - 1).all()
    mode = footprint.mode
    # Beside a seam, a point also reads the far end of the axis.
    reads_nearby = mode.gives_cval or (unfolded and mode.continuation is not Continuation.REPEATED)
    if not (reads_nearby and footprint.is_exact):
        return cuts
    if np.linalg.cond(matrix[:, :-1]) > 1e6:
        return cuts
    # Each chunk, grown by the reach of a point, is mapped back to the output and compared there.
    bounds = np.array(
        [[edges[a][c.chunk : c.chunk + 2] for a, c in enumerate(cut)] for cut in cuts]
    )
    reach = [footprint.reach(axis) + footprint.padding for axis in range(ndim)]
    inverse, shape = np.linalg.inv(matrix[:, :-1]), np.array(block.shape)
    centres = (bounds.mean(axis=2) - 0.5 - matrix[:, -1]) @ inverse.T - block.origin
    radii = (np.diff(bounds)[..., 0] / 2 + reach) @ np.abs(inverse).T
    overlaps = (np.abs(centres - (shape - 1) / 2) <= radii + shape / 2).all(axis=1)
    return list(itertools.compress(cuts, overlaps))


def _axis_cuts(region: Region, edges: np.ndarray) -> list[Cut]:
    """Return the stretch of each chunk that a region of one axis covers, in the window's order."""
    cuts, filled = [], 0
    for part in slices_of(region):
        for chunk in range(
            np.searchsorted(edges, part.start, "right") - 1, np.searchsorted(edges, part.stop)
        ):
            first = int(edges[chunk])
            start, stop = max(part.start, first), min(part.stop, int(edges[chunk + 1]))
            cuts.append(
                Cut(
                    chunk,
                    slice(start - first, stop - first),
                    slice(start, stop),
                    slice(filled, filled + stop - start),
                )
            )
            filled += stop - start
    return cuts
