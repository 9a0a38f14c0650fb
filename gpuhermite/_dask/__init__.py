"""Dask arrays: a lazy result, each block of which reads only the chunks that it needs.

For a matrix those chunks are known now, and are the block's dependencies or its reads of a store.
For coordinates they are known only once those are, so the task fetches them itself.
"""

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from .._arrays import is_dask, is_tensor, to_host
from .._call import Routine, resample
from .._channels import Image
from .._dtypes import native
from .._options import Options
from .._pieces import PieceJob
from .._placement import Destination
from .._plan import Array
from .._positions import Positions
from .._regions import Footprint
from .chunks import output_chunks
from .field_tasks import field_tasks
from .matrix_tasks import StoredArray, matrix_tasks

_FIELD_BLOCK_POINTS = 1 << 21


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
    stored = StoredArray.behind(image)
    chunks = (
        field.chunks[1:]
        if field is not None
        else output_chunks(source, image.ndim, positions, stored is not None)
    )
    positions = positions._replace(field=None)
    name = "resample-" + tokenize(source, field, positions, options, routine, margins, dtype)
    if field is None and positions.function is None:
        layer = dict(matrix_tasks(name, job, source, stored, positions, chunks))
        dependencies = [] if stored else [source]
    else:
        layer = dict(field_tasks(name, job, source, positions, field, chunks))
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
