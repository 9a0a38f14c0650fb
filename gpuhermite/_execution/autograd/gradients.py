"""The gradients of pull, push and slope, each made of those three, and so of any order."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import operators
from .settings import Settings, decoded

_Context = Any  # autograd's, which takes any attribute
_Backward = Callable[[_Context, Tensor], tuple[Tensor | None, ...]]


def _remember(ctx: _Context, inputs: tuple[Any, ...], output: Tensor) -> None:
    """The first tensor serves only the gradient by position, so it is kept only for that."""
    first, positions, third, ctx.settings, ctx.nu = inputs
    ctx.first_shape = list(first.shape[2:])
    if isinstance(third, Tensor):
        ctx.save_for_backward(first, positions, third)
    else:
        ctx.save_for_backward(first if positions.requires_grad else None, positions)


def _without_cval(settings: str) -> str:
    """A transpose knows nothing of it."""
    return decoded(settings)._replace(cval=0.0).encoded()


def _pull_backward(ctx: _Context, gradient: Tensor) -> tuple[Tensor | None, ...]:
    (source, positions), wanted = ctx.saved_tensors, ctx.needs_input_grad
    by_source = (
        push(gradient, positions, ctx.first_shape, ctx.settings, ctx.nu) if wanted[0] else None
    )
    by_positions = slope(source, positions, gradient, ctx.settings, ctx.nu) if wanted[1] else None
    return by_source, by_positions, None, None, None


def _push_backward(ctx: _Context, gradient: Tensor) -> tuple[Tensor | None, ...]:
    (values, positions), wanted = ctx.saved_tensors, ctx.needs_input_grad
    settings = _without_cval(ctx.settings)
    by_values = pull(gradient, positions, ctx.first_shape, settings, ctx.nu) if wanted[0] else None
    by_positions = slope(gradient, positions, values, settings, ctx.nu) if wanted[1] else None
    return by_values, by_positions, None, None, None


def _slope_backward(ctx: _Context, gradient: Tensor) -> tuple[Tensor | None, ...]:
    (source, positions, values), wanted = ctx.saved_tensors, ctx.needs_input_grad
    source_shape, shape = ctx.first_shape, list(values.shape[2:])
    sums: list[Tensor | None] = [None] * 5
    for axis in range(len(ctx.nu)):
        along = _component(gradient, axis, shape, decoded(ctx.settings)).to(values.dtype)[:, None]
        rest = ctx.settings, [order + (a == axis) for a, order in enumerate(ctx.nu)]
        terms = (
            push(values * along, positions, source_shape, *rest) if wanted[0] else None,
            slope(source, positions, values * along, *rest) if wanted[1] else None,
            along * pull(source, positions, shape, *rest) if wanted[2] else None,
        )
        for i, term in enumerate(terms):
            if term is not None:
                sums[i] = term if (before := sums[i]) is None else before + term
    return tuple(sums)


def _component(change: Tensor, axis: int, shape: list[int], settings: Settings) -> Tensor:
    """How far a change of the positions moves each point along one axis."""
    if settings.units != "matrices":
        return change[..., -1 - axis if settings.is_grid else axis]
    return apply_rows(change[:, axis], shape)


def apply_rows(rows: Tensor, shape: Sequence[int]) -> Tensor:
    """Each row of a matrix, with its offset last, applied to all indices of a shape."""
    entries = rows.reshape(*rows.shape, *(1,) * len(shape)).unbind(1)
    total = entries[-1]
    for j, length in enumerate(shape):
        index = torch.arange(length, dtype=rows.dtype, device=rows.device)
        total = total + entries[j] * index.reshape(-1, *(1,) * (len(shape) - 1 - j))
    return total


def _differentiable(operator: Any, backward: _Backward) -> Callable[..., Tensor]:
    """Gradients that are registered with an operator serve the compiler, but not `torch.func`."""
    operator.register_autograd(backward, setup_context=_remember)
    members: dict[str, Callable[..., object]] = {
        "forward": lambda *given: operator(*given),
        "setup_context": _remember,
        "backward": backward,
    }
    methods = {name: staticmethod(member) for name, member in members.items()}
    function: Any = type(
        "Hermite", (torch.autograd.Function,), {"generate_vmap_rule": True, **methods}
    )

    def call(*arguments: object) -> Tensor:
        return operator(*arguments) if torch.compiler.is_compiling() else function.apply(*arguments)

    return call


pull = _differentiable(operators.pull, _pull_backward)
push = _differentiable(operators.push, _push_backward)
slope = _differentiable(operators.slope, _slope_backward)
