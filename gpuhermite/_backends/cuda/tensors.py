"""Using CUDA tensors as CuPy arrays, with PyTorch's streams and memory.

The two libraries have a pool each, and neither can use what the other has cached. `record_stream`
also ignores memory that PyTorch did not allocate. So a call on tensors takes all memory from it.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import Buffer, Shape, dtype_of
from ..._base.tensors import outside_transforms, values_of
from .device import Stream, cupy, current_gpu, on_stream
from .memory import pointer

if TYPE_CHECKING:
    import torch
    from torch import Tensor


class _StreamHandle:
    """A stream's handle in the CUDA stream protocol, which some PyTorch releases lack."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def __cuda_stream__(self) -> tuple[int, int]:
        """Return the protocol's version and the handle."""
        return 0, self._handle


def current_stream(gpu: int) -> Stream:
    """Return PyTorch's current stream on a GPU, as one of CuPy's."""
    return _as_stream(gpu, sys.modules["torch"].cuda.current_stream(gpu).cuda_stream)


@lru_cache(maxsize=256)
def _as_stream(gpu: int, handle: int) -> Stream:
    """Return CuPy's wrapper of a stream that another library owns."""
    with cupy().cuda.Device(gpu):
        return cupy().cuda.Stream.from_external(_StreamHandle(handle))


@contextmanager
def stream_and_allocator(gpu: int) -> Iterator[Stream]:
    """Make CuPy use PyTorch's current stream and allocator on a GPU, and yield that stream."""
    allocator = cupy().cuda.using_allocator(_allocate)
    with sys.modules["torch"].cuda.device(gpu), on_stream(stream := current_stream(gpu)), allocator:
        yield stream


@cache
def _borrowed_memory() -> Any:
    """Return the class of memory that CuPy borrows from a tensor. Defining it needs CuPy."""

    class BorrowedMemory(cupy().cuda.UnownedMemory):  # type: ignore[misc]
        """A tensor's memory. `allocation` is that tensor, if it was allocated for CuPy."""

        allocation: "Tensor | None" = None

    return BorrowedMemory


def _pointer_to(tensor: "Tensor", size: int) -> Any:
    """Return CuPy's pointer to `size` bytes of a tensor, which keeps the tensor alive."""
    memory = _borrowed_memory()(tensor.data_ptr(), size, tensor, tensor.device.index)
    return cupy().cuda.MemoryPointer(memory, 0)


@cache
def _type_of(dtype: np.dtype) -> "torch.dtype":
    """Return PyTorch's type for one of NumPy's."""
    return getattr(sys.modules["torch"], dtype.name)


@cache
def _out_of_memory() -> type[MemoryError]:
    """Return an error class that both our retries and the code around PyTorch catch."""
    return type("OutOfMemoryError", (sys.modules["torch"].OutOfMemoryError, MemoryError), {})


def empty(shape: Shape, dtype: np.dtype, gpu: int) -> "Tensor":
    """Return an uninitialised tensor on a GPU, or raise an error that is also a MemoryError."""
    torch = sys.modules["torch"]
    try:
        with outside_transforms():
            return torch.empty(shape, dtype=_type_of(dtype), device=f"cuda:{gpu}")
    except torch.OutOfMemoryError as error:
        raise _out_of_memory()(str(error)) from error


def _allocate(size: int) -> object:
    """Return CuPy's pointer to `size` new bytes from PyTorch's allocator, on the current GPU."""
    # Whole multiples of the widest element, so that any type can view them.
    tensor = empty((-(-size // 16) * 16,), np.dtype(np.uint8), current_gpu())
    allocated = _pointer_to(tensor, size)
    allocated.mem.allocation = tensor
    return allocated


def view_of(tensor: "Tensor") -> Buffer:
    """Return a CUDA tensor as a CuPy array. It shares the tensor's memory.

    The caller must make CuPy's stream wait for any work on the tensor that is still pending.
    """
    with outside_transforms():
        tensor, dtype = values_of(tensor).resolve_conj().resolve_neg(), dtype_of(tensor)
    shape, strides = tuple(tensor.shape), [step * dtype.itemsize for step in tensor.stride()]
    span = sum((n - 1) * step for n, step in zip(shape, strides, strict=True)) + dtype.itemsize
    return cupy().ndarray(shape, dtype, _pointer_to(tensor, 0 if 0 in shape else span), strides)


def owner_of(array: Buffer) -> "Tensor | None":
    """Return the array as a tensor if PyTorch allocated its memory for us, and otherwise None."""
    tensor = getattr(array.data.mem, "allocation", None)  # type: ignore[attr-defined]
    if tensor is None or min(array.strides, default=0) < 0:
        return None
    size, typed = array.itemsize, tensor.view(_type_of(array.dtype))
    offset = (pointer(array) - tensor.data_ptr()) // size
    # Autograd lets nobody change in place a result that it takes for a view.
    return typed.as_strided(array.shape, [step // size for step in array.strides], offset).detach()
