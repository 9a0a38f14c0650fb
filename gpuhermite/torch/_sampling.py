"""The two public functions. They hold nothing that `torch.compile` cannot trace."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._execution.autograd.operators import pull
from . import _scripting
from ._checks import check_grid, check_input, encoded_settings, is_autocast, output_shape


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
) -> Tensor:
    """Sample a batch of images or volumes, as `torch.nn.functional.grid_sample` does.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    grid : Tensor
        Of shape ``(N, H, W, 2)`` or ``(N, D, H, W, 3)``: positions from -1 to 1, in (x, y, z)
        order. One that is NaN gives 0, and has no gradient.
    mode : {'hermite', 'nearest', 'bilinear', 'bicubic'}
        The first is gpuhermite's order 3. The others are PyTorch's, and all work in 3-D.
    padding_mode : {'zeros', 'border', 'reflection'}
        'hermite' continues the samples as 'bicubic' does.
    align_corners : bool, optional
        Whether -1 and 1 are the centres of the outer samples. By default, their outer edges.
    derivatives : str
        For 'hermite', as in `gpuhermite.map_coordinates`.
    clip : bool
        If True, no result leaves the range of the samples around it, and the gradients are those
        of that clamp.
    labels : bool
        If True, each result is the input value with the largest linear weight, or with 'nearest'
        the nearest. The input may then hold integers, and there are no gradients.

    Returns
    -------
    Tensor
        Of the input's type, with the grid's spatial shape.
    """
    if _scripting.is_tracing():
        return _scripting.grid_sample(
            input, grid, mode, padding_mode, align_corners, derivatives, clip, labels
        )
    settings = encoded_settings(
        mode, padding_mode, bool(align_corners), derivatives, bool(clip), bool(labels), False
    )
    check_input(input, grid, "grid", labels)
    check_grid(input, grid)
    return _sample(
        input, _widened(grid), list(grid.shape[1:-1]), settings, _result_type(input, grid, labels)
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
) -> Tensor:
    """``grid_sample(input, affine_grid(theta, size))``, with no grid in memory.

    Parameters
    ----------
    input : Tensor
        Of shape ``(N, C, H, W)`` or ``(N, C, D, H, W)``.
    theta : Tensor
        Of shape ``(N, 2, 3)`` or ``(N, 3, 4)``, as `torch.nn.functional.affine_grid` takes it.
    size : sequence of int, optional
        The result's shape. By default, the input's.
    mode, padding_mode, align_corners, derivatives, clip, labels
        As in `grid_sample`.
    """
    if _scripting.is_tracing():
        lengths = None if size is None else list(size)
        return _scripting.affine_sample(
            input, theta, lengths, mode, padding_mode, align_corners, derivatives, clip, labels
        )
    settings = encoded_settings(
        mode, padding_mode, bool(align_corners), derivatives, bool(clip), bool(labels), True
    )
    check_input(input, theta, "theta", labels)
    shape = output_shape(input, theta, size)
    matrices = _in_voxels(theta, list(input.shape[2:]), shape, bool(align_corners))
    return _sample(input, matrices, shape, settings, _result_type(input, theta, labels))


def _sample(
    input: Tensor, positions: Tensor, shape: list[int], settings: str, dtype: torch.dtype
) -> Tensor:
    return pull(_widened(input), positions, shape, settings, [0] * len(shape)).to(dtype)


def _widened(tensor: Tensor) -> Tensor:
    """Sums in 16 bits would lose most of a gradient."""
    return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor


def _result_type(input: Tensor, positions: Tensor, labels: bool) -> torch.dtype:
    """Under autocast, that of PyTorch's own function."""
    if labels or not is_autocast(input):
        return input.dtype
    promoted = torch.promote_types(input.dtype, positions.dtype)
    return promoted if input.is_cuda else torch.promote_types(promoted, torch.float32)


def _in_voxels(theta: Tensor, source: list[int], output: list[int], align_corners: bool) -> Tensor:
    """Matrices from output indices to positions in the source, both in axis order."""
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
