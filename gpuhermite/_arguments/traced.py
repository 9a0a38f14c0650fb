"""Matrices from arguments that require grad, as tensors that remember where they came from.

The arguments have been checked already. Each `traced_` function returns None if none of them
requires grad. The matrices map output indices to input positions.
"""

import sys
from typing import TYPE_CHECKING

from .._base.arrays import Shape, is_tensor, needs_grad, to_host
from .arrays import Data, as_array
from .options import Options

if TYPE_CHECKING:
    from torch import Tensor


def _tensor(value: Data) -> "Tensor":
    """Return a value as a float64 tensor on the CPU, with any gradients that it has."""
    torch = sys.modules["torch"]
    array = as_array(value, "a matrix", differentiable=True)
    tensor = array if is_tensor(array) else torch.tensor(to_host(array).astype(float))
    return tensor.to("cpu", torch.float64)


def check_gradients_by_matrix(matrix: Data, options: Options) -> None:
    """Refuse gradients by entries that would mix two axes of different orders."""
    has_orders = options.by_axis is not None and len(set(options.by_axis.orders)) > 1
    if has_orders and needs_grad(matrix) and _tensor(matrix).ndim > 1:
        raise ValueError(
            "with an order for each axis there are gradients by a diagonal and an offset, but not "
            "by a whole matrix or an angle: give one order, or detach it"
        )


def traced_matrix(matrix: Data) -> "Tensor | None":
    """Return the homogeneous matrix that `warp` was given, as a tensor."""
    return _tensor(matrix) if needs_grad(matrix) else None


def traced_affine(matrix: Data, offset: Data, ndim: int) -> "Tensor | None":
    """Return the matrix and the offset of `affine_transform` as one tensor, offset last."""
    if not (needs_grad(matrix) or needs_grad(offset)):
        return None
    linear = _tensor(matrix)
    if linear.shape in ((ndim, ndim + 1), (ndim + 1, ndim + 1)):
        return linear[:ndim]
    columns = linear.diag() if linear.ndim == 1 else linear, _tensor(offset).expand(ndim)[:, None]
    return sys.modules["torch"].cat(columns, dim=1)


def traced_shift(shift: Data, ndim: int) -> "Tensor | None":
    """Return the (ndim, ndim + 1) matrix of a shift."""
    return traced_affine([1.0] * ndim, -_tensor(shift), ndim) if needs_grad(shift) else None


def traced_rotation(degrees: Data, source: Shape, output: Shape) -> "Tensor | None":
    """Return the (2, 3) matrix that rotates between the centres of planes of these shapes."""
    if not needs_grad(degrees):
        return None
    angle = _tensor(degrees).reshape(()).deg2rad()
    matrix = _tensor([[angle.cos(), angle.sin()], [-angle.sin(), angle.cos()]])
    return traced_affine(matrix, (_tensor(source) - 1) / 2 - matrix @ (_tensor(output) - 1) / 2, 2)
