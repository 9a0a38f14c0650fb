"""Dask tasks for a matrix, for which the chunks under each block of the output are known early.

A task copies those chunks into one *window* of the source, and resamples that.

A `PieceJob` (../pieces.py) does the resampling, and a `Cut` (chunks.py) is the stretch of one chunk
that a window needs along one axis.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from ..._arguments.image import Image
from ..._base.arrays import Buffer, is_cupy, is_instance_of
from ..._base.masks import refuse_masked_samples
from ..._math.positions import Block, MatrixPositions
from ..._math.regions import Regions
from ..pieces import PieceJob
from .chunks import Chunks, Cut, Graph, blocks_of, needed_cuts

if TYPE_CHECKING:
    import zarr


class StoredArray(NamedTuple):
    """The Zarr array behind a Dask array that only reads it.

    Reading a chunk again costs less than holding it for later blocks or sending it to another
    worker, and keeps the memory flat however large the array is.
    """

    array: "zarr.Array[Any]"
    axes: tuple[int, ...]  # in the order that has the channels last

    @classmethod
    def behind(cls, lazy: da.Array, image: Image) -> "StoredArray | None":
        """Return the Zarr array that a Dask array only reads, or None if it does anything else."""
        # Asking the whole graph for a key would build every task in it.
        key, layers = f"original-{lazy.name}", lazy.dask.layers
        original: Any = layers[key][key] if key in layers and len(layers) == 2 else None
        if not (is_instance_of(original, "zarr", "Array") and isinstance(lazy._meta, np.ndarray)):
            return None
        # A caller's own `getitem` or lock must not be passed over.
        task = getattr(layers[lazy.name], "task", None)
        if task is None or task.func is not da.core.getter or len(task.args) != 2:
            return None
        return cls(
            original, (*image.without_channels(tuple(range(lazy.ndim))), *image.channel_axes)
        )

    def read_into(self, target: np.ndarray, slices: tuple[slice, ...]) -> None:
        """Fill `target` with these slices of the store. Both have their channel axes last."""
        from zarr.buffer.cpu import NDBuffer

        stored_order = np.argsort(self.axes)
        out = NDBuffer.from_numpy_array(target.transpose(stored_order))
        self.array.get_basic_selection(tuple(slices[i] for i in stored_order), out=out)


def matrix_tasks(
    name: str,
    job: PieceJob,
    source: da.Array,
    stored: StoredArray | None,
    positions: MatrixPositions,
    chunks: Chunks,
) -> Graph:
    """Yield the key and the task of each block of the output, after one entry that they share.

    `name` and `chunks` are the output's Dask name and its chunk sizes without the channel axes.
    `source` has its channel axes last. If `stored` is given, the tasks read that in its place.
    """
    ndim = len(job.footprint.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in source.chunks[:ndim]]
    shared = DataNode(f"job-{name}", _Shared(job, source._meta, stored, edges))
    yield shared.key, shared
    for number, slices in blocks_of(chunks):
        block = positions.block(slices)
        # A task that reads a store finds its own chunks, which keeps the graph small.
        window = None if stored else _window_of(job, block, edges)
        for channel_number, channels in blocks_of(source.chunks[ndim:]):
            key: Key = (name, *number, *channel_number)
            needed = [
                TaskRef((source.name, *(c.chunk for c in cut), *channel_number))
                for cut in (window.cuts if window else ())
            ]
            layout = DataNode(None, (block, channels, window))
            yield key, Task(key, _resample_block, TaskRef(shared.key), layout, *needed)


class _Shared(NamedTuple):
    """What all tasks of one result need, which the graph holds once."""

    job: PieceJob
    meta: Buffer
    stored: StoredArray | None
    edges: list[np.ndarray]  # of the source's chunks


class _Window(NamedTuple):
    """The part of the source that a block reads, and the stretches of chunks that fill it."""

    regions: Regions
    cuts: list[tuple[Cut, ...]]


def _window_of(job: PieceJob, block: MatrixPositions, edges: list[np.ndarray]) -> _Window:
    """Return the window that a block of the output reads.

    For each axis, `edges` has the index at which each source chunk starts, and then the length.
    """
    regions = job.footprint.regions(block)
    return _Window(regions, needed_cuts(job.footprint, block, regions, edges))


def _resample_block(
    shared: _Shared, layout: tuple[MatrixPositions, Block, _Window | None], *chunks: Buffer
) -> Buffer:
    """Return one block of the output, from the given chunks or else from the store.

    `layout` has the block's positions, its channels' slices, and its window if that is known.
    """
    (job, meta, stored, edges), (block, channels, known) = shared, layout
    regions, cuts = known or _window_of(job, block, edges)
    shape = (*(region.stored for region in regions), *(part.stop - part.start for part in channels))
    like = chunks[0] if chunks else meta
    if is_cupy(like):
        window = np.zeros_like(like, shape=shape, order="C")
    else:  # `zeros` costs nothing in the corners that no chunk fills, unlike `zeros_like`
        window = np.zeros(shape, like.dtype)
    for number, cut in enumerate(cuts):
        target = window[tuple(c.in_window for c in cut)]
        if stored:
            stored.read_into(target, (*(c.in_array for c in cut), *channels))
        else:
            part = chunks[number][tuple(c.in_chunk for c in cut)]
            refuse_masked_samples(part, "input")
            target[...] = part
    return job.resample(window, regions, block)
