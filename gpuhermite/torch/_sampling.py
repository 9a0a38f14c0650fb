"""The public samplers for batches of tensors: by a grid, by matrices, and by displacements.

Antialiasing aside, they hold nothing that `torch.compile` cannot trace.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._execution.autograd.operators import pull
from . import _scripting
from ._by_requests import resample_antialiased
from ._checks import (
    Choices,
    check_displacement,
    check_grid,
    check_input,
    encoded_settings,
    is_autocast,
    output_shape,
    widened,
)
from ._exporting import is_left_to_pytorch, sample_by_pytorch, warp_by_pytorch


@_scripting.scripted_as(_scripting.grid_sample)
def grid_sample(
    input: Tensor,
    grid: Tensor,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    align_corners: bool | None = None,
    *,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
    cval: float = 0.0,
) -> Tensor:
    """Sample a batch of images or volumes, as `torch.nn.functional.grid_sample` does.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    grid : Tensor
        Of shape ``(N, H, W, 2)`` or ``(N, D, H, W, 3)``: positions from -1 to 1, in (x, y, z)
        order. One that is NaN gives `cval`, and has no gradient. It has the input's type, or
        float32 for an input of 16 bits.
    mode : {'hermite', 'nearest', 'bilinear', 'bicubic'}
        The first is gpuhermite's order 3. The others are PyTorch's, and all work in 3-D.
    padding_mode : {'zeros', 'border', 'reflection', 'circular'}
        'hermite' continues the samples as 'bicubic' does. 'circular' repeats them, as in
        `torch.nn.functional.pad`.
    align_corners : bool, optional
        Whether -1 and 1 are the centres of the outer samples. By default, their outer edges.
    derivatives : str
        For 'hermite', as in `gpuhermite.map_coordinates`.
    clip : bool
        If True, no result leaves the range of the samples around it, and the gradients are those
        of that clamp.
    labels : bool
        If True, each result is the input value with the largest linear weight, or with 'nearest'
        the nearest. The input may then hold integers. It has no gradient, and the grid's is zero.
    cval : float
        The value that 'zeros' pads with.

    Returns
    -------
    Tensor
        Of the input's type, with the grid's spatial shape.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> import torch
    >>> image = torch.tensor([[[[1.0, 2.0], [3.0, 4.0]]]])
    >>> centre = torch.zeros(1, 1, 1, 2)
    >>> gh.torch.grid_sample(image, centre, padding_mode="border")
    tensor([[[[2.5000]]]])
    """
    choices = Choices(
        mode, padding_mode, bool(align_corners), derivatives, bool(clip), bool(labels), cval
    )
    if is_left_to_pytorch(input, choices):
        return sample_by_pytorch(input, grid, choices)
    if _scripting.is_tracing():
        return _scripting.grid_sample(input, grid, *choices)
    settings = encoded_settings(choices, "grid")
    check_input(input, grid, "grid", choices)
    check_grid(input, grid)
    return _sample(
        input, widened(grid), list(grid.shape[1:-1]), settings, _result_type(input, grid, labels)
    )


@_scripting.scripted_as(_scripting.affine_sample)
def affine_sample(
    input: Tensor,
    theta: Tensor,
    size: Sequence[int] | None = None,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    align_corners: bool | None = None,
    *,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
    cval: float = 0.0,
    antialias: bool = False,
) -> Tensor:
    """Compute ``grid_sample(input, affine_grid(theta, size))``, with no grid in memory.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    theta : Tensor
        Of shape ``(N, 2, 3)`` or ``(N, 3, 4)``, as `torch.nn.functional.affine_grid` takes it.
    size : sequence of int, optional
        The result's shape. By default, the input's.
    mode, padding_mode, align_corners, derivatives, clip, labels, cval
        As in `grid_sample`.
    antialias : bool
        If True, detail too fine for the result is removed, in the directions in which each matrix
        shrinks. 'nearest' and labels are never antialiased.

    Returns
    -------
    Tensor
        Of the input's type, with the spatial shape of `size`.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> import torch
    >>> image = torch.tensor([[[[1.0, 2.0], [3.0, 4.0]]]])
    >>> mirror = torch.tensor([[[-1.0, 0, 0], [0, 1, 0]]])
    >>> gh.torch.affine_sample(image, mirror)[0, 0]
    tensor([[2., 1.],
            [4., 3.]])
    """
    choices = Choices(
        mode, padding_mode, bool(align_corners), derivatives, bool(clip), bool(labels), cval
    )
    antialias = bool(antialias) and mode != "nearest" and not labels
    if not antialias and is_left_to_pytorch(input, choices):
        lengths = list(input.shape if size is None else size)
        grid = torch.nn.functional.affine_grid(theta, lengths, choices.align_corners)
        return sample_by_pytorch(input, grid, choices)
    if _scripting.is_tracing():
        given = _scripting.plain_lengths(size)
        return _scripting.affine_sample(input, theta, given, *choices, antialias)
    settings = encoded_settings(choices, "matrices", widens_kernel=antialias)
    check_input(input, theta, "theta", choices)
    shape, dtype = output_shape(input, theta, size), _result_type(input, theta, labels)
    matrices = _in_voxels(theta, list(input.shape[2:]), shape, choices.align_corners)
    if not antialias or not input.numel() or input.is_meta:
        return _sample(input, matrices, shape, settings, dtype)
    samples = zip(widened(input).unbind(), matrices.unbind(), strict=True)
    return torch.stack([resample_antialiased(*each, shape, settings) for each in samples]).to(dtype)


@_scripting.scripted_as(_scripting.warp)
def warp(
    input: Tensor,
    displacement: Tensor,
    mode: str = "hermite",
    padding_mode: str = "zeros",
    *,
    derivatives: str = "optimal",
    clip: bool = False,
    labels: bool = False,
    cval: float = 0.0,
) -> Tensor:
    """Sample a batch at each index plus its displacement, as registration networks do.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    displacement : Tensor
        Of shape ``(N, 2, H, W)`` or ``(N, 3, D, H, W)``, in voxels and in axis order: the first
        component moves along the first spatial axis. `gpuhermite.fields` works with these.
    mode, padding_mode, derivatives, clip, labels, cval
        As in `grid_sample`. 'reflection' is about the centres of the outer samples.

    Returns
    -------
    Tensor
        Of the input's type, with the displacement's spatial shape.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> import torch
    >>> image = torch.tensor([[[[1.0, 2.0], [3.0, 4.0]]]])
    >>> displacement = torch.zeros(1, 2, 2, 2)
    >>> displacement[:, 0] = 1  # each pixel takes the value of the one below it
    >>> gh.torch.warp(image, displacement)[0, 0]
    tensor([[3., 4.],
            [0., 0.]])
    """
    choices = Choices(mode, padding_mode, True, derivatives, bool(clip), bool(labels), cval)
    if is_left_to_pytorch(input, choices):
        return warp_by_pytorch(input, _displaced_indices(displacement), choices)
    if _scripting.is_tracing():
        additions = derivatives, choices.clip, choices.labels, cval
        return _scripting.warp(input, displacement, mode, padding_mode, *additions)
    settings = encoded_settings(choices, "voxels")
    check_input(input, displacement, "displacement", choices)
    check_displacement(input, displacement)
    shape, dtype = list(displacement.shape[2:]), _result_type(input, displacement, labels)
    return _sample(input, _displaced_indices(displacement), shape, settings, dtype)


def _displaced_indices(displacement: Tensor) -> Tensor:
    """Return each index plus its displacement, in voxels, as (N, *spatial shape, components)."""
    lines = []
    for axis, moves in enumerate(widened(displacement).unbind(1)):
        indices = torch.arange(moves.shape[1 + axis], dtype=moves.dtype, device=moves.device)
        lines.append(moves + indices.reshape(-1, *(1,) * (moves.ndim - 2 - axis)))
    return torch.stack(lines, dim=-1)


def _sample(
    input: Tensor, positions: Tensor, shape: list[int], settings: str, dtype: torch.dtype
) -> Tensor:
    """Return the input interpolated at positions or by matrices, with this shape and type.

    `shape` is the spatial shape. `settings`, from `encoded_settings`, say what `positions` holds.
    """
    return pull(widened(input), positions, shape, settings, [0] * len(shape)).to(dtype)


def _result_type(input: Tensor, positions: Tensor, labels: bool) -> torch.dtype:
    """Return the input's type, or under autocast the one that PyTorch's own function gives."""
    if labels or not is_autocast(input):
        return input.dtype
    promoted = torch.promote_types(input.dtype, positions.dtype)
    return promoted if input.is_cuda else torch.promote_types(promoted, torch.float32)


def _in_voxels(theta: Tensor, source: list[int], output: list[int], align_corners: bool) -> Tensor:
    """Return matrices from output indices to positions in the source, both in axis order.

    `theta` is as `affine_grid` takes it: for coordinates from -1 to 1, in (x, y, z) order. `source`
    and `output` are the spatial shapes. The result is float64, and has the shape of `theta`.
    """
    ndim, ends = len(source), 1 if align_corners else 0
    given = theta.double().unbind(2)
    columns, offset = [], given[ndim]
    for column, length in zip(given[ndim - 1 :: -1], output, strict=True):
        # An axis of one element lies at 0, however it is aligned.
        step = 2 / (length - ends) if length > 1 else 0.0
        columns.append(column * step)
        offset = offset - column * (step * (length - 1) / 2)
    rows = []
    for row, length in zip(
        torch.stack([*columns, offset], dim=2).unbind(1)[::-1], source, strict=True
    ):
        scaled = row * ((length - ends) / 2)
        rows.append(torch.cat([scaled[:, :ndim], scaled[:, ndim:] + (length - 1) / 2], dim=1))
    return torch.stack(rows, dim=1)
