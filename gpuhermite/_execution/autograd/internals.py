"""Giving an operator gradients in both modes, which needs private names of PyTorch's.

`torch.library.register_autograd` has no forward mode and does not work under `torch.func`. An
`autograd.Function` has both, but is not kept in an exported program. PyTorch's own operators have a
kernel that each transform calls for its own level, and that is what ours get here.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad
from torch.autograd.function import _SingleLevelFunction

from ..._base.tensors import is_forward_mode, is_tracked_here

Context: TypeAlias = Any  # autograd's, which takes any attribute
Gradients: TypeAlias = Sequence[Tensor | None]

LIBRARY = torch.library.Library("gpuhermite", "FRAGMENT")


class Derivatives(NamedTuple):
    """The derivatives of an operator whose tensors come before its other arguments."""

    remember: Callable[..., None]  # takes the context and the arguments
    backward: Callable[[Context, Tensor], Gradients]
    # Takes the tangents and the arguments, and returns terms of the result's tangent.
    tangent: Callable[..., Iterator[Tensor]]


@contextmanager
def primals_of(tensors: Sequence[Tensor]) -> Iterator[list[Tensor]]:
    """Within a `jvp` method, give the saved tensors without the tangents that are being found.

    PyTorch turns forward mode off there, which would drop the tangents of an outer `jvp`.
    """
    with forward_ad._set_fwd_grad_enabled(True):
        yield [forward_ad.unpack_dual(tensor).primal for tensor in tensors]


def register_autograd(operator: Any, tracked: Callable[..., Tensor]) -> None:
    """Have `tracked(plain, *arguments)` run where derivatives are wanted.

    `plain(*arguments)` runs the operator without derivatives at this level.
    """

    def kernel(keys: Any, *arguments: Any) -> Tensor:
        def plain(*given: Any) -> Tensor:
            with torch._C._AutoDispatchBelowAutograd():
                return operator.redispatch(keys & torch._C._after_autograd_keyset, *given)

        for argument in arguments:
            for each in argument if isinstance(argument, list) else (argument,):
                if isinstance(each, Tensor) and is_tracked_here(each):
                    return tracked(plain, *arguments)
        return plain(*arguments)

    LIBRARY.impl(operator, kernel, "Autograd", with_keyset=True)


def with_derivatives(name: str, derivatives: Derivatives) -> Callable[..., Tensor]:
    """Return a function for `register_autograd` that attaches these derivatives."""

    def forward(ctx: Context, run: Callable[..., Tensor], *arguments: Any) -> Tensor:
        ctx.set_materialize_grads(False)
        tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
        ctx.others, ctx.wanted = arguments[len(tensors) :], ctx.needs_input_grad[1:]
        if is_forward_mode():
            ctx.save_for_forward(*tensors)
        derivatives.remember(ctx, *arguments)
        return run(*arguments)

    def backward(ctx: Context, gradient: Tensor | None) -> tuple[Tensor | None, ...]:
        found = () if gradient is None else derivatives.backward(ctx, gradient)
        return None, *found, *(None,) * (len(ctx.wanted) - len(found))

    def jvp(ctx: Context, _: None, *tangents: Tensor | None) -> Tensor:
        with primals_of(ctx.saved_tensors) as tensors:
            first, *others = derivatives.tangent(tangents[: len(tensors)], *tensors, *ctx.others)
            return sum(others, first)

    methods = {each.__name__: staticmethod(each) for each in (forward, backward, jvp)}  # type: ignore[arg-type]
    function: Any = type(name, (_SingleLevelFunction,), methods)

    def apply(plain: Callable[..., Tensor], *arguments: Any) -> Tensor:
        backward_on, forward_on = torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()

        def run(*given: Any) -> Tensor:
            # A function turns both modes off, but outer transforms have yet to see the call.
            with (
                torch.set_grad_enabled(backward_on),
                forward_ad._set_fwd_grad_enabled(forward_on),
            ):
                return plain(*given)

        with enable_single_level_autograd_function():
            return function.apply(run, *arguments)

    return apply
