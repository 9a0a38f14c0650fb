"""Arguments in PyTorch's conventions, with its kinds of error."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from .._arguments.options import parse_derivatives
from .._execution.autograd.settings import Settings

_ORDERS = {"nearest": 0, "bilinear": 1, "bicubic": 3, "hermite": 3}
_PADDINGS = ("zeros", "border", "reflection")


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def encoded_settings(*choices: str | bool) -> str:
    """Return the operators' settings for the arguments of `_encode`."""
    return _encode(*choices)


@lru_cache(maxsize=256)
def _encode(
    mode: str,
    padding_mode: str,
    align_corners: bool,
    derivatives: str,
    clip: bool,
    labels: bool,
    by_matrix: bool,
) -> str:
    if mode not in _ORDERS:
        raise ValueError(f"mode must be one of {', '.join(_ORDERS)}, not {mode!r}")
    if padding_mode not in _PADDINGS:
        raise ValueError(
            f"padding_mode must be one of {', '.join(_PADDINGS)}, not {padding_mode!r}"
        )
    order = min(_ORDERS[mode], 1) if labels else _ORDERS[mode]
    family = "bicubic" if mode == "bicubic" else parse_derivatives(derivatives)
    units, choice = "centres" if align_corners else "edges", _PADDINGS.index(padding_mode)
    units = "matrices" if by_matrix else units
    if order == 3:  # these continue the samples, and leave the point where it is
        extension = ("grid-constant", "nearest", "mirror" if align_corners else "reflect")[choice]
        return Settings(order, family, extension, units, clip=clip).encoded()
    move = ("STAY", "CLAMP", "REFLECT_AT_CENTRES" if align_corners else "REFLECT_AT_EDGES")[choice]
    extension = "grid-constant" if padding_mode == "zeros" else "nearest"
    return Settings(
        order, "optimal", extension, units, move, rounds=order == 0, labels=labels
    ).encoded()


def check_input(input: Tensor, positions: Tensor, name: str, labels: bool) -> None:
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
    if input.device.type not in ("cpu", "cuda", "meta"):
        raise NotImplementedError(f"input must be on the CPU or a CUDA device, not {input.device}")
    if input.ndim not in (4, 5) or 0 in input.shape[2:]:
        raise RuntimeError(
            "input must be (N, C, H, W) or (N, C, D, H, W) with no empty spatial axis, but has "
            f"shape {tuple(input.shape)}"
        )
    if input.is_complex() or not (labels or input.is_floating_point()):
        raise NotImplementedError(
            f"input of type {input.dtype} is not implemented: convert it, or pass labels=True for "
            "a segmentation"
        )
    mixed = input.dtype != positions.dtype and not (labels or is_autocast(input))
    if mixed or not positions.is_floating_point():
        raise RuntimeError(
            f"expected {name} to have the input's float type, but input is {input.dtype} and "
            f"{name} is {positions.dtype}"
        )


def is_autocast(tensor: Tensor) -> bool:
    return tensor.device.type != "meta" and torch.is_autocast_enabled(tensor.device.type)


def check_grid(input: Tensor, grid: Tensor) -> None:
    ndim = input.ndim - 2
    if grid.ndim != input.ndim or grid.shape[0] != input.shape[0] or grid.shape[-1] != ndim:
        wanted = f"({input.shape[0]}, {'D, ' * (ndim - 2)}H, W, {ndim})"
        raise RuntimeError(
            f"grid must have shape {wanted} for an input of shape {tuple(input.shape)}, not "
            f"{tuple(grid.shape)}"
        )


def output_shape(input: Tensor, theta: Tensor, size: Sequence[int] | None) -> list[int]:
    """The spatial axes of `size`. As with `affine_grid`, its number of channels is not used."""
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
