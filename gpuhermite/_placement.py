"""Where a call runs, and how its arrays get there and back."""

import sys
from types import TracebackType
from typing import Any, Self

import numpy as np

from ._arrays import as_array, dtype_of, gpu_of, is_array, is_tensor, to_host
from ._cpu import CpuBackend
from ._dtypes import native, output_dtype
from ._plan import Array, Backend


class Placement:
    """A context in which the back end's device and stream are current.

    Results return to where `like` lives, as its kind of array.
    """

    def __init__(self, like: Array, device: str | None, workers: int | None) -> None:
        self._as_tensor = type(like) is not np.ndarray and is_tensor(like)
        self.home = self.gpu = gpu_of(like)
        self._on_torch_stream = self._as_tensor and self.home is not None
        self._cuda: Any = None
        if device == "cpu":
            self.gpu = None
        if self.home is not None or device not in (None, "cpu"):
            from . import _cuda

            self._cuda = _cuda
            if device not in (None, "cpu"):
                self.gpu = _cuda.choose_gpu(device, self.home)
        self.backend: Backend = (
            CpuBackend(workers) if self.gpu is None else self._cuda.CudaBackend()
        )

    def __enter__(self) -> Self:
        if self.gpu is not None:
            self._context = self._cuda.current(self.gpu, self._on_torch_stream)
            self._context.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self.gpu is not None:
            self._context.__exit__(kind, error, traceback)

    def take(self, array: Array) -> Array:
        """The back end's view of an array, or a copy where the kernels cannot read it."""
        if self.gpu is not None and gpu_of(array) is not None:
            return self._cuda.to_device(array)
        if type(array) is not np.ndarray:
            array = to_host(array)
        if not (array.dtype.isnative and array.flags.aligned):
            array = array.astype(native(array.dtype))
        return array if self.gpu is None else self._cuda.to_device(array)

    def give(self, result: Array) -> Array:
        """A result of the back end, as the caller's kind of array."""
        if self.home is None:
            result = result if self.gpu is None else result.get()
            return sys.modules["torch"].from_numpy(result) if self._as_tensor else result
        return self._cuda.to_caller(result, self.home, self._as_tensor)

    def writable_view(self, output: Array) -> Array | None:
        """The back end's view of a caller's array, if the kernels can write to it."""
        if gpu_of(output) != self.gpu or (is_tensor(output) and _is_lazy(output)):
            return None
        if self.gpu is not None and is_tensor(output) and not self._on_torch_stream:
            return None  # a copy by PyTorch keeps the write in order with its stream
        if isinstance(output, np.ndarray) and not (output.dtype.isnative and output.flags.aligned):
            return None
        return self.take(output)

    def copy_into(self, output: Array, result: Array) -> None:
        gpu = gpu_of(output)
        if gpu is None:
            result = to_host(result)
            output[...] = sys.modules["torch"].from_numpy(result) if is_tensor(output) else result
        else:
            from ._cuda import to_caller

            output[...] = to_caller(result, gpu, is_tensor(output))


def _is_lazy(tensor: Any) -> bool:
    return bool(tensor.is_conj() or tensor.is_neg())


class Destination:
    """The `output` argument: None, a type, or an array to fill."""

    def __init__(self, output: Any, shape: tuple[int, ...], input_dtype: np.dtype) -> None:
        self.shape = shape
        self.given = output if output is not None and is_array(output) else None
        if self.given is None:
            self.dtype = output_dtype(output, input_dtype)
            return
        self.dtype = dtype_of(as_array(output, "output"))
        if tuple(output.shape) != shape:
            raise RuntimeError(
                f"output shape not correct: it is {tuple(output.shape)}, and must be {shape}"
            )
        if input_dtype.kind == "c" and self.dtype.kind != "c":
            raise RuntimeError("output must have complex dtype, as the input has")
        if isinstance(output, np.ndarray) and not output.flags.writeable:
            raise ValueError("output array is read-only")
        if hasattr(output, "dask"):
            raise TypeError("output cannot be a Dask array: pass a data type")

    def open(self, placement: Placement, inputs: tuple[Array, ...]) -> Array:
        """An array for the back end to write, which overlaps none of its `inputs`."""
        self._copies = self.given is not None
        if self._copies:
            view = placement.writable_view(self.given)
            overlaps = placement.backend.xp.may_share_memory
            if view is not None and not any(x is not None and overlaps(view, x) for x in inputs):
                self._copies = False
                return view
        return placement.backend.empty(self.shape, native(self.dtype))

    def close(self, placement: Placement, written: Array) -> Array:
        if self.given is None:
            result = placement.give(written)
            swaps = not self.dtype.isnative and isinstance(result, np.ndarray)
            return result.astype(self.dtype) if swaps else result
        if self._copies:
            placement.copy_into(self.given, written)
        return self.given
