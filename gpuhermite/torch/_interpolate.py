"""PyTorch's `interpolate`, with the modes that PyTorch lacks."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from .._arguments.options import parse_integer
from .._execution.autograd.operators import pull
from . import _scripting
from ._by_requests import resample_along_axes
from ._checks import Choices, check_samples, encoded_settings, widened

_Number = TypeVar("_Number", int, float)

_LINEAR_MODES = {"linear": 1, "bilinear": 2, "trilinear": 3}  # with their numbers of axes
_NEAREST_MODES = ("nearest", "nearest-exact")
_MODES = ("hermite", "bicubic", *_LINEAR_MODES, *_NEAREST_MODES, "area")


class _Grid(NamedTuple):
    """Output i of an axis lies at (i + half) * scale - half of the input."""

    shape: list[int]
    scales: list[float]
    half: float


@_scripting.scripted_as(_scripting.interpolate, _scripting.INTERPOLATE_SCHEMA)
def interpolate(
    input: Tensor,
    size: int | Sequence[int] | None = None,
    scale_factor: float | Sequence[float] | None = None,
    mode: str = "hermite",
    align_corners: bool | None = None,
    recompute_scale_factor: bool | None = None,
    antialias: bool = False,
    *,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
) -> Tensor:
    """Resize a batch, as `torch.nn.functional.interpolate` does, on the same grid.

    What PyTorch can do itself is handed to it. In all else, the edge is repeated.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, W)``, ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    size : int or sequence of int, optional
        The new spatial shape. Give this or `scale_factor`.
    scale_factor : float or sequence of float, optional
        The new lengths are the old ones times this, rounded down.
    mode : str
        'hermite', which is gpuhermite's order 3, or any of PyTorch's. 'bicubic' takes 1 to 3 axes.
    align_corners, recompute_scale_factor
        As in PyTorch.
    antialias : bool
        If True, detail too fine for the result is removed. This takes 1 to 3 axes.
    derivatives, clip
        As in `grid_sample`.
    labels : bool
        If True, each result is the input value with the largest linear weight, or in the two
        nearest modes the one that PyTorch would take. The input may then hold integers.

    Returns
    -------
    Tensor
        Of the input's type, with the new spatial shape.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> import torch
    >>> gh.torch.interpolate(torch.rand(2, 3, 8, 8, 8), scale_factor=2).shape
    torch.Size([2, 3, 16, 16, 16])
    """
    if not isinstance(input, Tensor):
        raise TypeError(f"input must be a Tensor, not {type(input).__name__}")
    modes = [each for each in _MODES if not (labels and each == "area")]
    if not (labels or clip):
        modes.append("lanczos")  # which only newer releases of PyTorch have
    if mode not in modes:
        raise ValueError(f"mode must be one of {', '.join(modes)}, not {mode!r}")
    ndim = input.ndim - 2
    if _is_pytorchs(input, mode, antialias, clip, labels):
        return functional.interpolate(
            input, size, scale_factor, mode, align_corners, recompute_scale_factor, antialias
        )
    if not 1 <= ndim <= 3 or _LINEAR_MODES.get(mode, ndim) != ndim:
        raise NotImplementedError(
            f"input must be (N, C) and {_LINEAR_MODES.get(mode, '1 to 3')} spatial axes for "
            f"mode={mode!r}, but has {input.ndim} axes in all"
        )
    lengths, factors = _each(size, ndim, "size"), _each(scale_factor, ndim, "scale_factor")
    if _scripting.is_tracing():
        arguments = (
            mode,
            align_corners,
            recompute_scale_factor,
            antialias,
            derivatives,
            clip,
            labels,
        )
        return _scripting.interpolate(input, _scripting.plain_lengths(lengths), factors, *arguments)
    check_samples(input, labels)
    grid = _grid(input, lengths, factors, bool(align_corners), bool(recompute_scale_factor))
    if mode in _NEAREST_MODES:
        return _nearest_labels(input, lengths, factors, mode, recompute_scale_factor)

    antialias = bool(antialias) and not labels
    kind = "bilinear" if mode in _LINEAR_MODES else mode
    choices = Choices(kind, "border", False, derivatives, bool(clip), bool(labels), 0.0)
    settings, samples = encoded_settings(choices, "matrices", antialias), widened(input)
    is_eager = not (torch.compiler.is_compiling() or input.is_meta)
    if is_eager or (antialias and not input.is_meta):
        result = resample_along_axes(
            samples, grid.scales, grid.half, grid.shape, settings, antialias
        )
    else:
        result = pull(samples, _matrices(input, grid), grid.shape, settings, [0] * ndim)
    return _in_layout_of(input, result.to(input.dtype))


def _in_layout_of(input: Tensor, result: Tensor) -> Tensor:
    """Return the result with its channels last in memory if the input's are, as PyTorch does."""
    if input.ndim == 3 or input.shape[1] == 1 or input.stride(1) != 1:
        return result
    layout = torch.channels_last if input.ndim == 4 else torch.channels_last_3d
    return result.contiguous(memory_format=layout)


def _is_pytorchs(input: Tensor, mode: str, antialias: bool, clip: bool, labels: bool) -> bool:
    """Tell whether to hand the call to PyTorch, which can do it or raises the right error."""
    if mode in _NEAREST_MODES:
        return not labels or input.is_floating_point()
    if labels or mode == "hermite":
        return False
    if mode == "bicubic":
        return input.ndim == 4 and not clip
    return mode in ("area", "bilinear", "lanczos") or not antialias


def _each(given: _Number | Sequence[_Number] | None, ndim: int, name: str) -> list[_Number] | None:
    """Return one number for each axis, or None for None."""
    if given is None:
        return None
    is_array = isinstance(given, Tensor | np.ndarray) and given.ndim > 0
    if not (isinstance(given, list | tuple) or is_array):
        return [given] * ndim  # type: ignore[list-item]
    if len(given) != ndim:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be a number, or have one for each of {ndim} spatial axes")
    return list(given)  # type: ignore[arg-type]


def _grid(
    input: Tensor,
    lengths: list[int] | None,
    factors: list[float] | None,
    align_corners: bool,
    recompute: bool,
) -> _Grid:
    """Return the output's shape and its positions in the input, as PyTorch defines them.

    `lengths` and `factors` are `size` and `scale_factor` for each axis, and one of them must be
    None. `recompute` is `recompute_scale_factor`.
    """
    source = list(input.shape[2:])
    if (lengths is None) == (factors is None):
        raise ValueError("give either size or scale_factor")
    if lengths is not None:
        if recompute:
            raise ValueError("recompute_scale_factor has no meaning with an explicit size")
        shape = [_length(length) for length in lengths]
    else:
        assert factors is not None
        factors = [_factor(factor) for factor in factors]
        shape = [math.floor(old * factor) for old, factor in zip(source, factors, strict=True)]
    if any(length <= 0 for length in (*source, *shape)):
        name = "size" if factors is None else "scale_factor"
        raise RuntimeError(f"{name} would resize {source} to {shape}, and no length may be 0")
    pairs = list(zip(source, shape, strict=True))
    if align_corners:
        return _Grid(shape, [(old - 1) / (new - 1) if new > 1 else 0.0 for old, new in pairs], 0.0)
    if factors is None or recompute:
        return _Grid(shape, [old / new for old, new in pairs], 0.5)
    return _Grid(shape, [1 / factor for factor in factors], 0.5)


def _length(length: int) -> int:
    """Return one entry of `size` as an integer, which may be symbolic while compiling."""
    if isinstance(length, int | torch.SymInt):
        return length
    return parse_integer(length, "each entry of size")


def _factor(factor: float) -> float:
    """Return one entry of `scale_factor` as a positive float."""
    if isinstance(factor, str | bytes) or not 0 < float(factor) < math.inf:
        raise ValueError(f"scale_factor must be a positive number, not {factor!r}")
    return float(factor)


def _matrices(input: Tensor, grid: _Grid) -> Tensor:
    """Return the grid as affine matrices from output to input indices, one per batch item.

    They have the shape (N, axes, axes + 1), with the offsets in the last column.
    """
    scales = torch.stack(
        [torch.full((), scale, dtype=torch.float64, device=input.device) for scale in grid.scales]
    )
    matrix = torch.cat([scales.diag(), (scales[:, None] - 1) * grid.half], dim=1)
    return matrix.expand(input.shape[0], -1, -1)


def _nearest_labels(
    input: Tensor,
    lengths: list[int] | None,
    factors: list[float] | None,
    mode: str,
    recompute: bool | None,
) -> Tensor:
    """Return integer labels resized in a nearest mode, by having PyTorch resize their indices.

    The other arguments are as in `_grid`, and `mode` is PyTorch's.
    """
    indices = torch.arange(math.prod(input.shape[2:]), dtype=torch.float64, device=input.device)
    indices = indices.reshape(1, 1, *input.shape[2:])
    taken = functional.interpolate(indices, lengths, factors, mode, None, recompute)
    return input.flatten(2)[:, :, taken[0, 0].long()]
