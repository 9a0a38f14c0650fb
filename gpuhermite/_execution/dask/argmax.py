"""`resize_argmax` for Dask arrays. Each block of the result reads one chunk and its border.

An `ArgmaxAxis` holds, for each output along one axis, its cell in the scores and its fraction of
that cell.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np

from ..._arguments.arrays import as_array
from ..._arguments.options import Compute
from ..._backends.placement import Placement
from ..._backends.plans import ArgmaxAxis
from ..._base.arrays import Array
from ..._operators.argmax import best_classes, label_type
from .chunks import check_chunk_count


def lazy_best_classes(scores: da.Array, axes: Sequence[ArgmaxAxis], compute: Compute) -> da.Array:
    """Return a Dask array of the best class at each output. The scores have classes first."""
    check_chunk_count(scores.npartitions, "scores")
    if scores.numblocks[0] > 1:
        scores = scores.rechunk((-1, *("auto",) * len(axes)))
    cuts = [_cut(axis, chunks) for axis, chunks in zip(axes, scores.chunks[1:], strict=True)]
    scores = scores.rechunk((-1, *(chunks for chunks, _ in cuts)))
    with_next_sample = {0: 0} | {axis + 1: (0, 1) for axis in range(len(axes))}
    bordered = da.overlap.overlap(scores, with_next_sample, "none", allow_rechunk=False)
    parts = [axis_parts for _, axis_parts in cuts]
    dtype = label_type(scores.shape[0])
    # Dask runs a task on each CPU already.
    run = partial(_run_block, parts, compute._replace(workers=compute.workers or 1))
    return bordered.map_blocks(
        run,
        chunks=tuple(tuple(len(part.cells) for part in axis_parts) for axis_parts in parts),
        drop_axis=0,
        meta=da.utils.meta_from_array(scores, len(axes), dtype),
        token="resize_argmax",
    )


def _cut(axis: ArgmaxAxis, chunks: tuple[int, ...]) -> tuple[tuple[int, ...], list[ArgmaxAxis]]:
    """Return new chunk sizes for an axis of the scores, and the outputs that lie in each chunk.

    A chunk in which no output lies is merged with a neighbour.
    """
    given_starts = np.cumsum([0, *chunks[:-1]])
    used = np.unique(np.searchsorted(given_starts, axis.cells, side="right") - 1)
    edges = [0, *given_starts[used[1:]].tolist(), sum(chunks)]
    parts = []
    for start, stop in itertools.pairwise(edges):
        within = slice(*np.searchsorted(axis.cells, [start, stop]))
        parts.append(ArgmaxAxis(axis.cells[within] - start, axis.fractions[within]))
    return tuple(np.diff(edges).tolist()), parts


def _run_block(
    parts: list[list[ArgmaxAxis]], compute: Compute, chunk: Array, block_id: tuple[int, ...] = ()
) -> Array:
    """Return the best classes of one block of the result, from its chunk of scores.

    `parts[axis][number]` holds the outputs that lie in one chunk of an axis. Dask passes the
    block's number on each axis as `block_id`.
    """
    axes = [axis_parts[number] for axis_parts, number in zip(parts, block_id, strict=True)]
    scores = as_array(chunk, "a chunk of scores")
    with Placement(scores, compute) as placement:
        return placement.give(best_classes(placement.backend, placement.take(scores), axes))
