"""The differentiable steps that our operators are written in, made of PyTorch's operators.

The layer of operators cannot import PyTorch, so it gets these steps as an object in its task.

`pull` is the PyTorch operator that evaluates the interpolant, and `push` is its transpose. Their
last argument is the order of the derivative on each axis. A `TensorTask` holds a source of shape
(1, channels, axes...), the positions at which to sample it, and the options.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..._arguments.image import Image
from ..._arguments.output import Output
from ..._base.arrays import Array, Shape, gpu_of, is_cupy, is_dask, is_tensor
from ..._base.dtypes import native
from ..._base.tensors import outside_transforms, values_of
from ..._math.positions import Coordinates, MatrixPositions
from ..._operators.interface import Operator, TensorTask
from ..request import Request
from .gradients import PullResampler, apply_rows
from .operators import pull, push
from .settings import Settings
from .tables import through_tables


class Steps:
    """The `DifferentiableSteps` of the operators' interface. `execute` runs a plain request."""

    def __init__(self, execute: Callable[[Request], Array]) -> None:
        self._execute = execute

    through_tables = staticmethod(through_tables)

    def sample(self, task: TensorTask) -> Tensor:
        """Return the interpolant at the task's positions."""
        return pull(*self.resampler(task), [0] * len(task.positions.tolerance))

    def splat(self, task: TensorTask, shape: Shape) -> Tensor:
        """Return the transpose of `sample`: `task.source` spread from the positions onto a grid.

        `shape` is that grid's spatial shape.
        """
        values, positions, _, settings = self.resampler(task)
        return push(values, positions, list(shape), settings, [0] * len(shape))

    def values(self, operator: Operator, task: TensorTask) -> Tensor:
        """Return what the operator's kernels give for the task, without gradients."""
        with outside_transforms():
            image = Image(values_of(task.source), (0, 1))
            output = Output(image.with_channels(task.positions.shape), image.dtype)
            result = self._execute(Request(image, task.positions, output, task.options, operator))
        assert isinstance(result, Tensor)
        return result

    def resampler(self, task: TensorTask) -> PullResampler:
        """Return the task as the arguments of a pull, for a batch of one."""
        positions, options = task.positions, task.options
        given, units, origin = _positions_of(task)
        settings = Settings(
            options.order,
            options.derivatives,
            options.mode.value,
            units,
            prefilter=options.prefilter,
            cval=float(options.cval.real),
            device=options.compute.device or "",
            workers=options.compute.workers or 0,
            tolerance=positions.tolerance,
            origin=origin,
            clip=options.clips,
        )
        # CUDA stages a small copy from pageable memory, so the GPU need not be waited for.
        is_staged = units == "matrices" and gpu_of(given) is None
        given = given[None].to(task.source.device, non_blocking=is_staged)
        return PullResampler(task.source, given, list(positions.shape), settings.encoded())

    def concatenate(self, tensors: Sequence[Tensor], axis: int) -> Tensor:
        """Return the tensors joined along an axis."""
        return torch.cat(list(tensors), axis)


def as_tensor(array: Array, name: str) -> Tensor:
    """Return a tensor as it is, and any other array copied into a tensor.

    A Dask array raises TypeError, whose message calls the argument `name`.
    """
    if is_dask(array):
        raise TypeError(f"{name} cannot be a Dask array where a tensor requires grad")
    if is_tensor(array):
        return array
    if is_cupy(array):
        return torch.utils.dlpack.from_dlpack(array.copy())
    host = np.asarray(array)
    return torch.from_numpy(host.astype(native(host.dtype), order="C"))


def _positions_of(task: TensorTask) -> tuple[Tensor, str, tuple[float, ...]]:
    """Return the positions as a tensor, their `Settings.units`, and their `Settings.origin`.

    The tensor is an affine matrix, or else points of (*output shape, axes), and the units are
    "matrices" or "voxels" accordingly. The origin is added to the output's indices before the
    matrix is applied, and is empty for zero.
    """
    positions = task.positions
    if not isinstance(positions, MatrixPositions):
        points = as_tensor(positions.field, "coordinates").movedim(0, -1)
        if not isinstance(positions, Coordinates):
            points = points + _indices(positions.shape, points.device)
        return points, "voxels", ()
    if not positions.is_projective:
        if task.matrix is None:
            return torch.from_numpy(positions.matrix), "matrices", positions.origin
        return task.matrix, "matrices", ()
    matrix = torch.from_numpy(positions.matrix_at_origin()) if task.matrix is None else task.matrix
    mapped = apply_rows(matrix, positions.shape)
    return (mapped[:-1] / mapped[-1]).movedim(0, -1), "voxels", ()


def _indices(shape: Shape, device: torch.device) -> Tensor:
    """Return the index of every element of a shape, as float64 of (*shape, axes)."""
    lines = (torch.arange(length, dtype=torch.float64, device=device) for length in shape)
    return torch.stack(torch.meshgrid(*lines, indexing="ij"), dim=-1)
