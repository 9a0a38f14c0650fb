"""Separable passes: one launch for each axis that is not the identity."""

import math

import numpy as np

from ..._base.arrays import Buffer
from ..._math.tables import Table
from ..extension import code_of
from . import catalog
from .device import cupy, scratch_budget
from .job import strides_of
from .launch import BLOCK_BITS, index_type, launch, pointer, tiles_of


def run_passes(source: Buffer, output: Buffer, tables: tuple[Table, ...], cval: float) -> Buffer:
    """Returns a flag on the device: whether a non-finite sample was met."""
    met_holes = cupy().zeros(1, np.int32)
    _run_in_slabs(source, output, tables, cval, met_holes, None)
    return met_holes


def _run_in_slabs(
    source: Buffer,
    output: Buffer,
    tables: tuple[Table, ...],
    cval: float,
    met_holes: Buffer,
    cut_axis: int | None,
) -> None:
    """Halves the output until the intermediate arrays fit. The axis that is cut goes first."""
    axes = [a for a, table in enumerate(tables) if not _is_identity(table, source.shape[a])] or [0]
    axes.sort(key=lambda a: (a != cut_axis, output.shape[a] / source.shape[a], -a))
    shapes, shape = [], list(source.shape)
    for axis in axes[:-1]:
        shape[axis] = output.shape[axis]
        shapes.append(tuple(shape))
    real = tables[0].weights.dtype
    cut_axis = max(axes, key=lambda a: output.shape[a]) if cut_axis is None else cut_axis
    can_cut = output.shape[cut_axis] > 1 and len(axes) > 1
    if not can_cut or sum(map(math.prod, shapes)) * real.itemsize <= scratch_budget():
        # Intermediate arrays take the output's order in memory, and so do the threads.
        order = sorted(range(output.ndim), key=lambda a: -abs(strides_of(output)[a] or math.inf))
        try:
            results = [_empty_in_order(shape, real, order) for shape in shapes] + [output]
        except MemoryError:
            if not can_cut:
                raise
        else:
            for axis, result in zip(axes, results, strict=True):
                _launch_pass(source, result, order, axis, tables[axis], cval, met_holes)
                source = result
            return
    middle, table = output.shape[cut_axis] // 2, tables[cut_axis]
    for half in (slice(middle), slice(middle, None)):
        cut = table._replace(first=table.first[half], weights=table.weights[half])
        halved = (*tables[:cut_axis], cut, *tables[cut_axis + 1 :])
        part = output[(*(slice(None),) * cut_axis, half)]
        _run_in_slabs(source, part, halved, cval, met_holes, cut_axis)


def _is_identity(table: Table, length: int) -> bool:
    return (
        table.weights.shape == (length, 1)
        and bool((table.weights == 1).all())
        and np.array_equal(table.nodes[table.first], np.arange(length))
    )


def _empty_in_order(shape: tuple[int, ...], dtype: np.dtype, order: list[int]) -> Buffer:
    array = cupy().empty(tuple(shape[axis] for axis in order), dtype)
    return array.transpose(tuple(np.argsort(order).tolist()))


def _launch_pass(
    source: Buffer,
    output: Buffer,
    order: list[int],
    axis: int,
    table: Table,
    cval: float,
    met_holes: Buffer,
) -> None:
    index = index_type(source, output, sizes=(table.weights.size, len(table.nodes)))
    uploads = [table.first.astype(index), table.nodes.astype(index), table.weights.T.copy()]
    first, nodes, weights = map(cupy().asarray, uploads)
    source_strides, output_strides = strides_of(source), strides_of(output)
    tap_stride, source_strides[axis] = source_strides[axis], 0
    shape = tuple(output.shape[a] for a in order)
    tiles = tiles_of(shape, BLOCK_BITS - 2)
    launch(
        catalog.separable_pass(weights.dtype, index, output.ndim),
        tiles[1],
        *map(pointer, (source, output, first, nodes, weights, met_holes)),
        tiles,
        shape,
        [source_strides[a] for a in order],
        [output_strides[a] for a in order],
        [a == axis for a in order],
        output.shape[axis],
        tap_stride,
        cval,
        table.weights.shape[1],
        code_of(source.dtype),
        code_of(output.dtype),
    )
