"""Filling a kernel's parameters, and launching it."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..._base.arrays import Buffer
from .catalog import Kernel
from .device import cupy
from .structs import INT, INT64

BLOCK_BITS = 8  # kBlockThreads in kernels/cuda/launch.cuh
MOST_BLOCKS = 2**31 - 1
_MOST_PARAMETER_BYTES = 4096
# Half of int32's range: boundary modes double an index, and tiles run past the end of an axis.
LARGEST_NARROW_INDEX = 2**30


def index_type(*arrays: Buffer | None, sizes: tuple[int, ...] = ()) -> np.dtype:
    """int32, unless an array's offsets in bytes, or one of the `sizes`, could overflow it."""
    largest = max(sizes, default=0)
    for array in arrays:
        if array is not None:
            pairs = zip(array.shape, array.strides, strict=True)
            largest = max(largest, array.size, sum(n * abs(step) for n, step in pairs) // 2)
    return INT if largest < LARGEST_NARROW_INDEX else INT64


def tiles_of(shape: tuple[int, ...], row_bits: int = 5) -> tuple[list[int], int, list[int]]:
    """The struct Tiles: up to 2**row_bits along the last axis, and the rest as square as may be."""
    room = [max(length - 1, 0).bit_length() for length in shape]
    bits = [0] * len(shape)
    bits[-1] = min(room[-1], row_bits)
    for _ in range(BLOCK_BITS - bits[-1]):
        growing = [axis for axis in reversed(range(len(shape))) if bits[axis] < room[axis]]
        bits[min(growing, key=bits.__getitem__, default=0)] += 1
    counts = [-(-length >> bit) for length, bit in zip(shape, bits, strict=True)]
    return counts, math.prod(counts), bits


def pointer(array: Buffer | None) -> int:
    return 0 if array is None else array.data.ptr  # type: ignore[attr-defined]


@cache
def _compiled(kernel: Kernel) -> Any:
    if kernel.parameters.itemsize > _MOST_PARAMETER_BYTES:
        raise RuntimeError("input has too many axes for a CUDA kernel: use device='cpu'")
    return cupy().RawKernel(kernel.source(), kernel.name)


def launch(kernel: Kernel, blocks: int, *members: object) -> None:
    """Queues a kernel on the current stream. Nested structs are tuples of their members."""
    if blocks:
        with np.errstate(over="ignore"):  # a cval may exceed float32
            parameters = np.array([members], kernel.parameters)
        _compiled(kernel)((min(blocks, MOST_BLOCKS),), (1 << BLOCK_BITS,), (parameters,))
