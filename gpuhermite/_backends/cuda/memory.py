"""The addresses of device arrays, and copies of host arrays to the GPU."""

import numpy as np

from ..._base.arrays import Buffer
from . import graphs
from .device import cupy

_PAGEABLE = 0  # cudaMemoryTypeUnregistered: ordinary host memory, which is not page-locked


def pointer(array: Buffer | None) -> int:
    """Return the address of a device array's first element, or 0 for None."""
    return 0 if array is None else array.data.ptr  # type: ignore[attr-defined]


def byte_range(array: Buffer) -> tuple[int, int]:
    """Return the lowest address of an array's bytes, and the one just past its highest."""
    if not array.size:
        return 0, 0
    spans = [(n - 1) * stride for n, stride in zip(array.shape, array.strides, strict=True)]
    low = pointer(array) + sum(span for span in spans if span < 0)
    return low, low + sum(map(abs, spans)) + array.itemsize


def overlaps(first: Buffer, second: Buffer) -> bool:
    """Tell whether the address ranges of two arrays overlap.

    `cupy.may_share_memory` misses views that CuPy did not make, such as those of a PyTorch tensor.
    """
    (low, high), (other_low, other_high) = byte_range(first), byte_range(second)
    return low < other_high and other_low < high


def upload(host: np.ndarray) -> Buffer:
    """Return a copy of a host array on the GPU, with its axes in the same order in memory.

    Unlike `cupy.asarray`, this keeps no page-locked copy.
    """
    order = np.argsort(np.negative(np.abs(host.strides)), kind="stable")
    dense = np.asarray(host.transpose(order), order="C")
    array = cupy().empty(dense.shape, dense.dtype)
    if dense.size:
        array.set(dense)
        _finish_copy_from(dense)
    return array.transpose(np.argsort(order).tolist())


def _finish_copy_from(host: np.ndarray) -> None:
    """Make sure that a copy to the GPU can still read its host array.

    CUDA has read ordinary memory by the time the call returns, but reads page-locked memory only
    when the stream gets there, so this waits for that. A CUDA graph that is being captured reads
    the array at each replay, so the array is then kept alive for good.
    """
    cuda = cupy().cuda
    if graphs.is_capturing():
        graphs.keep(host)
    elif cuda.runtime.pointerGetAttributes(host.ctypes.data).type != _PAGEABLE:
        cuda.get_current_stream().synchronize()
