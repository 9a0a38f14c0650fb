"""This module hands the modes that PyTorch also has to its `grid_sample`, during an export.

ONNX knows that operator and none of ours, so it can then take the exported program.

`Choices` (`_checks.py`) holds a sampler's options, such as `mode` and `padding_mode`. PyTorch lacks
`clip` (no overshoot), `labels` (a vote among labels) and `cval` (the value beyond the edge).
"""

import torch
import torch.nn.functional as functional
from torch import Tensor

from ._checks import Choices, widened

# PyTorch 2.6 cannot tell an export from a compilation.
_is_exporting = getattr(torch.compiler, "is_exporting", torch.compiler.is_compiling)


def is_left_to_pytorch(input: Tensor, choices: Choices) -> bool:
    """Tell whether a program is being exported or traced, and PyTorch has what it asks for."""
    if not (_is_exporting() or torch.jit.is_tracing()):  # type: ignore[attr-defined, no-untyped-call]
        return False
    is_plain_bicubic = choices.mode == "bicubic" and input.ndim == 4 and not choices.clip
    return (
        (choices.mode in ("nearest", "bilinear") or is_plain_bicubic)
        and choices.padding_mode in ("zeros", "border", "reflection")
        and choices.cval == 0
        and not choices.labels
    )


def sample_by_pytorch(input: Tensor, grid: Tensor, choices: Choices) -> Tensor:
    """Return what PyTorch's `grid_sample` gives. A half input may have a float32 grid."""
    if input.dtype != grid.dtype and widened(input).dtype == grid.dtype:
        return sample_by_pytorch(widened(input), grid, choices).to(input.dtype)
    return functional.grid_sample(
        input, grid, choices.mode, choices.padding_mode, choices.align_corners
    )


def warp_by_pytorch(input: Tensor, points: Tensor, choices: Choices) -> Tensor:
    """Return PyTorch's `grid_sample` at points that are given in voxels and in axis order.

    `input` is (batch, channels, axes...), and `points` has the coordinates on its last axis.
    """
    # Only a reflection needs aligned corners. The other modes avoid them, because an axis of one
    # sample then has no length: the 1e-30 below keeps that from dividing by zero.
    align_corners = choices.padding_mode == "reflection"
    if choices.mode == "nearest":  # round first, or the scaling's errors would decide ties at .5
        points = points.round()
    lines = []
    for axis, line in enumerate(points.unbind(-1)):
        length = input.shape[2 + axis]
        if align_corners:
            lines.append(2 * line / (length - 1 + 1e-30) - 1)
        else:
            lines.append((2 * line + 1) / length - 1)
    grid = torch.stack(lines[::-1], dim=-1)
    return sample_by_pytorch(input, grid, choices._replace(align_corners=align_corners))
