"""A cache of small host arrays on the GPU, so that a repeated call uploads no table again."""

import hashlib
from collections.abc import Hashable, Iterable
from functools import cache

import numpy as np

from ..._base.arrays import Buffer
from . import graphs
from .device import Stream, cupy, current_gpu, on_stream

_MOST_BYTES, _MOST_ARRAYS = 64 << 20, 4096

_uploaded: dict[tuple[int, Hashable], Buffer] = {}


@cache
def _upload_stream(gpu: int) -> Stream:
    """Return the stream that copies constants to a GPU, which must be the current one."""
    return cupy().cuda.Stream(non_blocking=True)


def upload(array: np.ndarray) -> Buffer:
    """Return a copy of the array on the current GPU, which all equal arrays share.

    The copy is complete on return, so any stream may read it. Nothing may write to it.
    """
    array, gpu = np.ascontiguousarray(array), current_gpu()
    key = gpu, (array.shape, array.dtype, hashlib.blake2b(array.data).digest())
    if (copy := _uploaded.get(key)) is None:
        # A stream of our own waits for the copy alone, and not for the caller's work.
        pool = cupy().get_default_memory_pool()
        with on_stream(stream := _upload_stream(gpu)), cupy().cuda.using_allocator(pool.malloc):
            copy = cupy().empty(array.shape, array.dtype)
            copy.set(array, stream)
            stream.synchronize()
        _uploaded[key] = copy
    keep_if_capturing([copy])
    return copy


def keep_if_capturing(arrays: Iterable[Buffer]) -> None:
    """Keep these arrays alive for good if the current stream is capturing a CUDA graph."""
    if graphs.is_capturing():
        for array in arrays:
            graphs.keep(array)


def make_room() -> bool:
    """Empty the cache if it has grown too large, and return whether it was emptied.

    It is never emptied during the capture of a CUDA graph.
    """
    held = list(_uploaded.values())
    crowded = len(held) > _MOST_ARRAYS or sum(array.nbytes for array in held) > _MOST_BYTES
    if not crowded or graphs.is_capturing():
        return False
    for gpu in {gpu for gpu, _ in list(_uploaded)}:
        cupy().cuda.Device(gpu).synchronize()  # queued kernels may still read them
    _uploaded.clear()
    return True
