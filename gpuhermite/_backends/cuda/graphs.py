"""Keeping memory alive for a CUDA graph that the caller is capturing.

A graph holds bare pointers, and nothing tells us when it is destroyed, so its memory is kept for
good.
"""

from contextlib import AbstractContextManager

from .device import cupy

_kept: dict[int, object] = {}


def is_capturing() -> bool:
    """Tell whether the current stream's work goes into a graph."""
    return bool(cupy().cuda.get_current_stream().is_capturing())


def keep(owner: object) -> None:
    """Keep an array or an allocation for as long as the process lives."""
    _kept[id(owner)] = owner


def keeping_allocations() -> AbstractContextManager[None]:
    """Return a context whose allocations never go back to CuPy's pool."""
    allocate = cupy().cuda.get_allocator()

    def allocate_and_keep(size: int) -> object:
        """Return `size` bytes from the previous allocator, and keep them for good."""
        keep(memory := allocate(size))
        return memory

    return cupy().cuda.using_allocator(allocate_and_keep)
