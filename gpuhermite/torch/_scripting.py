"""The public functions for TorchScript, in which each is one operator that calls back to Python.

Each public function has a *twin* here, which TorchScript compiles in its place. The twins have no
keyword-only arguments, which TorchScript lacks.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._execution.autograd.internals import LIBRARY

_Function = TypeVar("_Function", bound=Callable[..., Tensor])

is_tracing: Callable[[], bool] = torch.jit.is_tracing  # type: ignore[attr-defined]


def plain_lengths(lengths: Sequence[int] | None) -> list[int] | None:
    """Return a shape as plain ints, or None for None. PyTorch warns if they were traced."""
    return None if lengths is None else [int(length) for length in lengths]


def scripted_as(
    twin: Callable[..., Tensor], schema: str | None = None
) -> Callable[[_Function], _Function]:
    """Return a decorator that defines the twin's operator, which the decorated function serves.

    The operator has the twin's own arguments, unless a `schema` gives them other types.
    """

    def register(function: _Function) -> _Function:
        """Define the operator, tell TorchScript to compile the twin, and return `function`."""
        parameters = inspect.signature(twin).parameters

        def kernel(*arguments: Any) -> Tensor:
            """Call `function` with the operator's arguments, under the twin's names for them."""
            return function(**dict(zip(parameters, arguments, strict=False)))

        name = f"gpuhermite::{twin.__name__}"
        torch.library.define(
            name, schema or torch.library.infer_schema(twin, mutates_args=()), lib=LIBRARY
        )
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
    cval: float = 0.0,
) -> Tensor:
    """Call `gpuhermite.torch.grid_sample`."""
    return torch.ops.gpuhermite.grid_sample(
        input, grid, mode, padding_mode, align_corners, derivatives, clip, labels, cval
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
    cval: float = 0.0,
    antialias: bool = False,
) -> Tensor:
    """Call `gpuhermite.torch.affine_sample`."""
    return torch.ops.gpuhermite.affine_sample(
        input,
        theta,
        size,
        mode,
        padding_mode,
        align_corners,
        derivatives,
        clip,
        labels,
        cval,
        antialias,
    )


def warp(
    input: Tensor,
    displacement: Tensor,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
    cval: float = 0.0,
) -> Tensor:
    """Call `gpuhermite.torch.warp`."""
    return torch.ops.gpuhermite.warp(
        input, displacement, mode, padding_mode, derivatives, clip, labels, cval
    )


INTERPOLATE_SCHEMA = (
    "(Tensor input, SymInt[]? size, float[]? scale_factor, str mode, bool? align_corners, "
    "bool? recompute_scale_factor, bool antialias, str derivatives, bool clip, bool labels)"
    " -> Tensor"
)


def _factors(scale_factor: int | float | list[float], ndim: int) -> list[float]:
    """Return `scale_factor` as one float for each axis."""
    if isinstance(scale_factor, list):
        return scale_factor
    if isinstance(scale_factor, int):  # TorchScript converts only a number of one known type
        return [float(scale_factor)] * ndim
    return [scale_factor] * ndim


def interpolate(
    input: Tensor,
    size: int | list[int] | None = None,
    scale_factor: int | float | list[float] | None = None,
    mode: str = "hermite",
    align_corners: bool | None = None,
    recompute_scale_factor: bool | None = None,
    antialias: bool = False,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
) -> Tensor:
    """Call `gpuhermite.torch.interpolate`."""
    lengths: list[int] | None = None
    if isinstance(size, int):
        lengths = [size] * (input.dim() - 2)
    elif size is not None:
        lengths = size
    factors: list[float] | None = None
    if scale_factor is not None:
        factors = _factors(scale_factor, input.dim() - 2)
    return torch.ops.gpuhermite.interpolate(
        input,
        lengths,
        factors,
        mode,
        align_corners,
        recompute_scale_factor,
        antialias,
        derivatives,
        clip,
        labels,
    )
