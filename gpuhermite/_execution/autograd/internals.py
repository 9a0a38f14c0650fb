"""Giving an operator derivatives in both modes, which needs private names of PyTorch's.

`torch.library.register_autograd` has no forward mode and does not work under `torch.func`. An
`autograd.Function` has both, but is not kept in an exported program. PyTorch's own operators have a
kernel that each transform calls for its own level, and that is what ours get here.

A *transform* is a function of `torch.func`, such as `grad`. Each nested one is a further *level*.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad
from torch.autograd.function import _SingleLevelFunction

Context: TypeAlias = Any  # autograd's, which takes any attribute
Registered: TypeAlias = Any  # an operator, whose arguments only its schema tells
Gradients: TypeAlias = Sequence[Tensor | None]

LIBRARY = torch.library.Library("gpuhermite", "FRAGMENT")


class MapInfo(Protocol):
    """What `vmap` tells a rule."""

    batch_size: int


class Derivatives(NamedTuple):
    """The derivatives of an operator whose tensors come before its other arguments."""

    save: Callable[..., None]  # takes the context and the arguments, and saves what backward needs
    backward: Callable[[Context, Tensor], Gradients]
    # Takes the tangents and the arguments, and returns terms of the result's tangent.
    tangent: Callable[..., Iterator[Tensor]]


@dataclass(frozen=True)
class _Call:
    """How to run one call of an operator, and whether any of its tensors has a tangent."""

    run: Callable[..., Tensor]  # the operator, without derivatives at this level
    has_tangents: bool


def has_tangent(tensor: Tensor) -> bool:
    """Tell whether a tensor has a forward-mode tangent.

    This asks at level 0, the only one, since a compiled graph enters it without telling Python.
    """
    return torch._unpack_dual(tensor, 0)[1] is not None


def is_tracked(tensor: Tensor) -> bool:
    """Tell whether derivatives by a tensor are wanted at this level, in either mode."""
    return (tensor.requires_grad and torch.is_grad_enabled()) or has_tangent(tensor)


@contextmanager
def primals_of(tensors: Sequence[Tensor]) -> Iterator[list[Tensor]]:
    """Within a `jvp` method, yield the saved tensors without the tangents that are being found.

    PyTorch turns forward mode off there, which would drop the tangents of an outer `jvp`.
    """
    with forward_ad._set_fwd_grad_enabled(True):
        yield [forward_ad.unpack_dual(tensor, level=0).primal for tensor in tensors]


def register_autograd(operator: Registered, tracked: Callable[..., Tensor]) -> None:
    """Have `tracked(plain, *arguments)` run where derivatives are wanted.

    `plain(*arguments)` runs the operator without derivatives at this level.
    """

    def kernel(keys: torch.DispatchKeySet, *arguments: object) -> Tensor:
        """Run the operator through `tracked` if any tensor is tracked, and otherwise plainly."""

        def plain(*given: object) -> Tensor:
            """Run the operator from the dispatch keys after autograd's, which skips this kernel."""
            with torch._C._AutoDispatchBelowAutograd():
                return operator.redispatch(keys & torch._C._after_autograd_keyset, *given)

        for argument in arguments:
            for each in argument if isinstance(argument, list) else (argument,):
                if isinstance(each, Tensor) and is_tracked(each):
                    return tracked(plain, *arguments)
        return plain(*arguments)

    LIBRARY.impl(operator, kernel, "Autograd", with_keyset=True)


def with_derivatives(name: str, derivatives: Derivatives) -> Callable[..., Tensor]:
    """Return a function for `register_autograd` that attaches these derivatives.

    `name` becomes the name of the autograd function's class.
    """

    def forward(ctx: Context, call: _Call, *arguments: object) -> Tensor:
        """Save what the derivatives need, and run the operator.

        `ctx.others` are the arguments after the tensors, and `ctx.wanted` tells for each argument
        whether its gradient is needed.
        """
        ctx.set_materialize_grads(False)
        tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
        ctx.others, ctx.wanted = arguments[len(tensors) :], ctx.needs_input_grad[1:]
        if call.has_tangents:
            ctx.save_for_forward(*tensors)
        derivatives.save(ctx, *arguments)
        return call.run(*arguments)

    def backward(ctx: Context, gradient: Tensor | None) -> tuple[Tensor | None, ...]:
        """Return a gradient or None for `call` and for each argument."""
        found = () if gradient is None else derivatives.backward(ctx, gradient)
        return None, *found, *(None,) * (len(ctx.wanted) - len(found))

    def jvp(ctx: Context, _: None, *tangents: Tensor | None) -> Tensor:
        """Return the result's tangent, as the sum of its terms."""
        with primals_of(ctx.saved_tensors) as tensors:
            first, *others = derivatives.tangent(tangents[: len(tensors)], *tensors, *ctx.others)
            return sum(others, first)

    methods = {each.__name__: staticmethod(each) for each in (forward, backward, jvp)}  # type: ignore[arg-type]
    function: Any = type(name, (_SingleLevelFunction,), methods)

    def apply(plain: Callable[..., Tensor], *arguments: object) -> Tensor:
        """Return `plain(*arguments)`, with the derivatives attached."""
        has_tangents = any(has_tangent(each) for each in arguments if isinstance(each, Tensor))
        backward_on, forward_on = torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()

        def run(*given: object) -> Tensor:
            """Return `plain(*given)`, with both modes of autograd set as the caller had them."""
            # A function turns both modes off, but outer transforms have yet to see the call.
            with (
                torch.set_grad_enabled(backward_on),
                forward_ad._set_fwd_grad_enabled(forward_on),
            ):
                return plain(*given)

        with enable_single_level_autograd_function():
            return function.apply(_Call(run, has_tangents), *arguments)

    return apply


def define(name: str, schema: str, kernel: Callable[..., object]) -> Registered:
    """Register and return the operator `gpuhermite::name`, whose one kernel serves every device."""
    torch.library.define(
        f"gpuhermite::{name}", schema, lib=LIBRARY, tags=(torch.Tag.pt2_compliant_tag,)
    )
    operator = getattr(torch.ops.gpuhermite, name).default
    torch.library.register_kernel(operator, None, kernel, lib=LIBRARY)
    return operator
