"""The jobs that the operators on batches do not serve: antialiasing, and separable passes.

They run as ordinary requests, as `gpuhermite.resize` does. So `torch.compile` breaks its graph at
them, and an exported program holds each call as one operator. `settings` is the string of encoded
options that `_checks.py` makes.
"""

from typing import cast

import torch
from torch import Tensor

from .._arguments.arrays import host_floats
from .._arguments.image import Image
from .._arguments.traced import traced_matrix
from .._execution import Request, execute, with_transforms
from .._execution.autograd.settings import decoded
from .._math.positions import from_matrix, from_scales
from .._operators.antialias import for_scales


@with_transforms
def resample_antialiased(input: Tensor, matrix: Tensor, shape: list[int], settings: str) -> Tensor:
    """Resample one input of (channels, axes...) by a matrix in voxels, without aliasing.

    `matrix` maps the indices of an output, whose spatial axes have `shape`, to those of the input.
    """
    image, options = Image(input, 0), decoded(settings).options(torch.get_num_threads())
    entries = host_floats(matrix, "theta", differentiable=True)
    positions = from_matrix(entries, tuple(shape), image.shape)
    request = Request.of(image, positions, None, options, traced_matrix(matrix))
    return cast(Tensor, execute(request.antialiased()))


@with_transforms
def resample_along_axes(
    input: Tensor,
    scales: list[float],
    half: float,
    shape: list[int],
    settings: str,
    antialias: bool,
) -> Tensor:
    """Resample a batch at ``(index + half) * scale - half`` on each axis.

    `input` is (batch, channels, axes...), and `index` runs over the output's spatial `shape`.
    `half` is 0.5 to align the pixels' edges, and 0 to align the first pixels' centres.
    """
    image, options = Image(input, (0, 1)), decoded(settings).options(torch.get_num_threads())
    positions = from_scales(scales, tuple(shape), image.shape, half, -half)
    request = Request.of(image, positions, None, options)
    if antialias:
        request = request._replace(operator=for_scales(scales, options))
    return cast(Tensor, execute(request))
