"""The blocks of the output, and the chunks of the source under each."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task
from dask.typing import Key

from ..._math.boundary import Mode, Region, Regions
from ..._math.positions import Block, MatrixPositions, Positions
from ..regions import Footprint, is_void, slices_of

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Graph: TypeAlias = Iterator[tuple[Key, DataNode | Task]]

# Dask takes minutes and gigabytes to schedule more.
MOST_CHUNKS = 1_000_000
# Beyond this many blocks, small ones are merged: each costs a search for its chunks.
_MANY_BLOCKS = 1 << 13
# Blocks that read a store themselves grow to this, so that fewer of them share each chunk.
_STORED_BLOCK_BYTES = 224 << 20


class Cut(NamedTuple):
    """A stretch of one chunk along one axis."""

    chunk: int
    in_chunk: slice
    in_array: slice
    in_window: slice


def check_chunk_count(count: float, name: str) -> None:
    if count > MOST_CHUNKS:
        raise ValueError(
            f"{name} is too large: it has {count:,.0f} chunks, and the limit is {MOST_CHUNKS:,}. "
            "Use larger chunks"
        )


def output_chunks(source: da.Array, positions: Positions, stored: bool) -> Chunks:
    """The size of the source's chunks, or less where the map shrinks, to keep windows small."""
    ndim = len(positions.tolerance)
    # An axis of one short chunk says nothing of a good size for a longer output.
    sizes = np.array([max(c) if len(c) > 1 else max(*c, 64) for c in source.chunks[:ndim]], float)
    if stored:
        chunk_bytes = math.prod(source.chunksize) * source.itemsize
        growth = int((_STORED_BLOCK_BYTES / chunk_bytes) ** (1 / ndim) + 1e-9)
        sizes *= np.minimum(growth, (np.array(source.numblocks[:ndim]) + 1) // 2).clip(1, None)
    if len(positions.shape) != ndim:
        sizes = np.full(len(positions.shape), sizes.max())
    window_points = sizes.prod()
    if isinstance(positions, MatrixPositions):
        with np.errstate(all="ignore"):
            steps = np.linalg.norm(positions.matrix[:ndim, :-1], axis=0)
            if positions.is_projective:
                steps /= abs(positions.matrix[-1, -1])
        sizes /= np.clip(np.nan_to_num(steps), 1, 8)

    def block_count() -> float:
        return float(
            np.prod(np.ceil(np.array(positions.shape, float) / np.maximum(sizes.round(), 1)))
        )

    point_bytes = math.prod(source.chunksize[ndim:]) * source.itemsize
    while (
        block_count() > _MANY_BLOCKS
        and window_points * point_bytes * 2**ndim <= _STORED_BLOCK_BYTES
    ):
        sizes, window_points = 2 * sizes, window_points * 2**ndim
    check_chunk_count(
        block_count() * math.prod(source.numblocks[ndim:]), f"an output of shape {positions.shape}"
    )
    return da.core.normalize_chunks(tuple(max(round(size), 1) for size in sizes), positions.shape)


def blocks_of(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], Block]]:
    numbers = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(numbers, da.core.slices_from_chunks(chunks), strict=True)


def needed_cuts(
    footprint: Footprint, block: MatrixPositions, regions: Regions, edges: list[np.ndarray]
) -> list[tuple[Cut, ...]]:
    """The chunks under a block's regions, less those in corners that a turned block misses."""
    if is_void(regions):
        return []
    cuts = list(itertools.product(*map(_axis_cuts, regions, edges)))
    corners, matrix, ndim = block.corners(), block.matrix, len(regions)
    if corners is None or matrix.shape != (ndim, ndim + 1) or not np.isfinite(matrix).all():
        return cuts
    unfolded = (corners >= 0).all() and (corners.max(axis=1) <= np.array(footprint.shape) - 1).all()
    if footprint.mode not in (Mode.CONSTANT, Mode.GRID_CONSTANT) and (
        not unfolded or footprint.mode == Mode.GRID_WRAP
    ):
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
