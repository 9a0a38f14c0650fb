"""Checks of the samplers' arguments, in PyTorch's conventions and with its kinds of error.

The checked choices become one string of *settings*, since PyTorch's operators take only plain
values. The samplers are `grid_sample`, `affine_sample` and `warp`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from .._arguments.options import parse_derivatives, parse_number
from .._execution.autograd.settings import Settings

_ORDERS = {"nearest": 0, "bilinear": 1, "bicubic": 3, "hermite": 3}
_PADDINGS = ("zeros", "border", "reflection", "circular")
_HALF_TYPES = (torch.float16, torch.bfloat16)


class Choices(NamedTuple):
    """The arguments that all samplers have."""

    mode: str
    padding_mode: str
    align_corners: bool
    derivatives: str
    clip: bool
    labels: bool
    cval: float


def encoded_settings(choices: Choices, units: str, widens_kernel: bool = False) -> str:
    """Return the operators' settings, for positions that are a "grid", "matrices" or "voxels".

    `units` is one of those three words. `widens_kernel` says that the call antialiases, by
    stretching the interpolation kernel.
    """
    if isinstance(choices.cval, Tensor) and torch.compiler.is_compiling():
        raise TypeError("cval must be a plain number in a compiled or exported program")
    cval = choices.cval if isinstance(choices.cval, float) else _real_cval(choices.cval)
    if torch.compiler.is_compiling():
        # It makes a symbol of a float that changes, but the settings need the number itself.
        cval = torch.fx.experimental.symbolic_shapes.guard_scalar(cval)
    return _constant_settings(
        choices.mode,
        choices.padding_mode,
        choices.align_corners,
        choices.derivatives,
        choices.clip,
        choices.labels,
        float(cval),
        units,
        widens_kernel,
    )


def _real_cval(cval: float) -> float:
    """Return `cval` as a float, or raise TypeError if it is complex."""
    number = parse_number(cval, "cval")
    if number.imag:
        raise TypeError(f"cval must be real, not {cval}")
    return number.real


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _constant_settings(*choices: str | float) -> str:
    """Return `_encode` of the choices, which `torch.compile` then takes as a constant."""
    return _encode(*choices)


@lru_cache(maxsize=256)
def _encode(
    mode: str,
    padding_mode: str,
    align_corners: bool,
    derivatives: str,
    clip: bool,
    labels: bool,
    cval: float,
    units: str,
    widens_kernel: bool,
) -> str:
    """Check PyTorch's names for the modes, and return the settings that mean the same to us.

    The arguments are the fields of `Choices`, and then the last two of `encoded_settings`.
    """
    if mode not in _ORDERS:
        raise ValueError(f"mode must be one of {', '.join(_ORDERS)}, not {mode!r}")
    if padding_mode not in _PADDINGS:
        raise ValueError(
            f"padding_mode must be one of {', '.join(_PADDINGS)}, not {padding_mode!r}"
        )
    order = min(_ORDERS[mode], 1) if labels else _ORDERS[mode]
    family = parse_derivatives(derivatives)
    if mode == "bicubic":
        # PyTorch's antialiased bicubic is Catmull-Rom's, with other slopes than its plain one.
        family = "central" if widens_kernel else "bicubic"
    if units == "grid":
        units = "centres" if align_corners else "edges"
    extension = {
        "zeros": "grid-constant",
        "border": "nearest",
        "reflection": "mirror" if align_corners else "reflect",
        "circular": "grid-wrap",
    }[padding_mode]
    settings = Settings(order, family, extension, units, cval=cval)
    if order == 3:
        return settings._replace(clip=clip).encoded()
    settings = settings._replace(derivatives="optimal", rounds=order == 0, labels=labels)
    if padding_mode in ("zeros", "circular") or widens_kernel:
        return settings.encoded()
    # For orders 0 and 1, PyTorch clamps or reflects the position itself. Its cubic mode instead
    # leaves the position, and pads the samples.
    reflect = "REFLECT_AT_CENTRES" if align_corners else "REFLECT_AT_EDGES"
    move = "CLAMP" if padding_mode == "border" else reflect
    return settings._replace(mode="nearest", move=move).encoded()


def widened(tensor: Tensor) -> Tensor:
    """Return a tensor of 16-bit floats as float32, since sums in those lose most of a gradient."""
    return tensor.float() if tensor.dtype in _HALF_TYPES else tensor


def check_input(input: Tensor, positions: Tensor, name: str, choices: Choices) -> None:
    """Raise unless the input and its positions, called `name`, have fitting types and devices."""
    labels = choices.labels
    for each, label in ((input, "input"), (positions, name)):
        if not isinstance(each, Tensor):
            raise TypeError(f"{label} must be a Tensor, not {type(each).__name__}")
        if each.layout != torch.strided:
            raise RuntimeError(f"{label} must have the layout torch.strided, not {each.layout}")
    if input.device != positions.device:
        raise RuntimeError(
            f"expected input and {name} to be on the same device, but input is on {input.device} "
            f"and {name} is on {positions.device}"
        )
    if input.ndim not in (4, 5) or 0 in input.shape[2:]:
        raise RuntimeError(
            "input must be (N, C, H, W) or (N, C, D, H, W) with no empty spatial axis, but has "
            f"shape {tuple(input.shape)}"
        )
    check_samples(input, labels)
    if not input.is_floating_point() and choices.cval != 0:
        _check_label(choices.cval, input.dtype)
    fits = positions.dtype == input.dtype or labels or is_autocast(input)
    fits = fits or (input.dtype in _HALF_TYPES and positions.dtype == torch.float32)
    if not fits or not positions.is_floating_point():
        raise RuntimeError(
            f"expected {name} to have the input's float type, or float32 for an input of 16 bits, "
            f"but input is {input.dtype} and {name} is {positions.dtype}"
        )


def _check_label(cval: float, dtype: torch.dtype) -> None:
    """Raise ValueError unless an integer or bool type holds `cval` exactly."""
    low, high = (0, 1) if dtype == torch.bool else (torch.iinfo(dtype).min, torch.iinfo(dtype).max)
    if not (low <= cval <= high and cval % 1 == 0):
        raise ValueError(f"cval={cval} is no label of the input's type {dtype}: convert the input")


def check_samples(input: Tensor, labels: bool) -> None:
    """Raise NotImplementedError for a device or an element type that we cannot sample.

    With `labels` the input is a segmentation, and so need not be of a float type.
    """
    if input.device.type not in ("cpu", "cuda", "meta"):
        raise NotImplementedError(f"input must be on the CPU or a CUDA device, not {input.device}")
    if input.is_complex() or not (labels or input.is_floating_point()):
        raise NotImplementedError(
            f"input of type {input.dtype} is not implemented: convert it, or pass labels=True for "
            "a segmentation"
        )


def is_autocast(tensor: Tensor) -> bool:
    """Return whether autocast is on for a tensor's device."""
    return tensor.device.type != "meta" and torch.is_autocast_enabled(tensor.device.type)


def check_grid(input: Tensor, grid: Tensor) -> None:
    """Raise RuntimeError unless the grid's shape fits the input's."""
    ndim = input.ndim - 2
    if grid.ndim != input.ndim or grid.shape[0] != input.shape[0] or grid.shape[-1] != ndim:
        wanted = f"({input.shape[0]}, {'D, ' * (ndim - 2)}H, W, {ndim})"
        raise RuntimeError(
            f"grid must have shape {wanted} for an input of shape {tuple(input.shape)}, not "
            f"{tuple(grid.shape)}"
        )


def check_displacement(input: Tensor, displacement: Tensor) -> None:
    """Raise RuntimeError unless the displacement's shape fits the input's."""
    ndim, shape = input.ndim - 2, displacement.shape
    if displacement.ndim != input.ndim or shape[0] != input.shape[0] or shape[1] != ndim:
        wanted = f"({input.shape[0]}, {ndim}, {'D, ' * (ndim - 2)}H, W)"
        raise RuntimeError(
            f"displacement must have shape {wanted} for an input of shape {tuple(input.shape)}, "
            f"not {tuple(shape)}"
        )


def output_shape(input: Tensor, theta: Tensor, size: Sequence[int] | None) -> list[int]:
    """Check `theta` and `size`, and return the result's spatial shape.

    As with `affine_grid`, the number of channels in `size` is not used.
    """
    ndim, full = input.ndim - 2, list(input.shape if size is None else size)
    if len(full) != input.ndim or (size is not None and min(full) <= 0):
        raise ValueError(
            f"size must be {input.ndim} positive numbers, as the input's shape is, not {size}"
        )
    if theta.ndim != 3 or tuple(theta.shape[1:]) != (ndim, ndim + 1):
        raise ValueError(f"theta must have shape (N, {ndim}, {ndim + 1}), not {tuple(theta.shape)}")
    if not theta.shape[0] == full[0] == input.shape[0]:
        raise RuntimeError(
            f"input, theta and size must have the same batch size, not {input.shape[0]}, "
            f"{theta.shape[0]} and {full[0]}"
        )
    return full[2:]
