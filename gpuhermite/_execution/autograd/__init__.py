"""Running a request whose tensors require grad, as a batch of one through PyTorch's operators.

A `Request` is one call with its arguments parsed: the image, positions, output and options.
"""

import cmath
from collections.abc import Callable

import torch
from torch import Tensor

from ..._arguments.options import Options
from ..._base.arrays import Array, needs_grad
from ..._base.dtypes import FLOAT64, real_type
from ..._base.errors import warn
from ..._math.boundary import Mode
from ..._math.positions import evaluated
from ..._operators.interface import TensorTask
from ..request import Request
from .gradients import check_differentiable
from .steps import Steps, as_tensor


def run_with_gradients(request: Request, execute: Callable[[Request], Array]) -> Tensor:
    """Return the request's result with its gradients. `execute` runs requests that need none."""
    image, output, options = request.image, request.output, request.options
    check_differentiable(options.labels, options.derivatives, options.order)
    if output.given is not None:
        raise ValueError("output must be a data type where a tensor requires grad")
    if output.dtype.kind not in "fc":
        raise ValueError(
            f"an output of type {output.dtype} has no gradient: pass a float type as output"
        )
    if _repairs_beside_cval(options) and needs_grad(image.array):
        warn(
            f"near the edges, gradients by the input do not hold for cval={options.cval:g} in this "
            "mode: pass a finite cval, and mask the result"
        )
    wide = options.like_scipy or FLOAT64 in (real_type(output.dtype), real_type(image.dtype))
    source = as_tensor(image.array, "input")
    moved = source.movedim(image.channel_axes, tuple(range(len(image.channel_axes))))
    planes = moved.reshape(1, image.channels, *image.shape)
    steps, positions = Steps(execute), evaluated(request.positions)

    def run(part: Tensor, cval: float) -> Tensor:
        """Return the result for the input's real or imaginary part, given that part of `cval`."""
        part = part.to(torch.float64 if wide else torch.float32)
        task = TensorTask(steps, part, positions, options._replace(cval=cval), request.matrix)
        return request.operator.with_gradients(task)

    result = run(planes.real, options.cval.real)
    if planes.is_complex():
        result = torch.complex(result, run(planes.imag, options.cval.imag))
    axes = image.output_channel_axes(result.ndim - 2)
    result = result.reshape((*image.channel_shape, *result.shape[2:]))
    return result.movedim(tuple(range(len(axes))), axes).to(getattr(torch, output.dtype.name))


def _repairs_beside_cval(options: Options) -> bool:
    """Tell whether the source is padded with a non-finite `cval` that derivatives would read.

    The kernels then replace the derivatives near the edges, which the gradients do not allow for.
    """
    is_finite = cmath.isfinite(options.cval)
    return options.mode is Mode.GRID_CONSTANT and options.order > 1 and not is_finite
