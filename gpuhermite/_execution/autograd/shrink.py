"""Gradients of an antialiased resize, whose last stage is a table for each axis."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..._arguments.options import Compute
from ..._backends.placement import Placement
from ..._backends.plans import PassPlan
from ..._math.tables import Table, identity_table, transposed


class _ThroughTables(torch.autograd.Function):
    """`result` is known to be the tables applied to `source`, which is (1, channels, axes...)."""

    @staticmethod
    def forward(
        ctx: Any,
        source: Tensor,
        result: Callable[[], Tensor],
        tables: tuple[Table, ...],
        compute: Compute,
    ) -> Tensor:
        ctx.lengths, ctx.tables, ctx.compute = source.shape[2:], tables, compute
        return result()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        tables = tuple(map(transposed, ctx.tables, ctx.lengths))
        by_source = through_tables(
            gradient, lambda: _apply(gradient, tables, ctx.compute), tables, ctx.compute
        )
        return by_source, None, None, None


through_tables: Callable[..., Tensor] = _ThroughTables.apply


def _apply(source: Tensor, tables: tuple[Table, ...], compute: Compute) -> Tensor:
    """One axis at a time: the rows of a transposed table share no work between axes."""
    with Placement(source, compute) as placement:
        array = placement.take(source[0].movedim(0, -1))
        for axis, table in enumerate(tables):
            each = [identity_table(length, array.dtype) for length in array.shape[:-1]]
            each[axis] = table
            result = placement.backend.empty(
                (*(len(t.first) for t in each), array.shape[-1]), array.dtype
            )
            placement.backend.separable_passes(PassPlan(array, result, tuple(each)))
            array = result
        return torch.as_tensor(placement.give(array)).movedim(-1, 0)[None]
