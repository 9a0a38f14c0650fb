"""The `output` argument: None, a type, or an array to fill."""

from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array, Shape, dtype_of, is_array, is_dask
from .._base.dtypes import check_dtype, native
from .._base.errors import warn
from .arrays import as_array

OutputArgument: TypeAlias = Array | DTypeLike | None


class Output(NamedTuple):
    shape: Shape  # with the channel axes
    dtype: np.dtype
    given: Array | None = None


def parse_output(output: OutputArgument, shape: Shape, input_dtype: np.dtype) -> Output:
    if output is None or not is_array(output):
        return Output(shape, output_dtype(cast(DTypeLike, output), input_dtype))
    dtype = dtype_of(as_array(output, "output"))
    if tuple(output.shape) != shape:
        raise RuntimeError(
            f"output shape not correct: it is {tuple(output.shape)}, and must be {shape}"
        )
    if input_dtype.kind == "c" and dtype.kind != "c":
        raise RuntimeError("output must have complex dtype, as the input has")
    if isinstance(output, np.ndarray) and not output.flags.writeable:
        raise ValueError("output array is read-only")
    if is_dask(output):
        raise TypeError("output cannot be a Dask array: pass a data type")
    return Output(shape, dtype, output)


def output_dtype(output: DTypeLike | None, input_dtype: np.dtype) -> np.dtype:
    """The result's type where the `output` argument is None or names a type."""
    if output is None:
        return native(input_dtype)
    try:
        dtype = np.dtype(output)
    except TypeError:
        raise TypeError(f"output must be an array or a data type, not {output!r}") from None
    check_dtype(dtype, "output")
    if input_dtype.kind == "c" and dtype.kind != "c":
        if isinstance(output, str):
            raise RuntimeError("output must have complex dtype, as the input has")
        warn("promoting specified output dtype to complex")
        return np.promote_types(dtype, np.complex64)
    return dtype
