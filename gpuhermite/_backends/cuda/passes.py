"""Running a `PassPlan` on a GPU, with one launch for each axis that is not merely copied.

A *pass* resamples the array along one axis, from a table of weights. Each pass but the last writes
an intermediate array. If those do not fit in memory, the output is made in slabs.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Buffer, Shape
from ..._math.tables import Table
from ..extension import code_of, host
from ..plans import PassPlan
from . import catalog
from .device import scratch_budget
from .job import strides_of
from .launch import BLOCK_BITS, index_type, launch, tiles_of
from .memory import pointer
from .replay import constant, scratch


def run_passes(plan: PassPlan, met_non_finite: Buffer | None) -> None:
    """Fill the plan's output.

    `met_non_finite` is None, or an int on the GPU that is set to 1 if a sample is not finite.
    """
    host().check_passes(plan)
    _run_in_slabs(plan, met_non_finite, cut_axis=None, buffers=[])


def _run_in_slabs(
    plan: PassPlan, met_non_finite: Buffer | None, cut_axis: int | None, buffers: list[Buffer]
) -> None:
    """Fill the plan's output, in halves for as long as the intermediate arrays do not fit.

    `cut_axis` is the axis along which this slab was cut, or None for the whole output. `buffers` is
    the scratch that all slabs share, which is replaced in place when it is too small.
    """
    output = plan.output
    axes = _axes_in_order_of_passes(plan, cut_axis)
    shapes = _intermediate_shapes(plan, axes)
    sizes = [math.prod(shape) * plan.tables[0].weights.itemsize for shape in shapes]
    if cut_axis is None:
        cut_axis = max(axes, key=lambda axis: output.shape[axis])
    can_cut = output.shape[cut_axis] > 1 and len(axes) > 1

    if not can_cut or sum(sizes) <= scratch_budget():
        try:
            if not _are_large_enough(buffers, sizes):
                buffers[:] = scratch(*sizes)
        except MemoryError:
            if not can_cut:
                raise
        else:
            _launch_passes(plan, axes, shapes, buffers, met_non_finite)
            return
    for half in _halves(plan, cut_axis):
        _run_in_slabs(half, met_non_finite, cut_axis, buffers)


def _axes_in_order_of_passes(plan: PassPlan, cut_axis: int | None) -> list[int]:
    """Return the axes that need a pass, in the order that keeps the intermediate arrays small.

    The axis that was cut goes first, then those that shrink most, and among equals the later one.
    """
    source, output = plan.source, plan.output
    axes = [a for a, table in enumerate(plan.tables) if not _is_identity(table, source.shape[a])]
    if not axes:
        return [0]  # even a plain copy takes one pass
    return sorted(axes, key=lambda a: (a != cut_axis, output.shape[a] / source.shape[a], -a))


def _intermediate_shapes(plan: PassPlan, axes: list[int]) -> list[Shape]:
    """Return the shape that each pass but the last writes, for passes along `axes` in turn."""
    shapes, shape = [], list(plan.source.shape)
    for axis in axes[:-1]:
        shape[axis] = plan.output.shape[axis]
        shapes.append(tuple(shape))
    return shapes


def _are_large_enough(buffers: list[Buffer], sizes: list[int]) -> bool:
    """Tell whether there is exactly one buffer for each size, with at least that many bytes."""
    return len(buffers) == len(sizes) and all(
        buffer.size >= size for buffer, size in zip(buffers, sizes, strict=True)
    )


def _halves(plan: PassPlan, axis: int) -> Iterator[PassPlan]:
    """Yield the plans for the output's two halves: the longer first, so its scratch serves both."""
    middle, table = -(-plan.output.shape[axis] // 2), plan.tables[axis]
    for half in (slice(middle), slice(middle, None)):
        tables = list(plan.tables)
        tables[axis] = Table(table.first[half], table.nodes, table.weights[half])
        output = plan.output[(*(slice(None),) * axis, half)]
        yield plan._replace(output=output, tables=tuple(tables))


def _launch_passes(
    plan: PassPlan,
    axes: list[int],
    shapes: list[Shape],
    buffers: list[Buffer],
    met_non_finite: Buffer | None,
) -> None:
    """Launch the passes along `axes` in turn, through arrays of these shapes in these buffers."""
    source, output, real = plan.source, plan.output, plan.tables[0].weights.dtype
    # Intermediate arrays take the output's order in memory, and so do the threads. An axis of
    # length 1 has the stride 0, and counts as the outermost.
    strides = strides_of(output)
    order = sorted(range(output.ndim), key=lambda axis: -abs(strides[axis] or math.inf))
    intermediates = [
        _view_in_order(buffer, shape, real, order)
        for buffer, shape in zip(buffers, shapes, strict=True)
    ]
    for axis, result in zip(axes, [*intermediates, output], strict=True):
        _launch_pass(plan._replace(source=source, output=result), order, axis, met_non_finite)
        source = result


def _is_identity(table: Table, length: int) -> bool:
    """Tell whether a table only copies an axis of this length."""
    return (
        table.weights.shape == (length, 1)
        and bool((table.weights == 1).all())
        and np.array_equal(table.nodes[table.first], np.arange(length))
    )


def _view_in_order(
    memory: Buffer, shape: tuple[int, ...], dtype: np.dtype, order: list[int]
) -> Buffer:
    """Return bytes as an array of `shape`, whose axes lie in `order` in memory, outermost first."""
    array = memory.view(dtype)[: math.prod(shape)].reshape([shape[axis] for axis in order])
    return array.transpose(tuple(np.argsort(order).tolist()))


def _launch_pass(
    plan: PassPlan, order: list[int], axis: int, met_non_finite: Buffer | None
) -> None:
    """Launch the pass along one axis. Its threads go through the output's axes in `order`."""
    source, output, table = plan.source, plan.output, plan.tables[axis]
    index = index_type(source, output, sizes=(table.weights.size, len(table.nodes)))
    # The weights go as [tap, output], so that neighbouring threads read neighbouring ones.
    uploads = [table.first.astype(index), table.nodes.astype(index), table.weights.T.copy()]
    first, nodes, weights = map(constant, uploads)
    source_strides, output_strides = strides_of(source), strides_of(output)
    # Along the axis of the pass, the table says where to read, and the output's index does not.
    tap_stride, source_strides[axis] = source_strides[axis], 0
    shape = tuple(output.shape[a] for a in order)
    tiles = tiles_of(shape, BLOCK_BITS - 2)
    launch(
        catalog.separable_pass(weights.dtype, index, output.ndim),
        tiles.total,
        *map(pointer, (source, output, first, nodes, weights, met_non_finite)),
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
        plan.spreads_non_finite,
    )
