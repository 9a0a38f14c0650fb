"""The public functions for TorchScript, in which each is one operator that calls back to Python.

TorchScript compiles these twins in their place. They have no arguments that are only keywords,
which it lacks.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._execution.autograd.internals import LIBRARY

_Function = TypeVar("_Function", bound=Callable[..., Tensor])

is_tracing: Callable[[], bool] = torch.jit.is_tracing  # type: ignore[attr-defined]


def scripted_as(twin: Callable[..., Tensor]) -> Callable[[_Function], _Function]:
    """Return a decorator that defines the twin's operator, which the decorated function serves."""

    def register(function: _Function) -> _Function:
        parameters = inspect.signature(twin).parameters

        def kernel(*arguments: Any) -> Tensor:
            return function(**dict(zip(parameters, arguments, strict=False)))

        name = f"gpuhermite::{twin.__name__}"
        torch.library.define(name, torch.library.infer_schema(twin, mutates_args=()), lib=LIBRARY)
        torch.library.impl(name, "CompositeImplicitAutograd", kernel, lib=LIBRARY)
        function.__prepare_scriptable__ = lambda: twin  # type: ignore[attr-defined]
        return function

    return register


def grid_sample(
    input: Tensor,
    grid: Tensor,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    align_corners: bool | None = None,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
) -> Tensor:
    """Call `gpuhermite.torch.grid_sample`."""
    return torch.ops.gpuhermite.grid_sample(
        input, grid, mode, padding_mode, align_corners, derivatives, clip, labels
    )


def affine_sample(
    input: Tensor,
    theta: Tensor,
    size: list[int] | None = None,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    align_corners: bool | None = None,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
) -> Tensor:
    """Call `gpuhermite.torch.affine_sample`."""
    return torch.ops.gpuhermite.affine_sample(
        input, theta, size, mode, padding_mode, align_corners, derivatives, clip, labels
    )
