"""Small host arrays, such as tables, kept on the GPU so that a repeated call uploads nothing."""

import hashlib
from collections.abc import Hashable, Iterable
from functools import cache

import numpy as np

from ..._base.arrays import Buffer
from .device import Stream, cupy, current_gpu
from .memory import pointer

_MOST_BYTES, _MOST_ARRAYS = 64 << 20, 4096

_uploaded: dict[tuple[int, Hashable], Buffer] = {}
# A CUDA graph holds bare pointers, and does not say when it is gone.
_captured: dict[int, Buffer] = {}


@cache
def _upload_stream(gpu: int) -> Stream:
    return cupy().cuda.Stream(non_blocking=True)


def upload(array: np.ndarray) -> Buffer:
    """The copy is complete on return, so any stream may read it. Nothing may write to it."""
    array, gpu = np.ascontiguousarray(array), current_gpu()
    key = gpu, (array.shape, array.dtype, hashlib.blake2b(array.data).digest())
    if (copy := _uploaded.get(key)) is None:
        # A stream of our own waits for the copy alone, and not for the caller's work.
        pool = cupy().get_default_memory_pool()
        with _upload_stream(gpu) as stream, cupy().cuda.using_allocator(pool.malloc):
            copy = cupy().empty(array.shape, array.dtype)
            copy.set(array, stream)
            stream.synchronize()
        _uploaded[key] = copy
    keep_if_capturing([copy])
    return copy


def keep_if_capturing(arrays: Iterable[Buffer]) -> None:
    if cupy().cuda.get_current_stream().is_capturing():
        _captured.update((pointer(array), array) for array in arrays)


def make_room() -> bool:
    """Drops all arrays if there are too many, and says whether it did."""
    held = list(_uploaded.values())
    crowded = len(held) > _MOST_ARRAYS or sum(array.nbytes for array in held) > _MOST_BYTES
    if not crowded or cupy().cuda.get_current_stream().is_capturing():
        return False
    for gpu in {gpu for gpu, _ in list(_uploaded)}:
        cupy().cuda.Device(gpu).synchronize()  # queued kernels may still read them
    _uploaded.clear()
    return True
