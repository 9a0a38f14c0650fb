"""Compiling a kernel, filling its parameters and launching it.

Each block of 256 threads takes one *tile*, a compact box of the array that the kernel writes.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Buffer, Shape
from .catalog import Kernel
from .device import cupy, current_gpu
from .replay import Launch, Launcher, queue
from .structs import INT, INT64

BLOCK_BITS = 8  # kBlockThreads in kernels/cuda/launch.cuh
MOST_BLOCKS = 2**31 - 1  # This is CUDA's limit for the first axis of a grid.
_MOST_PARAMETER_BYTES = 4096
# Half of int32's range: boundary modes double an index, and tiles run past the end of an axis.
LARGEST_NARROW_INDEX = 2**30


def index_type(*arrays: Buffer | None, sizes: tuple[int, ...] = ()) -> np.dtype:
    """Return int32, or int64 if an array's byte offsets or one of the `sizes` need that."""
    largest = max(sizes, default=0)
    for array in arrays:
        if array is not None:
            pairs = zip(array.shape, array.strides, strict=True)
            largest = max(largest, array.size, sum(n * abs(step) for n, step in pairs) // 2)
    return INT if largest < LARGEST_NARROW_INDEX else INT64


class Tiles(NamedTuple):
    """The struct Tiles of kernels/cuda/launch.cuh, which describes how a shape is tiled."""

    counts: list[int]  # of the tiles along each axis
    total: int
    bits: list[int]  # a tile has 2**bits[a] elements along axis a
    # Kernels divide by counts[a] as (n * multipliers[a]) >> shifts[a], which is faster.
    multipliers: list[int]
    shifts: list[int]

    @classmethod
    def of_bits(cls, shape: Shape, bits: list[int]) -> "Tiles":
        """Return the tiles that cover a shape with `2**bits[a]` elements along each axis a."""
        counts = [-(-length >> bit) for length, bit in zip(shape, bits, strict=True)]
        shifts = [31 + (count - 1).bit_length() for count in counts]
        multipliers = [-(-(1 << s) // max(n, 1)) for s, n in zip(shifts, counts, strict=True)]
        return cls(counts, math.prod(counts), bits, multipliers, shifts)


def tiles_of(shape: Shape, row_bits: int = 5) -> Tiles:
    """Return tiles that cover a shape, with one element for each thread of a block.

    The last axis first gets up to `2**row_bits` elements. The tile then doubles along its shortest
    side that does not yet cover the shape, until it fills the block.
    """
    room = [max(length - 1, 0).bit_length() for length in shape]
    bits = [0] * len(shape)
    bits[-1] = min(room[-1], row_bits)
    for _ in range(BLOCK_BITS - bits[-1]):
        growing = [axis for axis in reversed(range(len(shape))) if bits[axis] < room[axis]]
        bits[min(growing, key=bits.__getitem__, default=0)] += 1
    return Tiles.of_bits(shape, bits)


@cache
def compiled(kernel: Kernel, gpu: int, shared_bytes: int) -> Launcher:
    """Return a kernel that is ready to launch with `shared_bytes` of dynamic shared memory.

    `gpu` is the number of the current GPU, and serves only as a key of the cache.
    """
    if kernel.parameters.itemsize > _MOST_PARAMETER_BYTES:
        raise RuntimeError("input has too many axes for a CUDA kernel: use device='cpu'")
    raw = cupy().RawKernel(kernel.source(), kernel.name)
    if shared_bytes:
        raw.max_dynamic_shared_size_bytes = shared_bytes  # a setting of each GPU
    return raw


def launch(kernel: Kernel, blocks: int, *members: object, shared_bytes: int = 0) -> None:
    """Queue a kernel on the current stream, with `blocks` thread blocks.

    `members` are those of its parameter struct, in order. A nested struct is given as a tuple.
    At most MOST_BLOCKS blocks start. If there are more tiles, each block takes several, through
    `for_each_tile` in kernels/cuda/launch.cuh.
    """
    if not blocks:
        return
    with np.errstate(over="ignore"):  # a cval may exceed float32
        parameters = np.array([members], kernel.parameters)
    raw = compiled(kernel, current_gpu(), shared_bytes)
    queue(Launch(raw, (min(blocks, MOST_BLOCKS),), (1 << BLOCK_BITS,), shared_bytes, parameters))
