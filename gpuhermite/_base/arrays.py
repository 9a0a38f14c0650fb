"""Helpers that let the package treat NumPy, CuPy, PyTorch and Dask arrays alike.

None of the last three libraries is imported here. If a caller passes one of their arrays, the
library is loaded already, so it is looked up in `sys.modules`.
"""

import math
import mmap
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

from . import tensors
from .masks import refuse_masked_samples

if TYPE_CHECKING:
    import dask.array
    import torch


class Array(Protocol):
    """A caller's array, from NumPy, CuPy, PyTorch or Dask."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    @property
    def ndim(self) -> int:
        """The number of axes."""

    @property
    def dtype(self) -> object:
        """The element type, in the library's own form. `dtype_of` gives NumPy's."""

    def __getitem__(self, index: Any, /) -> Any: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...


class Transposable(Protocol):
    """An array that has NumPy's `transpose`: one of NumPy, CuPy or Dask."""

    @property
    def ndim(self) -> int:
        """The number of axes."""

    def transpose(self, axes: tuple[int, ...], /) -> Self:
        """Return a view with the axes in this order."""


# An array of a back end. CuPy's have NumPy's interface, so they are annotated with NumPy's type.
Buffer: TypeAlias = np.ndarray
Shape: TypeAlias = tuple[int, ...]
# In a signature: the result is of the same kind of array as the argument.
Kind = TypeVar("Kind", bound=Array)

# A list that mixes tensors and numbers has an entry for each of up to 32 axes, and an offset.
_LONGEST_LIST_OF_AXES = 33


def is_instance_of(value: object, module: str, name: str) -> bool:
    """Tell whether a value is an instance of `module.name`, without importing the module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_cupy(value: object) -> TypeGuard[Buffer]:
    """Tell whether this is a CuPy array."""
    return is_instance_of(value, "cupy", "ndarray")


def is_tensor(value: object) -> "TypeGuard[torch.Tensor]":
    """Tell whether this is a PyTorch tensor."""
    return is_instance_of(value, "torch", "Tensor")


def needs_grad(value: object) -> bool:
    """Tell whether PyTorch wants derivatives with respect to a tensor, or to one in a list.

    Only the first `_LONGEST_LIST_OF_AXES` entries of a list or tuple are examined.
    """
    if isinstance(value, list | tuple):
        return "torch" in sys.modules and any(map(needs_grad, value[:_LONGEST_LIST_OF_AXES]))
    return is_tensor(value) and tensors.is_tracked(value)


def is_dask(value: object) -> "TypeGuard[dask.array.Array]":
    """Tell whether this is a Dask array."""
    return is_instance_of(value, "dask.array", "Array")


def is_array(value: object) -> TypeGuard[Array]:
    """Tell whether this is an array of NumPy, CuPy, PyTorch or Dask."""
    return isinstance(value, np.ndarray) or is_cupy(value) or is_tensor(value) or is_dask(value)


def is_foreign_array(value: object) -> TypeGuard[Array]:
    """Tell whether this is an array of another library, such as Zarr, h5py or xarray."""
    if is_array(value) or isinstance(value, type | np.dtype | np.generic):
        return False
    return hasattr(value, "shape") and hasattr(value, "dtype")


def is_memory_mapped(array: np.ndarray) -> bool:
    """Tell whether an array is a view of a file."""
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    return isinstance(owner, mmap.mmap)


def is_narrow_float(dtype: object) -> bool:
    """Tell whether this is a float type of PyTorch's that NumPy lacks, such as bfloat16."""
    return is_instance_of(dtype, "torch", "dtype") and (
        "float8" in str(dtype) or "bf" in str(dtype)
    )


def numpy_dtype(torch_dtype: object) -> np.dtype:
    """Return NumPy's type for one of PyTorch's, or float32 for a float that NumPy lacks."""
    name = str(torch_dtype).removeprefix("torch.")
    return np.dtype("float32" if is_narrow_float(torch_dtype) else name)


def dtype_of(array: Array) -> np.dtype:
    """Return the element type of any kind of array, as a NumPy type."""
    dtype = array.dtype
    return dtype if isinstance(dtype, np.dtype) else numpy_dtype(dtype)


def widened(array: Array) -> Array:
    """Return the array itself, or a float32 copy of a tensor whose type NumPy lacks."""
    return array.float() if is_tensor(array) and is_narrow_float(array.dtype) else array


def gpu_of(array: Array) -> int | None:
    """Return the number of the GPU that holds an array, or None for the host."""
    if type(array) is np.ndarray:
        return None
    if is_cupy(array):
        return int(array.device.id)  # type: ignore[attr-defined]
    return array.device.index if is_tensor(array) and array.is_cuda else None


def to_host(array: Array) -> np.ndarray:
    """Return any array as NumPy's, sharing its memory where that is possible.

    An array on a GPU is copied, a Dask array is computed, and a float type that NumPy lacks is
    converted to float32.
    """
    array = widened(array)
    if is_tensor(array):
        with tensors.outside_transforms():
            return tensors.values_of(array).numpy(force=True)
    if is_dask(array):
        array = array.compute()
        refuse_masked_samples(array, "chunk")
    return np.asarray(array.get() if is_cupy(array) else array)  # type: ignore[attr-defined]


def merged_view(array: Buffer, start: int, stop: int) -> Buffer | None:
    """Return a view with axes `start` to `stop - 1` merged, or None if that would take a copy."""
    if stop - start == 1:
        return array
    shape, strides = array.shape, array.strides
    if array.flags.c_contiguous:
        return array.reshape((*shape[:start], math.prod(shape[start:stop]), *shape[stop:]))
    step, size = None, 1
    for axis in reversed(range(start, stop)):
        if shape[axis] > 1:
            if step is not None and strides[axis] != step * size:
                return None
            step = strides[axis] if step is None else step
        size *= shape[axis]
    return array.reshape((*shape[:start], size, *shape[stop:]))


def permuted(array: Array, axes: Sequence[int]) -> Array:
    """Return a view of any kind of array with its axes in another order."""
    if is_tensor(array):
        return array.permute(*axes)
    return cast(Buffer, array).transpose(tuple(axes))


def first_axis_last(array: Buffer) -> Buffer:
    """Return a view with the first axis moved to the end, as from channels first to last."""
    return array.transpose((*range(1, array.ndim), 0))


def map_one_file(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two arrays are memory maps of one file, as far as NumPy knows."""
    if (one := _mapped_file(first)) is None or (other := _mapped_file(second)) is None:
        return False
    try:
        return Path(one).samefile(other)
    except OSError:  # a map outlives its file's name
        return one == other


def _mapped_file(array: np.ndarray) -> str | None:
    """Return the name of the file behind a view of an `np.memmap`, or None if there is none."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        if isinstance(owner, np.memmap) and owner.filename is not None:
            return owner.filename
        owner = owner.base
    return None
