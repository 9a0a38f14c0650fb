"""The few steps that differ between NumPy, CuPy and PyTorch, which are the kinds of array.

The other modules of `fields` can then be plain arithmetic.
"""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import cast

import numpy as np

from .._base.arrays import Array, Buffer, gpu_of, is_cupy, is_tensor, to_host


def concatenated(arrays: Sequence[Buffer], axis: int = 0) -> Buffer:
    """Join arrays of one kind along an axis."""
    join = sys.modules["torch"].cat if is_tensor(arrays[0]) else np.concatenate
    return join(list(arrays), axis)


def stacked(arrays: Sequence[Buffer]) -> Buffer:
    """Join arrays of one kind along a new first axis."""
    return concatenated([array[None] for array in arrays])


def with_type(array: Array, dtype: object) -> Buffer:
    """Return an array in a type of NumPy's, or for a tensor also of PyTorch's."""
    if not is_tensor(array):
        return cast(Buffer, array).astype(cast(np.dtype, dtype), copy=False)
    torch = sys.modules["torch"]
    return array.to(getattr(torch, dtype.name) if isinstance(dtype, np.dtype) else dtype)  # type: ignore[return-value, arg-type]


def zeros_like(array: Array, shape: tuple[int, ...]) -> Buffer:
    """Return zeros of another shape, in this array's kind, type and place."""
    if is_tensor(array):
        return cast(Buffer, array.new_zeros(shape))
    return np.zeros_like(array, shape=shape)


def of_the_kind_of(like: Array, array: Array) -> Array:
    """Return an array as the same kind as another, and on its device."""
    if is_tensor(like):
        torch = sys.modules["torch"]
        if is_cupy(array):
            array = torch.from_dlpack(array)
        return (array if is_tensor(array) else torch.tensor(np.array(array))).to(like.device)
    if not is_cupy(like):
        return to_host(array)
    is_there = is_cupy(array) and gpu_of(array) == gpu_of(like)
    return array if is_there else np.asarray(to_host(array), like=like)


def on_device_of(array: Array) -> AbstractContextManager[object]:
    """Return a context in which CuPy's arithmetic runs on the GPU that holds an array."""
    return cast(AbstractContextManager[object], array.device) if is_cupy(array) else nullcontext()
