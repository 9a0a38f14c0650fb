"""Separable passes as a PyTorch operator, with derivatives of any order in either mode.

A *pass* applies a table of weights along one axis. That is linear, so its backward is the passes of
the transposed tables. Resizing and antialiasing get their gradients this way.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from ..._arguments.options import Compute
from ..._backends.placement import Placement
from ..._backends.plans import PassPlan
from ..._base.arrays import first_axis_last
from ..._math.tables import Table, identity_table, transposed
from .internals import (
    LIBRARY,
    Context,
    Derivatives,
    Gradients,
    MapInfo,
    define,
    register_autograd,
    with_derivatives,
)


@dataclass(frozen=True, eq=False)
class _Tables:
    """The arguments of one call of the operator, apart from its source."""

    tables: tuple[Table, ...]
    compute: Compute
    known: Tensor | None = None  # the result, if that has been found already


# An operator takes no Python object, so it gets a key of this dictionary. No saved program has one.
_IN_USE = WeakValueDictionary[int, _Tables]()


def through_tables(
    source: Tensor, tables: tuple[Table, ...], result: Tensor, compute: Compute
) -> Tensor:
    """Return `result`, which is the tables applied to `source`, with that step's gradients."""
    return _apply(source, _Tables(tables, compute, result))


def _apply(source: Tensor, step: _Tables) -> Tensor:
    """Return a source of (1, channels, axes...) taken through the tables, by the operator."""
    _IN_USE[id(step)] = step
    return _operator(source, id(step))


def _kernel(source: Tensor, key: int) -> Tensor:
    """Return the known result, or else compute it. This is the operator's kernel."""
    step = _IN_USE[key]
    return _run_passes(source, step) if step.known is None else step.known


def _without_result(key: int) -> _Tables:
    """Return the same tables without their known result, for use on another source."""
    return _Tables(_IN_USE[key].tables, _IN_USE[key].compute)


def _save_for_backward(ctx: Context, source: Tensor, key: int) -> None:
    """Save the tables and the source's lengths for the backward pass."""
    ctx.lengths, ctx.step = source.shape[2:], _without_result(key)


def _backward(ctx: Context, gradient: Tensor) -> Gradients:
    """Return the gradient by the source, which is the transposed tables applied to `gradient`."""
    tables = tuple(map(transposed, ctx.step.tables, ctx.lengths))
    return [_apply(gradient, _Tables(tables, ctx.step.compute))]


def _tangent(tangents: Gradients, source: Tensor, key: int) -> Iterator[Tensor]:
    """Yield the result's tangent, which is the tables applied to the source's."""
    yield from (
        _apply(tangent, _without_result(key)) for tangent in tangents if tangent is not None
    )


def _mapped(info: MapInfo, axes: tuple[int, None], source: Tensor, key: int) -> tuple[Tensor, int]:
    """Return the result under `vmap`, and the place of its mapped axis, which is 1.

    `axes[0]` is the source's mapped axis, which is treated as further channels.
    """
    source = source.movedim(axes[0], 1)
    return _apply(source.flatten(1, 2), _without_result(key)).unflatten(1, source.shape[1:3]), 1


def _run_passes(source: Tensor, step: _Tables) -> Tensor:
    """Return the source with the tables applied, without gradients.

    They go in one job if in each table neighbouring outputs read the same samples. Otherwise each
    axis gets a job of its own.
    """
    tables, axes = step.tables, range(len(step.tables))
    groups = [list(axes)] if all(table.shares_nodes for table in tables) else [[a] for a in axes]
    with Placement(source, step.compute) as placement:
        array = placement.take(source[0])
        for group in groups:
            each = tuple(
                tables[axis]
                if axis in group
                else identity_table(array.shape[1 + axis], array.dtype)
                for axis in axes
            )
            shape = (len(array), *(len(table.first) for table in each))
            result = placement.backend.empty(shape, array.dtype)
            if result.size:
                shrinks = all(new <= old for new, old in zip(shape, array.shape, strict=True))
                views = first_axis_last(array), first_axis_last(result)
                placement.backend.separable_passes(PassPlan(*views, each, shrinks=shrinks))
            array = result
        return torch.as_tensor(placement.give(array))[None].detach()


_operator = define("through_tables", "(Tensor source, int key) -> Tensor", _kernel)
torch.library.register_vmap(_operator, _mapped, lib=LIBRARY)
register_autograd(
    _operator,
    with_derivatives("ThroughTables", Derivatives(_save_for_backward, _backward, _tangent)),
)
