"""Dask arrays: a lazy result, each block of which reads only the chunks that it needs.

For a matrix those chunks are known now, and are the block's dependencies. For coordinates they
are known only once the block's coordinates are, so its task fetches them itself.
"""

import itertools
import math
import sys
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ._arrays import is_dask, is_tensor, to_host
from ._call import Routine, resample
from ._channels import Image
from ._dtypes import native
from ._options import CONSTANT, GRID_CONSTANT, GRID_WRAP, Options
from ._pieces import Limits, PieceJob, resample_in_pieces, stored_size
from ._placement import Destination
from ._plan import Array, Region
from ._positions import Positions
from ._regions import Footprint, corner_positions, is_void, read_regions, slices_of

_FIELD_BLOCK_POINTS = 1 << 21
_MOST_WINDOW_BYTES = 256 << 20

# A chunk's number on one axis, the stretch of it that is needed, and where that goes in the window.
_Cut = tuple[int, slice, slice]


def resample_lazily(
    image: Image,
    positions: Positions,
    destination: Destination,
    options: Options,
    routine: Routine,
    margins: tuple[int, ...] | None,
) -> Array:
    if destination.given is not None:
        raise TypeError("output must be a data type for a Dask input: store the result instead")
    source, dtype = image.channels_last(image.array), native(destination.dtype)
    meta = da.utils.meta_from_array(source, len(destination.shape), dtype)
    if 0 in destination.shape:
        return da.from_array(np.zeros_like(meta, shape=destination.shape), asarray=False)
    if not source.size:
        empty = Image(np.zeros_like(meta, image.dtype, shape=image.array.shape), image.channel_axes)
        return da.from_array(resample(empty, positions, dtype, options), asarray=False)
    # Dask runs a task on each CPU already.
    options = options._replace(workers=options.workers or 1)
    job = PieceJob(Footprint.of(image.shape, options, margins), options, routine, dtype)

    field = positions.field
    if field is not None:
        field = _as_lazy_field(field)
    chunks = _output_chunks(source, image.ndim, positions) if field is None else field.chunks[1:]
    positions = positions._replace(field=None)
    name = "resample-" + tokenize(source, field, positions, options, routine, margins, dtype)
    if field is None and positions.function is None:
        layer = dict(_tasks_with_dependencies(name, job, source, positions, chunks))
        dependencies = [source]
    else:
        layer = dict(_tasks_that_fetch(name, job, source, positions, field, chunks))
        dependencies = [] if field is None else [field]
    graph = HighLevelGraph.from_collections(name, layer, dependencies=dependencies)
    result = da.Array(graph, name, (*chunks, *source.chunks[image.ndim :]), meta=meta)
    axes = tuple(range(result.ndim))
    return result.transpose(image.with_channels(axes[: len(chunks)], axes[len(chunks) :]))


def _as_lazy_field(field: Array) -> Array:
    if is_dask(field):
        return field.rechunk({0: -1})
    field = to_host(field) if is_tensor(field) else field
    side = round(_FIELD_BLOCK_POINTS ** (1 / (field.ndim - 1)))
    return da.from_array(field, (-1, *(side,) * (field.ndim - 1)), asarray=False)


def _output_chunks(source: Array, ndim: int, positions: Positions) -> tuple[tuple[int, ...], ...]:
    """The size of the source's chunks, or less where the map shrinks, so that windows stay small."""
    sizes = np.array(source.chunksize[:ndim], float)
    if len(positions.shape) != ndim:
        sizes = np.full(len(positions.shape), sizes.max())
    if positions.matrix is not None:
        with np.errstate(all="ignore"):
            steps = np.linalg.norm(positions.matrix[:ndim, :-1], axis=0)
            if len(positions.matrix) > ndim:
                steps /= abs(positions.matrix[-1, -1])
        sizes /= np.clip(np.nan_to_num(steps), 1, 8)
    return da.core.normalize_chunks(tuple(max(round(size), 1) for size in sizes), positions.shape)


def _blocks(chunks: tuple[tuple[int, ...], ...]) -> Iterator[tuple[tuple[int, ...], tuple]]:
    numbers = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(numbers, da.core.slices_from_chunks(chunks), strict=True)


def _tasks_with_dependencies(
    name: str, job: PieceJob, source: Array, positions: Positions, chunks: tuple
) -> Iterator[tuple[Any, Any]]:
    ndim = len(job.footprint.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in source.chunks[:ndim]]
    yield f"job-{name}", DataNode(f"job-{name}", (job, source._meta))
    for number, slices in _blocks(chunks):
        block = positions.block(slices)
        regions = job.footprint.regions(block)
        cuts = _needed_cuts(job.footprint, block, regions, edges)
        for channel_number, channel_slices in _blocks(source.chunks[ndim:]):
            key = (name, *number, *channel_number)
            shape = [part.stop - part.start for part in channel_slices]
            needed = [TaskRef((source.name, *(c[0] for c in cut), *channel_number)) for cut in cuts]
            layout = DataNode(None, (block, regions, shape, cuts))
            yield key, Task(key, _resample_chunks, TaskRef(f"job-{name}"), layout, *needed)


def _needed_cuts(
    footprint: Footprint, block: Positions, regions: tuple[Region, ...], edges: list[np.ndarray]
) -> list[tuple[_Cut, ...]]:
    """The chunks under a block's regions, less those in corners that a turned block misses."""
    if is_void(regions):
        return []
    cuts = list(itertools.product(*map(_axis_cuts, regions, edges)))
    corners, matrix, ndim = corner_positions(block), block.matrix, len(regions)
    assert matrix is not None and block.origin is not None
    if corners is None or matrix.shape != (ndim, ndim + 1) or not np.isfinite(matrix).all():
        return cuts
    unfolded = (corners >= 0).all() and (corners.max(axis=1) <= np.array(footprint.shape) - 1).all()
    if footprint.mode not in (CONSTANT, GRID_CONSTANT) and (
        not unfolded or footprint.mode == GRID_WRAP
    ):
        return cuts
    if np.linalg.cond(matrix[:, :-1]) > 1e6:
        return cuts
    # Each chunk, grown by the reach of a point, is mapped back to the output and compared there.
    bounds = np.array([[edges[a][c[0] : c[0] + 2] for a, c in enumerate(cut)] for cut in cuts])
    reach = [footprint.reach(axis) + footprint.padding for axis in range(ndim)]
    inverse, shape = np.linalg.inv(matrix[:, :-1]), np.array(block.shape)
    centres = (bounds.mean(axis=2) - 0.5 - matrix[:, -1]) @ inverse.T - block.origin
    radii = (np.diff(bounds)[..., 0] / 2 + reach) @ np.abs(inverse).T
    overlaps = (np.abs(centres - (shape - 1) / 2) <= radii + shape / 2).all(axis=1)
    return list(itertools.compress(cuts, overlaps))


def _axis_cuts(region: Region, edges: np.ndarray) -> list[_Cut]:
    cuts, filled = [], 0
    for part in slices_of(region):
        for chunk in range(
            np.searchsorted(edges, part.start, "right") - 1, np.searchsorted(edges, part.stop)
        ):
            first = int(edges[chunk])
            start, stop = max(part.start, first), min(part.stop, int(edges[chunk + 1]))
            cuts.append(
                (chunk, slice(start - first, stop - first), slice(filled, filled + stop - start))
            )
            filled += stop - start
    return cuts


def _resample_chunks(shared: tuple[PieceJob, Array], layout: tuple, *chunks: Array) -> Array:
    (job, meta), (block, regions, channel_shape, cuts) = shared, layout
    shape = (*(region.stored for region in regions), *channel_shape)
    window = np.zeros_like(chunks[0] if chunks else meta, shape=shape, order="C")
    for cut, chunk in zip(cuts, chunks, strict=True):
        window[tuple(c[2] for c in cut)] = chunk[tuple(c[1] for c in cut)]
    return job.resample(window, regions, block)


class _Reader:
    """Holds a Dask array where the scheduler does not look, and computes parts of it in a task."""

    def __init__(self, source: Array) -> None:
        self.source = source
        distributed = sys.modules.get("distributed")
        self._on_cluster = bool(distributed and distributed.futures_of(source))

    def read(self, channels: tuple[slice, ...], regions: tuple[Region, ...]) -> Array:
        window = read_regions(self.source[(..., *channels)], regions)
        if not self._on_cluster:
            return window.compute(scheduler="synchronous")
        with sys.modules["distributed"].worker_client() as client:
            return client.compute(window).result()


def _tasks_that_fetch(
    name: str, job: PieceJob, source: Array, positions: Positions, field: Array, chunks: tuple
) -> Iterator[tuple[Any, Any]]:
    yield f"job-{name}", DataNode(f"job-{name}", (job, _Reader(source), positions))
    for number, slices in _blocks(chunks):
        points = None if field is None else TaskRef((field.name, 0, *number))
        for channel_number, channels in _blocks(source.chunks[len(job.footprint.shape) :]):
            key = (name, *number, *channel_number)
            layout = DataNode(None, (slices, channels))
            yield key, Task(key, _fetch_and_resample, TaskRef(f"job-{name}"), layout, points)


def _fetch_and_resample(
    shared: tuple[PieceJob, _Reader, Positions], layout: tuple, field: Array
) -> Array:
    (job, reader, positions), (slices, channels) = shared, layout
    block, source = positions.block(slices)._replace(field=field), reader.source
    channel_shape = tuple(part.stop - part.start for part in channels)
    output = np.zeros_like(source._meta, job.dtype, shape=(*block.shape, *channel_shape), order="C")
    ndim = len(job.footprint.shape)
    most_samples = _MOST_WINDOW_BYTES // (source.itemsize * math.prod(channel_shape))
    one_point = [
        size + 2 * job.footprint.reach(a) for a, size in enumerate(source.chunksize[:ndim])
    ]

    def accepts(regions: tuple[Region, ...], points: int) -> bool:
        if all(region.stored <= size for region, size in zip(regions, one_point, strict=True)):
            return True
        # A wide window over few points is mostly chunks that none of them needs.
        return stored_size(regions) <= min(most_samples, 8 * points)

    def read(regions: tuple[Region, ...]) -> Array:
        if is_void(regions):
            return np.zeros_like(source._meta, shape=(1,) * ndim + channel_shape)
        return reader.read(channels, regions)

    resample_in_pieces(job, read, block, output, Limits(block.size, accepts))
    return output
