"""A table of weights for each axis, as a step with derivatives of any order in either mode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..._arguments.options import Compute
from ..._backends.placement import Placement
from ..._backends.plans import PassPlan
from ..._math.tables import Table, identity_table, transposed
from .internals import Context, primals_of


@dataclass(frozen=True)
class _Tables:
    """Kept out of a tuple, which `torch.func` would search for tensors."""

    tables: tuple[Table, ...]
    compute: Compute
    known: Callable[[], Tensor] | None = None  # gives the result, if that has been found already


def through_tables(
    source: Tensor, tables: tuple[Table, ...], result: Tensor, compute: Compute
) -> Tensor:
    """Give gradients to `result`, which is known to be the tables applied to `source`."""
    return _apply(source, _Tables(tables, compute, lambda: result))


class _ThroughTables(torch.autograd.Function):
    """Its source is (1, channels, axes...)."""

    @staticmethod
    def forward(source: Tensor, step: _Tables) -> Tensor:
        return step.known() if step.known else _run_passes(source, step)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Tensor, _Tables], output: Tensor) -> None:
        source, step = inputs
        ctx.lengths, ctx.step = source.shape[2:], _Tables(step.tables, step.compute)

    @staticmethod
    def backward(ctx: Context, gradient: Tensor) -> tuple[Tensor, None]:
        tables = tuple(map(transposed, ctx.step.tables, ctx.lengths))
        return _apply(gradient, _Tables(tables, ctx.step.compute)), None

    @staticmethod
    def jvp(ctx: Context, tangent: Tensor, _: None) -> Tensor:
        with primals_of(()):
            return _apply(tangent, ctx.step)

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int, None], source: Tensor, step: _Tables
    ) -> tuple[Tensor, int]:
        """Let the mapped axis join the channels."""
        source = source.movedim(axes[0], 1)
        result = _apply(source.flatten(1, 2), _Tables(step.tables, step.compute))
        return result.unflatten(1, source.shape[1:3]), 1


_apply: Callable[[Tensor, _Tables], Tensor] = _ThroughTables.apply


def _run_passes(source: Tensor, step: _Tables) -> Tensor:
    """Apply one axis at a time: the rows of a transposed table share no work between axes."""
    with Placement(source, step.compute) as placement:
        array = placement.take(source[0].movedim(0, -1))
        for axis, table in enumerate(step.tables):
            each = [identity_table(length, array.dtype) for length in array.shape[:-1]]
            each[axis] = table
            shape = (*(len(table.first) for table in each), array.shape[-1])
            result = placement.backend.empty(shape, array.dtype)
            if result.size:
                placement.backend.separable_passes(PassPlan(array, result, tuple(each)))
            array = result
        return torch.as_tensor(placement.give(array)).movedim(-1, 0)[None].detach()
