"""This module defines small forward and backward passes through `gpuhermite.torch`.

`self_check.py` runs each such "step" on a GPU and on the CPU, and compares the results.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from .._interpolation import rotate
from .._resize import resize
from ..torch import affine_sample, grid_sample
from .check_arrays import with_little_memory

_Function: TypeAlias = Callable[..., Tensor]
_Step: TypeAlias = Callable[[], Tensor]


class Batch(NamedTuple):
    """The tensors of all steps."""

    volumes: Tensor
    grid: Tensor
    theta: Tensor
    images: Tensor  # of many channels
    flat_grid: Tensor

    @classmethod
    def drawn(cls, dtype: np.dtype, gpu: int | None, seed: int = 0) -> "Batch":
        """Return random tensors that require grad."""
        rng, shape = np.random.default_rng(seed), (12, 14, 16)
        arrays = (
            rng.random((2, 1, *shape)),
            rng.uniform(-1.2, 1.2, (2, *shape, 3)),
            np.eye(3, 4) + rng.normal(0, 0.2, (2, 3, 4)),
            rng.random((2, 6, 30, 40)),
            rng.uniform(-1.2, 1.2, (2, 30, 40, 2)),
        )
        tensors = []
        for array in arrays:
            host = torch.from_numpy(array.astype(dtype))
            placed = torch.empty(
                host.shape, dtype=host.dtype, device="cpu" if gpu is None else f"cuda:{gpu}"
            )
            tensors.append(placed.copy_(host).requires_grad_())
        return cls(*tensors)


def _step(function: _Function, *given: Tensor) -> Tensor:
    """Return the result and all gradients in one vector, each scaled to a largest value of 1."""
    result = function(*given)
    result += 1  # a user may change it in place
    parts = result, *torch.autograd.grad(result.square().sum(), given)
    return torch.cat([part.detach().flatten() / part.detach().abs().max() for part in parts])


def _curvature(source: Tensor, grid: Tensor) -> Tensor:
    """Return a loss's gradient by the grid, such that it can be differentiated again."""
    loss = grid_sample(source, grid).square().sum()
    return torch.autograd.grad(loss, grid, create_graph=True)[0].clone()


def _deterministically(step: _Step) -> Tensor:
    """Return a step's result with PyTorch's deterministic algorithms switched on."""
    before = torch.are_deterministic_algorithms_enabled()
    torch.use_deterministic_algorithms(True)
    try:
        return step()
    finally:
        torch.use_deterministic_algorithms(before)


def plain_step(batch: Batch) -> Tensor:
    """Return the result and the gradients of `grid_sample` on the batch's volumes."""
    return _step(grid_sample, batch.volumes, batch.grid)


def tensor_jobs(batch: Batch) -> Iterator[tuple[str, _Step]]:
    """Yield (name, step) for each way through the PyTorch operators."""
    volumes, grid, theta, images, flat_grid = batch
    plain = partial(plain_step, batch)
    yield "grid_sample", plain
    yield "grid_sample, repeated", plain
    yield "in slabs", partial(with_little_memory, plain)  # type: ignore[misc]
    yield "deterministic", partial(_deterministically, plain)
    yield "border", partial(_step, partial(grid_sample, padding_mode="border"), volumes, grid)
    yield "bilinear", partial(_step, partial(grid_sample, mode="bilinear"), volumes, grid)
    yield "many channels", partial(_step, grid_sample, images, flat_grid)
    yield "affine_sample", partial(_step, affine_sample, volumes, theta)
    yield (
        "affine_sample, 2-D",
        partial(_step, lambda i, t: affine_sample(i, t[:, :2, 1:]), images, theta),
    )
    yield "second derivatives", partial(_step, _curvature, images, flat_grid)
    yield "rotate", partial(_step, lambda each: rotate(each[0, 0], 20), volumes)
    yield "resize", partial(_step, lambda each: resize(each[0, 0], (7, 8, 9)), volumes)


def on_another_stream(batch: Batch, gpu: int) -> Tensor:
    """Return the result of `plain_step`, run on a new CUDA stream."""
    stream = torch.cuda.Stream(gpu)
    stream.wait_stream(torch.cuda.current_stream(gpu))
    with torch.cuda.stream(stream):
        result = plain_step(batch)
    stream.synchronize()
    return result


def in_a_graph(batch: Batch, new: Batch, gpu: int) -> Tensor:
    """Return the result of `plain_step`, captured in a CUDA graph and replayed on `new`."""
    on_another_stream(batch, gpu)  # as PyTorch asks before a capture
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.device(gpu), torch.cuda.graph(graph):
        result = plain_step(batch)
    for old, values in zip(batch, new, strict=True):
        old.detach().copy_(values.detach())
    graph.replay()
    return result.clone()
