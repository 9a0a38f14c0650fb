"""Running the public array functions under `vmap`, as a loop over the mapped axis.

They read matrices and other arguments on the host, so they cannot take a mapped tensor. A
derivative of a looped function is itself a looped function, which lets the transforms nest.

The array functions are those such as `resize` and `map_coordinates`, which the decorators in
../public.py wrap.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from ..._base.tensors import is_mapped
from .internals import Context, Gradients, MapInfo, primals_of

Function: TypeAlias = Callable[..., tuple[Tensor, ...]]  # of tensors alone


def looped(function: Function, *tensors: Tensor) -> tuple[Tensor, ...]:
    """Call the function once for each entry of every mapped axis, and stack the results."""
    if any(map(is_mapped, tensors)):
        return _Looped.apply(function, *tensors)  # type: ignore[no-untyped-call]
    return function(*tensors)


class _Looped(torch.autograd.Function):
    """A call of any function of tensors, which `vmap` turns into a loop."""

    @staticmethod
    def forward(function: Function, *tensors: Tensor) -> tuple[Tensor, ...]:
        """Return the function's results."""
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[object, ...], output: object) -> None:
        """Save the function and its tensors for backward and forward differentiation."""
        ctx.function, *tensors = inputs
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def vmap(
        info: MapInfo, axes: tuple[int | None, ...], function: Function, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], int]:
        """Return the stacked results for each entry of the mapped axis, and that axis, 0.

        `axes` gives each argument's mapped axis, or None if it has none. Its first entry is for
        `function`.
        """
        if not info.batch_size:
            raise ValueError("vmap of this function needs at least one entry to map over")
        entries = [
            [tensor] * info.batch_size if axis is None else tensor.unbind(axis)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        ]
        results = [looped(function, *entry) for entry in zip(*entries, strict=True)]
        return tuple(torch.stack(each) for each in zip(*results, strict=True)), 0

    @staticmethod
    def backward(ctx: Context, *gradients: Tensor | None) -> Gradients:
        """Return the gradients by the tensors, from a loop over the function's `vjp`."""
        function, tensors = ctx.function, ctx.saved_tensors
        wanted = [i for i, is_wanted in enumerate(ctx.needs_input_grad[1:]) if is_wanted]
        used = {i: gradient for i, gradient in enumerate(gradients) if gradient is not None}

        def vjp(*given: Tensor) -> tuple[Tensor, ...]:
            """Return the wanted gradients, from the arguments and then the results' gradients."""
            arguments, cotangents = given[: len(tensors)], given[len(tensors) :]
            varied = _varying(function, arguments, wanted)
            pullback = torch.func.vjp(
                lambda *some: tuple(r for i, r in enumerate(varied(*some)) if i in used),
                *(arguments[i] for i in wanted),
            )[1]
            return pullback(cotangents)

        found = (
            dict(zip(wanted, looped(vjp, *tensors, *used.values()), strict=True)) if used else {}
        )
        return None, *map(found.get, range(len(tensors)))

    @staticmethod
    def jvp(ctx: Context, _: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        """Return the results' tangents, from a loop over the function's `jvp`."""
        function = ctx.function
        moving = {i: tangent for i, tangent in enumerate(tangents) if tangent is not None}

        def jvp(*given: Tensor) -> tuple[Tensor, ...]:
            """Return the results' tangents, from the arguments and then their tangents."""
            arguments, changes = given[: len(tangents)], given[len(tangents) :]
            # A dual tensor cannot be made of one that is expanded.
            primals = tuple(arguments[i].contiguous() for i in moving)
            return torch.func.jvp(_varying(function, arguments, list(moving)), primals, changes)[1]

        with primals_of(ctx.saved_tensors) as tensors:
            return looped(jvp, *tensors, *moving.values())


def _varying(function: Function, arguments: Sequence[Tensor], chosen: list[int]) -> Function:
    """Return the function of the chosen arguments alone, with the others held as they are."""

    def of_chosen(*given: Tensor) -> tuple[Tensor, ...]:
        """Call the function with `given` in place of the arguments at the indices `chosen`."""
        replaced = dict(zip(chosen, given, strict=True))
        return function(*(replaced.get(i, argument) for i, argument in enumerate(arguments)))

    return of_chosen
