"""Checks and conversions of the arguments that are arrays or short lists of numbers.

The *known kinds* of array are NumPy's, CuPy's, PyTorch's and Dask's. Each function takes the
argument's `name` for its error messages, and refuses gradients unless it is `differentiable`.
"""

import math
import sys
from collections import UserList, deque
from collections.abc import Iterator, KeysView, Sequence, ValuesView
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import tensors
from .._base.arrays import (
    Array,
    dtype_of,
    gpu_of,
    is_array,
    is_cupy,
    is_dask,
    is_instance_of,
    is_narrow_float,
    is_tensor,
    needs_grad,
    to_host,
)
from .._base.dtypes import check_dtype
from .._base.masks import refuse_masked_kind, refuse_masked_samples
from .options import MAX_AXES

if TYPE_CHECKING:
    import torch

Data: TypeAlias = Array | ArrayLike


_NUMBER_TYPES = frozenset({int, float})


def as_array(value: Data, name: str, differentiable: bool = False) -> Array:
    """Check an argument, and return it as an array. A known kind stays what and where it is."""
    array = value if type(value) is np.ndarray else _as_known_kind(value, name)
    if not differentiable and needs_grad(array):
        raise ValueError(
            f"{name} requires grad or has a tangent, but gradients by it are not built for "
            f"this function: pass {name}.detach()"
        )
    check_dtype(dtype_of(array), name)
    return array


def unwrapped(value: Data) -> Data:
    """Return the array within an xarray, an iterator's entries as a list, or else the value."""
    if isinstance(value, Iterator | ValuesView | KeysView | deque | UserList):
        return list(value)
    if is_instance_of(value, "xarray", "DataArray") or is_instance_of(value, "xarray", "Variable"):
        return value.data  # type: ignore[union-attr]
    return value


def _to_numpy(value: Data, name: str) -> np.ndarray:
    """Return a NumPy array, or raise if it would be masked, as a netCDF variable's can be."""
    if is_dask(value):
        return to_host(value)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, np.ndarray}:
        # NumPy would convert each entry itself, and drop the mask that it then has.
        return np.asarray([e if np.isscalar(e) else _to_numpy(unwrapped(e), name) for e in value])
    array = np.asanyarray(value)
    refuse_masked_samples(array, name)
    return np.asarray(array)


def _as_known_kind(value: Data, name: str) -> Array:
    """Return a tensor, CuPy or Dask array as it is, and anything else converted to an array."""
    value = unwrapped(value)
    refuse_masked_kind(value, name)
    if is_tensor(value):
        _check_tensor(value, name)
        return value
    if is_dask(value):
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has chunks of unknown size: call compute_chunk_sizes()")
        return value
    if isinstance(value, list | tuple) and _holds_device_array(value):
        return _stacked([as_array(entry, name, differentiable=True) for entry in value], name)
    try:
        return value if is_cupy(value) else _to_numpy(value, name)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None


def _stays_its_kind(entry: object) -> bool:
    """Return whether this array is on a GPU or has gradients, which NumPy could not keep."""
    return is_array(entry) and (gpu_of(entry) is not None or needs_grad(entry))


def _holds_device_array(entries: Sequence[object]) -> bool:
    """Return whether nested lists hold an array that is on a GPU or has gradients."""
    if "cupy" not in sys.modules and "torch" not in sys.modules:
        return False
    # Long lists are of plain numbers, or of one kind of array.
    return any(
        _holds_device_array(entry) if isinstance(entry, list | tuple) else _stays_its_kind(entry)
        for entry in (entries if len(entries) <= MAX_AXES else entries[:1])
    )


def _stacked(entries: list[Array], name: str) -> Array:
    """Return the entries stacked, in the kind and on the device of one of them.

    That one is the first that is on a GPU or has gradients.
    """
    if len({tuple(entry.shape) for entry in entries}) > 1:
        raise ValueError(f"{name} is not an array: its entries differ in shape")
    first = next(entry for entry in entries if _stays_its_kind(entry))
    if is_tensor(first):
        torch = sys.modules["torch"]
        return torch.stack([torch.as_tensor(entry, device=first.device) for entry in entries])
    with first.device:  # type: ignore[attr-defined]
        return np.stack([np.asarray(entry, like=first) for entry in entries])  # type: ignore[call-overload]


def _check_tensor(tensor: "torch.Tensor", name: str) -> None:
    """Raise if a tensor's device, layout, type or tracing state is one that we cannot serve."""
    if tensor.device.type not in ("cpu", "cuda") or str(tensor.layout) != "torch.strided":
        raise ValueError(f"{name} must be a dense tensor on the CPU or a CUDA device")
    if not (hasattr(np, str(tensor.dtype).removeprefix("torch.")) or is_narrow_float(tensor.dtype)):
        raise RuntimeError(f"{name}: data type {tensor.dtype} is not supported; use .float()")
    # Functions that support vmap and functionalize have unwrapped such tensors by now. Any other
    # function would ignore the batch or the pending changes that the wrapper stands for.
    if tensors.is_mapped(tensor) or tensors.is_functionalized(tensor):
        raise RuntimeError(f"{name} cannot come from vmap or functionalize here: loop outside it")
    if tensors.is_being_recorded(tensor):
        raise RuntimeError(
            f"{name} cannot be traced or exported here: the program would hold today's result"
        )


def as_real_array(value: Data, name: str, differentiable: bool = False) -> Array:
    """Return `as_array` of an argument, or raise TypeError if it is complex."""
    array = as_array(value, name, differentiable)
    if dtype_of(array).kind == "c":
        raise TypeError(f"Complex type not supported: {name} must be real")
    return array


def _is_plainly_real(value: object) -> bool:
    """Return whether this is a Python number, a tuple of such, or a NumPy array of float64."""
    if type(value) is np.ndarray:
        return value.dtype == np.float64
    return _NUMBER_TYPES.issuperset(map(type, value if type(value) is tuple else (value,)))


def host_floats(value: Data, name: str, differentiable: bool = False) -> np.ndarray:
    """Return a small argument, such as a matrix, as a NumPy array of float64."""
    if _is_plainly_real(value):
        return np.asarray(value, np.float64)
    value = unwrapped(value)
    if is_array(value) or (isinstance(value, list | tuple) and _holds_device_array(value)):
        value = to_host(as_real_array(value, name, differentiable))
    else:
        refuse_masked_samples(value, name)
    try:
        if np.iscomplexobj(_to_numpy(value, name)) or value is None:
            raise TypeError(f"got {value!r}")
        return np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold real numbers: {error}") from None


def per_axis(value: Data, ndim: int, name: str, differentiable: bool = False) -> np.ndarray:
    """Return one float64 for each axis, from a number or a sequence."""
    numbers = host_floats(value, name, differentiable)
    if numbers.ndim == 0:
        return np.full(ndim, numbers)
    if numbers.shape != (ndim,):
        raise RuntimeError(
            f"{name} must be a number, or have one for each of the {ndim} interpolated axes, "
            f"but its shape is {numbers.shape}"
        )
    return numbers


def epsilon_of(value: Data) -> float:
    """Return the machine epsilon of the value's float type, and at least that of float64.

    A list or tuple is judged by its first entry.
    """
    value = unwrapped(value)
    if isinstance(value, list | tuple) and value:
        return epsilon_of(value[0])
    dtype = dtype_of(value) if is_array(value) else getattr(value, "dtype", None)
    is_float = isinstance(dtype, np.dtype) and dtype.kind == "f"
    return max(float(np.finfo(dtype).eps) if is_float else 0.0, math.ulp(1.0))


def precision_of(value: Data) -> float:
    """Return the relative rounding error to assume for the entries of a matrix.

    It is that of float32 for an array of that type, and that of float64 for anything else.
    """
    dtype = dtype_of(value) if is_array(value) else None
    return 2.0**-25 if dtype == np.float32 else 2.0**-52
