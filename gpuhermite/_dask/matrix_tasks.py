"""Tasks for a matrix, whose chunks are known in advance."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from .._channels import Image
from .._pieces import PieceJob
from .._plan import Array, Region
from .._positions import Positions
from .chunks import Cut, blocks_of, needed_cuts


class StoredArray(NamedTuple):
    """The Zarr array behind a Dask array that only reads it.

    Reading a chunk again costs less than holding it for later blocks or sending it to another
    worker, and keeps the memory flat however large the array is.
    """

    array: Any
    axes: tuple[int, ...]  # in the order that has the channels last

    @classmethod
    def behind(cls, image: Image) -> "StoredArray | None":
        lazy, zarr = image.array, sys.modules.get("zarr")
        original = lazy.dask.get(f"original-{lazy.name}") if len(lazy.dask.layers) == 2 else None
        if not (zarr and isinstance(original, zarr.Array) and isinstance(lazy._meta, np.ndarray)):
            return None
        return cls(
            original, (*image.without_channels(tuple(range(lazy.ndim))), *image.channel_axes)
        )

    def read(self, slices: tuple[slice, ...]) -> np.ndarray:
        return self.array[tuple(slices[i] for i in np.argsort(self.axes))].transpose(self.axes)


def matrix_tasks(
    name: str,
    job: PieceJob,
    source: Array,
    stored: StoredArray | None,
    positions: Positions,
    chunks: tuple,
) -> Iterator[tuple[Any, Any]]:
    ndim = len(job.footprint.shape)
    edges = [np.cumsum([0, *sizes]) for sizes in source.chunks[:ndim]]
    shared = DataNode(f"job-{name}", (job, source._meta, stored))
    yield shared.key, shared
    for number, slices in blocks_of(chunks):
        block = positions.block(slices)
        regions = job.footprint.regions(block)
        cuts = needed_cuts(job.footprint, block, regions, edges)
        for channel_number, channels in blocks_of(source.chunks[ndim:]):
            key = (name, *number, *channel_number)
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
    shared: tuple[PieceJob, Array, StoredArray | None],
    layout: tuple[Positions, tuple[Region, ...], tuple[slice, ...], list[tuple[Cut, ...]]],
    *chunks: Array,
) -> Array:
    (job, meta, stored), (block, regions, channels, cuts) = shared, layout
    shape = (*(region.stored for region in regions), *(part.stop - part.start for part in channels))
    window = np.zeros_like(chunks[0] if chunks else meta, shape=shape, order="C")
    for number, cut in enumerate(cuts):
        window[tuple(c.in_window for c in cut)] = (
            stored.read((*(c.in_array for c in cut), *channels))
            if stored
            else chunks[number][tuple(c.in_chunk for c in cut)]
        )
    return job.resample(window, regions, block)
