"""Requests on Dask arrays, whose result is lazy and reads for each block only the chunks it needs.

For a matrix those chunks are known now, and are the block's dependencies or its reads of a store.
For coordinates the chunks are known only once the coordinates are computed, so each task fetches
its own. Tasks also do that for a matrix whose chunks would take long to find now.
"""

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from ..._arguments.image import Image
from ..._backends.placement import Placement
from ..._base.arrays import Array, is_dask, is_tensor, to_host
from ..._base.dtypes import native
from ..._math.positions import FieldPositions, MatrixPositions
from ..in_memory import run_in_memory
from ..pieces import PieceJob
from ..request import Request
from .chunks import check_chunk_count, is_quick_to_plan, output_chunks
from .field_tasks import as_one_dependency, field_tasks
from .matrix_tasks import StoredArray, matrix_tasks

_FIELD_BLOCK_POINTS = 1 << 21


def run_lazily(request: Request, array: da.Array) -> Array:
    """Return the result of a request as a Dask array. `array` is the request's input."""
    image, positions = request.image, request.positions
    output, options = request.output, request.options
    if output.given is not None:
        raise TypeError("output must be a data type for a Dask input: store the result instead")
    # Dask runs a task on each CPU already.
    compute = options.compute._replace(workers=options.compute.workers or 1)
    job = PieceJob.of(request._replace(options=options._replace(compute=compute)))
    if job is None:
        raise TypeError("values cannot be a Dask array here: compute them first")
    source = image.channels_last(array)
    meta = da.utils.meta_from_array(source, len(output.shape), native(output.dtype))
    if 0 in output.shape:
        return da.from_array(np.zeros_like(meta, shape=output.shape), asarray=False)
    if not source.size:
        empty = Image(np.zeros_like(meta, image.dtype, shape=array.shape), image.channel_axes)
        with Placement(empty.array, options.compute) as placement:
            filled = run_in_memory(request._replace(image=empty), placement)
        return da.from_array(filled, asarray=False)

    stored = StoredArray.behind(array, image)
    if stored is None or not isinstance(positions, MatrixPositions):
        check_chunk_count(array.npartitions, "input")
    if isinstance(positions, FieldPositions):
        field = _as_lazy_field(positions.field)
        positions, chunks, dependencies = positions._replace(field=field), field.chunks[1:], [field]
    else:
        chunks, dependencies = output_chunks(job, source, positions, stored is not None), []
    name = "resample-" + tokenize(source, positions, job.options, job.operator, job.dtype)
    if isinstance(positions, MatrixPositions) and (
        stored or is_quick_to_plan(job, source, positions, chunks)
    ):
        layer = dict(matrix_tasks(name, job, source, stored, positions, chunks))
        dependencies = [] if stored else [source]
    else:
        whole = as_one_dependency(source)
        layer = dict(field_tasks(name, job, source, whole, positions, chunks))
        dependencies += [] if whole is None else [whole]
    graph = HighLevelGraph.from_collections(name, layer, dependencies)  # type: ignore[arg-type]
    result = da.Array(graph, name, (*chunks, *source.chunks[image.ndim :]), meta=meta)
    axes = tuple(range(result.ndim))
    return result.transpose(image.with_channels(axes[: len(chunks)], axes[len(chunks) :]))


def _as_lazy_field(field: Array) -> da.Array:
    """Return an array of positions as Dask's, with each chunk holding all axes of its points."""
    if is_dask(field):
        check_chunk_count(field.npartitions, "the array of positions")
        return field.rechunk({0: -1})
    field = to_host(field) if is_tensor(field) else field
    side = round(_FIELD_BLOCK_POINTS ** (1 / (field.ndim - 1)))
    return da.from_array(field, (-1, *(side,) * (field.ndim - 1)), asarray=False)
