"""Checks of the `output` argument, which is None, a type, or an array to fill."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import (
    Array,
    Shape,
    dtype_of,
    is_array,
    is_dask,
    is_foreign_array,
    is_instance_of,
    is_narrow_float,
    is_tensor,
    numpy_dtype,
)
from .._base.dtypes import FLOAT32, check_dtype, native
from .._base.errors import warn
from .._base.masks import refuse_masked_kind
from .arrays import as_array, unwrapped

if TYPE_CHECKING:
    import torch

OutputArgument: TypeAlias = "Array | DTypeLike | torch.dtype | None"


class Output(NamedTuple):
    """The shape and type of a call's result, and the caller's array for it if one was given."""

    shape: Shape  # with the channel axes
    dtype: np.dtype
    given: Array | None = None
    # What was asked for, if that is bfloat16 or the like. The work is then done in float32.
    narrow: "torch.dtype | torch.Tensor | None" = None

    def narrowed(self, result: Array) -> Array:
        """Return a float32 result in the narrow type that was asked for, and any other as it is."""
        if self.narrow is None:
            return result
        tensor = sys.modules["torch"].as_tensor(result)
        return self.narrow.copy_(tensor) if is_tensor(self.narrow) else tensor.to(self.narrow)


def is_output_array(output: object) -> TypeGuard[Array]:
    """Tell whether the argument is an array to fill, of any library."""
    return is_array(output) or is_foreign_array(output)


def parse_output(output: OutputArgument, shape: Shape, input: Array) -> Output:
    """Check the argument for a result of this shape, and return it as an `Output`."""
    input_dtype = dtype_of(input)
    if output is None and type(input) is np.ndarray:
        return Output(shape, native(input_dtype))
    if not is_output_array(output):
        wanted: Any = input.dtype if output is None else output
        if not is_narrow_float(wanted):
            return Output(shape, output_dtype(cast(DTypeLike, output), input_dtype))
        if not is_tensor(input) or input_dtype.kind == "c":
            raise TypeError(f"output can be {wanted} only where the input is a real tensor")
        return Output(shape, numpy_dtype(wanted), narrow=wanted)
    dtype = dtype_of(as_array(output, "output")) if is_array(output) else _foreign_dtype(output)
    if tuple(output.shape) != shape:
        raise RuntimeError(
            f"output shape not correct: it is {tuple(output.shape)}, and must be {shape}"
        )
    if input_dtype.kind == "c" and dtype.kind != "c":
        raise RuntimeError("output must have complex dtype, as the input has")
    if isinstance(output, np.ndarray) and not output.flags.writeable:
        raise ValueError("output array is read-only")
    if _repeats_elements(output):
        raise ValueError(
            "output is broadcast or windowed, so that several of its elements share one address"
        )
    if is_dask(output):
        raise TypeError("output cannot be a Dask array: pass a data type")
    if is_tensor(output) and is_narrow_float(output.dtype):
        return Output(shape, dtype, narrow=output)
    return Output(shape, dtype, output)


def _foreign_dtype(output: Array) -> np.dtype:
    """Check an array of another library, which is filled by assignment, and return its type."""
    if not (hasattr(output, "__setitem__") and isinstance(output.dtype, np.dtype)):
        raise TypeError(
            f"output is a {type(output).__name__}, which cannot be written: pass a NumPy array"
        )
    refuse_masked_kind(unwrapped(output), "output")
    check_dtype(output.dtype, "output")
    return output.dtype


def _repeats_elements(output: Array) -> bool:
    """Tell whether elements may share an address, as in a broadcast or windowed array.

    That is assumed if an axis's stride is no larger than the span of the axes of smaller strides.
    """
    array = unwrapped(output)
    strides = array.stride() if is_tensor(array) else getattr(array, "strides", ())
    reach = 0
    for step, length in sorted(zip(map(abs, strides), output.shape, strict=False)):
        if length > 1 and step <= reach:
            return 0 not in output.shape
        reach += step * (length - 1)
    return False


def output_dtype(output: DTypeLike | None, input_dtype: np.dtype) -> np.dtype:
    """Return the result's type, where the `output` argument is None or names a type."""
    if output is None:
        return native(input_dtype)
    if is_foreign_array(output):  # NumPy would take its type, and it would stay unwritten
        raise TypeError(f"output must be a data type here, not a {type(output).__name__}")
    try:
        dtype = (
            numpy_dtype(output) if is_instance_of(output, "torch", "dtype") else np.dtype(output)
        )
    except TypeError:
        raise TypeError(f"output must be an array or a data type, not {output!r}") from None
    check_dtype(dtype, "output")
    if input_dtype.kind == "c" and dtype.kind != "c":
        if isinstance(output, str):
            raise RuntimeError("output must have complex dtype, as the input has")
        warn("promoting specified output dtype to complex")
        return np.promote_types(dtype, np.complex64)
    return dtype


def parse_dtype(dtype: DTypeLike | None) -> np.dtype | None:
    """Check the argument `dtype`, and return it as NumPy's type. None stays None."""
    try:
        return None if dtype is None else output_dtype(dtype, FLOAT32)
    except (TypeError, RuntimeError) as error:
        raise type(error)(f"dtype must be a type such as int16 or float32, not {dtype!r}") from None
