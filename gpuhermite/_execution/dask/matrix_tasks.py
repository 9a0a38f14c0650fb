"""Tasks for a matrix, whose chunks are known in advance."""

from typing import TYPE_CHECKING, Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from ..._arguments.image import Image
from ..._base.arrays import Buffer, is_cupy, is_instance_of
from ..._math.boundary import Regions
from ..._math.positions import Block, MatrixPositions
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
        original: Any = (
            lazy.dask.get(f"original-{lazy.name}") if len(lazy.dask.layers) == 2 else None
        )
        if not (is_instance_of(original, "zarr", "Array") and isinstance(lazy._meta, np.ndarray)):
            return None
        return cls(
            original, (*image.without_channels(tuple(range(lazy.ndim))), *image.channel_axes)
        )

    def read_into(self, target: np.ndarray, slices: tuple[slice, ...]) -> None:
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
    ndim = len(job.footprint.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in source.chunks[:ndim]]
    shared = DataNode(f"job-{name}", (job, source._meta, stored))
    yield shared.key, shared
    for number, slices in blocks_of(chunks):
        block = positions.block(slices)
        regions = job.footprint.regions(block)
        cuts = needed_cuts(job.footprint, block, regions, edges)
        for channel_number, channels in blocks_of(source.chunks[ndim:]):
            key: Key = (name, *number, *channel_number)
            needed = (
                []
                if stored
                else [(source.name, *(c.chunk for c in cut), *channel_number) for cut in cuts]
            )
            layout = DataNode(None, (block, regions, channels, cuts))
            yield (
                key,
                Task(key, _resample_block, TaskRef(shared.key), layout, *map(TaskRef, needed)),
            )


def _resample_block(
    shared: tuple[PieceJob, Buffer, StoredArray | None],
    layout: tuple[MatrixPositions, Regions, Block, list[tuple[Cut, ...]]],
    *chunks: Buffer,
) -> Buffer:
    (job, meta, stored), (block, regions, channels, cuts) = shared, layout
    shape = (*(region.stored for region in regions), *(part.stop - part.start for part in channels))
    like = chunks[0] if chunks else meta
    # NumPy's zeros cost nothing in the corners that no chunk fills.
    window = (
        np.zeros_like(like, shape=shape, order="C")
        if is_cupy(like)
        else np.zeros(shape, like.dtype)
    )
    for number, cut in enumerate(cuts):
        target = window[tuple(c.in_window for c in cut)]
        if stored:
            stored.read_into(target, (*(c.in_array for c in cut), *channels))
        else:
            target[...] = chunks[number][tuple(c.in_chunk for c in cut)]
    return job.resample(window, regions, block)
