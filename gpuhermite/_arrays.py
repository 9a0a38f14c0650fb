"""The kinds of array that come in: NumPy, CuPy, PyTorch and Dask.

None of the last three is imported here: an array of theirs shows that they are loaded already.
"""

import sys
from typing import Any

import numpy as np

from ._dtypes import check_dtype
from ._plan import Array


def _is_from(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_cupy(value: Any) -> bool:
    return _is_from(value, "cupy", "ndarray")


def is_tensor(value: Any) -> bool:
    return _is_from(value, "torch", "Tensor")


def is_dask(value: Any) -> bool:
    return _is_from(value, "dask.array", "Array")


def is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or is_cupy(value) or is_tensor(value) or is_dask(value)


def dtype_of(array: Array) -> np.dtype:
    dtype = array.dtype
    return dtype if isinstance(dtype, np.dtype) else np.dtype(str(dtype).removeprefix("torch."))


def gpu_of(array: Array) -> int | None:
    """The number of the GPU that holds an array, or None for the host."""
    if type(array) is np.ndarray:
        return None
    if is_cupy(array):
        return array.device.id
    return array.device.index if is_tensor(array) and array.is_cuda else None


def as_array(value: Any, name: str) -> Array:
    """Checks an argument. Arrays of the known kinds stay what and where they are."""
    if type(value) is not np.ndarray:
        if _is_from(getattr(value, "_meta", value), "numpy.ma", "MaskedArray"):
            raise TypeError(
                f"{name} is a masked array, and its mask would be lost: "
                f"fill it with NaN first, as in {name}.astype(float).filled(np.nan)"
            )
        if is_tensor(value):
            _check_tensor(value, name)
        elif is_dask(value):
            if np.isnan(value.shape).any():
                raise ValueError(f"{name} has chunks of unknown size: call compute_chunk_sizes()")
        elif not is_cupy(value):
            try:
                value = np.asarray(value)
            except ValueError as error:
                raise ValueError(f"{name} is not an array: {error}") from None
    check_dtype(dtype_of(value), name)
    return value


def _check_tensor(tensor: Any, name: str) -> None:
    if tensor.requires_grad:
        raise ValueError(
            f"{name} requires grad, but gpuhermite is not differentiable: pass {name}.detach()"
        )
    if tensor.device.type not in ("cpu", "cuda") or str(tensor.layout) != "torch.strided":
        raise ValueError(f"{name} must be a dense tensor on the CPU or a CUDA device")
    if not hasattr(np, str(tensor.dtype).removeprefix("torch.")):
        raise RuntimeError(f"{name}: data type {tensor.dtype} is not supported; use .float()")


def as_real_array(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if dtype_of(array).kind == "c":
        raise TypeError(f"Complex type not supported: {name} must be real")
    return array


def to_host(array: Array) -> np.ndarray:
    """A NumPy view of a host array, or a copy of any other."""
    if is_tensor(array):
        return array.numpy(force=True)
    return array.get() if is_cupy(array) else np.asarray(array)


def host_floats(value: Any, name: str) -> np.ndarray:
    """A small argument, such as a matrix, in float64."""
    if is_array(value):
        value = to_host(as_real_array(value, name))
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError(f"got {value!r}")
        return np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold real numbers: {error}") from None


def per_axis(value: Any, ndim: int, name: str) -> np.ndarray:
    """One number for each axis, from a number or a sequence."""
    numbers = host_floats(value, name)
    if numbers.ndim == 0:
        return np.full(ndim, numbers)
    if numbers.shape != (ndim,):
        raise RuntimeError(
            f"{name} must be a number, or have one for each of the {ndim} interpolated axes, "
            f"but its shape is {numbers.shape}"
        )
    return numbers


def precision_of(value: Any) -> float:
    """The relative rounding error that a matrix came with."""
    dtype = dtype_of(value) if is_array(value) else None
    return 2.0**-25 if dtype == np.float32 else 2.0**-52


def merged_view(array: Array, start: int, stop: int) -> Array | None:
    """Merges the axes from `start` to before `stop`, or returns None if that would take a copy."""
    if stop - start == 1:
        return array
    shape, strides = array.shape, array.strides
    step, size = None, 1
    for axis in reversed(range(start, stop)):
        if shape[axis] > 1:
            if step is not None and strides[axis] != step * size:
                return None
            step = strides[axis] if step is None else step
        size *= shape[axis]
    return array.reshape((*shape[:start], size, *shape[stop:]))
