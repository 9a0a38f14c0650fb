"""Dask tasks that learn which samples they need only when they run, and then fetch them.

They serve positions that are a *field* (an array of them) or a function, and matrices for which it
would be slow to find every block's chunks while the graph is built.

A `PieceJob` (../pieces.py) resamples one piece of the output, and `Regions` are the ranges of the
source, one for each axis, that the piece reads. A `Block` is a slice for each axis.
"""

import math
import sys
from concurrent.futures import CancelledError

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from ..._base.arrays import Buffer
from ..._base.masks import refuse_masked_samples
from ..._math.positions import Block, FieldPositions, MatrixPositions, Positions, with_field
from ..._math.regions import Regions, is_void, read_regions, stored_size
from ..pieces import PieceJob, Pieces
from .chunks import Chunks, Graph, blocks_of

_MOST_WINDOW_BYTES = 256 << 20


def _is_on_a_cluster(source: da.Array) -> bool:
    """Tell whether an array is made from chunks that a cluster's workers hold."""
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(source))


def as_one_dependency(source: da.Array) -> da.Array | None:
    """Return a small source on a cluster as one chunk, for all tasks to depend on, or else None.

    The scheduler then keeps the source for as long as they need it, and can compute it again.
    """
    if source.nbytes <= _MOST_WINDOW_BYTES and _is_on_a_cluster(source):
        return source.rechunk(-1, method="tasks")
    return None


class _Reader:
    """A Dask array hidden from the scheduler, so that a task can compute parts of it."""

    def __init__(self, source: da.Array) -> None:
        self.source = source
        self._on_cluster = _is_on_a_cluster(source)

    def read(self, channels: Block, regions: Regions) -> Buffer:
        """Compute and return these regions and channels of the source."""
        window = read_regions(self.source[(..., *channels)], regions)
        if not self._on_cluster:
            return window.compute(scheduler="synchronous")
        with sys.modules["distributed"].worker_client() as client:
            try:
                return client.compute(window).result()
            except CancelledError as error:
                raise RuntimeError(
                    "the cluster no longer holds the persisted input: keep a reference to it for "
                    "as long as you use the result"
                ) from error


def field_tasks(
    name: str,
    job: PieceJob,
    source: da.Array,
    whole: da.Array | None,
    positions: Positions,
    chunks: Chunks,
) -> Graph:
    """Yield the key and the task of each block of the output, after one entry that they share.

    `name` is the output's name in the graph, and `chunks` are its chunks on the spatial axes. The
    channel axes come last, and keep the chunks that they have in `source`. `whole` is the result of
    `as_one_dependency`.
    """
    field = positions.field if isinstance(positions, FieldPositions) else None
    # Each task gets its block of the field from the graph. This stand-in takes no memory.
    positions = with_field(positions, lambda lazy: np.empty((0,) * lazy.ndim))
    shared = DataNode(f"job-{name}", (job, _Reader(source), positions))
    yield shared.key, shared
    samples = None if whole is None else TaskRef((whole.name, *(0,) * whole.ndim))
    for number, slices in blocks_of(chunks):
        points = TaskRef((field.name, 0, *number)) if isinstance(field, da.Array) else None
        for channel_number, channels in blocks_of(source.chunks[len(job.footprint.shape) :]):
            key: Key = (name, *number, *channel_number)
            layout = DataNode(None, (slices, channels))
            yield key, Task(key, _fetch_and_resample, TaskRef(shared.key), layout, points, samples)


def _unmasked(chunk: Buffer, name: str) -> Buffer:
    """Return a chunk as a plain array, or raise if it has masked samples, which `meta` can hide.

    `meta` is the type that a Dask array declares for its chunks. `name` is for the message.
    """
    refuse_masked_samples(chunk, name)
    return np.asarray(chunk) if isinstance(chunk, np.ndarray) else chunk


def _fetch_and_resample(
    shared: tuple[PieceJob, _Reader, Positions],
    layout: tuple[Block, Block],
    field: Buffer,
    whole: Buffer | None,
) -> Buffer:
    """Return one block of the output, for which the source is fetched piece by piece.

    `shared` is the entry that all tasks share, with the positions of the whole output. `layout` has
    the block's slices and its channels' slices. `field` is the block's part of the array of
    positions, or None if there is no such array. `whole` is all of the source, or None if it must
    be fetched.
    """
    (job, reader, positions), (slices, channels) = shared, layout
    block = with_field(positions.block(slices), lambda _: _unmasked(field, "coordinates"))
    source = reader.source
    channel_shape = tuple(part.stop - part.start for part in channels)
    output = np.zeros_like(source._meta, job.dtype, shape=(*block.shape, *channel_shape), order="C")
    if not output.size:
        return output
    ndim = len(job.footprint.shape)
    most_samples = _MOST_WINDOW_BYTES // (source.itemsize * math.prod(channel_shape))
    # A window as large as one chunk, plus the filter's reach on each side, is always accepted.
    chunk_window = [
        size + 2 * job.footprint.reach(a) for a, size in enumerate(source.chunksize[:ndim])
    ]

    def accepts(regions: Regions, points: int) -> bool:
        """Tell whether these regions are small enough to fetch at once for so many points."""
        if all(region.stored <= size for region, size in zip(regions, chunk_window, strict=True)):
            return True
        if isinstance(block, MatrixPositions):
            return stored_size(regions) <= most_samples
        # A wide window over few points is mostly chunks that none of them needs.
        return stored_size(regions) <= min(most_samples, 8 * points)

    def read(regions: Regions) -> Buffer:
        """Return the samples in these regions, or one zero if the points read none."""
        if is_void(regions):
            return np.zeros_like(source._meta, shape=(1,) * ndim + channel_shape)
        if whole is not None:
            these_channels = whole[(*(slice(None),) * ndim, *channels)]
            return _unmasked(read_regions(these_channels, regions), "input")
        return _unmasked(reader.read(channels, regions), "input")

    Pieces(job, read, math.prod(block.shape), accepts).resample(block, output)
    return output
