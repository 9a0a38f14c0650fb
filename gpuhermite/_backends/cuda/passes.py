"""Separable passes: one launch for each axis that is not the identity."""

import math

import numpy as np

from ..._base.arrays import Buffer
from ..._math.tables import Table
from ..extension import code_of, host
from ..plans import PassPlan
from . import catalog
from .device import scratch_budget
from .job import strides_of
from .launch import BLOCK_BITS, index_type, launch, tiles_of
from .memory import pointer
from .replay import constant, scratch


def run_passes(plan: PassPlan, met_holes: Buffer | None) -> None:
    """Sets the flag `met_holes`, if there is one, where a sample is not finite."""
    host().check_passes(plan)
    _run_in_slabs(plan, met_holes, None, [])


def _run_in_slabs(
    plan: PassPlan, met_holes: Buffer | None, cut_axis: int | None, held: list[Buffer]
) -> None:
    """Halves the output until the intermediate arrays fit. The axis that is cut goes first.

    `held` is the scratch of the slabs before this one, which it uses again.
    """
    source, output, tables = plan.source, plan.output, plan.tables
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
        sizes = [math.prod(shape) * real.itemsize for shape in shapes]
        try:
            if len(held) != len(sizes) or any(b.size < n for b, n in zip(held, sizes, strict=True)):
                held[:] = scratch(*sizes)
        except MemoryError:
            if not can_cut:
                raise
        else:
            results = [
                _in_order(b, shape, real, order) for b, shape in zip(held, shapes, strict=True)
            ]
            for axis, result in zip(axes, [*results, output], strict=True):
                _launch_pass(plan._replace(source=source, output=result), order, axis, met_holes)
                source = result
            return
    # The longer half goes first, so that its scratch serves the other.
    middle, table = -(-output.shape[cut_axis] // 2), tables[cut_axis]
    for half in (slice(middle), slice(middle, None)):
        cut = Table(table.first[half], table.nodes, table.weights[half])
        halved = (*tables[:cut_axis], cut, *tables[cut_axis + 1 :])
        part = output[(*(slice(None),) * cut_axis, half)]
        _run_in_slabs(plan._replace(output=part, tables=halved), met_holes, cut_axis, held)


def _is_identity(table: Table, length: int) -> bool:
    return (
        table.weights.shape == (length, 1)
        and bool((table.weights == 1).all())
        and np.array_equal(table.nodes[table.first], np.arange(length))
    )


def _in_order(memory: Buffer, shape: tuple[int, ...], dtype: np.dtype, order: list[int]) -> Buffer:
    array = memory.view(dtype)[: math.prod(shape)].reshape([shape[axis] for axis in order])
    return array.transpose(tuple(np.argsort(order).tolist()))


def _launch_pass(plan: PassPlan, order: list[int], axis: int, met_holes: Buffer | None) -> None:
    source, output, table = plan.source, plan.output, plan.tables[axis]
    index = index_type(source, output, sizes=(table.weights.size, len(table.nodes)))
    uploads = [table.first.astype(index), table.nodes.astype(index), table.weights.T.copy()]
    first, nodes, weights = map(constant, uploads)
    source_strides, output_strides = strides_of(source), strides_of(output)
    tap_stride, source_strides[axis] = source_strides[axis], 0
    shape = tuple(output.shape[a] for a in order)
    tiles = tiles_of(shape, BLOCK_BITS - 2)
    launch(
        catalog.separable_pass(weights.dtype, index, output.ndim),
        tiles.total,
        *map(pointer, (source, output, first, nodes, weights, met_holes)),
        tiles,
        shape,
        [source_strides[a] for a in order],
        [output_strides[a] for a in order],
        [a == axis for a in order],
        output.shape[axis],
        tap_stride,
        plan.cval,
        table.weights.shape[1],
        code_of(source.dtype),
        code_of(output.dtype),
        plan.spreads_holes,
    )
