"""Choosing the back end for a call, and moving the caller's arrays to it and back.

Every function that runs a kernel does so within a `Placement`.
"""

import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from importlib import import_module
from types import ModuleType, TracebackType
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .._arguments.options import Compute
from .._arguments.output import Output
from .._base.arrays import Array, Buffer, gpu_of, is_array, is_tensor, to_host, widened
from .._base.dtypes import native
from .cpu import CpuBackend
from .interface import Backend

if TYPE_CHECKING:
    from torch import Tensor

    from .cuda import CudaContext


@cache
def _cuda() -> ModuleType:
    """Return the CUDA back end's package. Loading it late keeps `import gpuhermite` quick."""
    return import_module(".cuda", __package__)


class Placement:
    """A context that chooses a back end, and makes its device and stream current.

    Results return to where `like` lives, as its kind of array. `home` is the GPU that holds `like`,
    and `gpu` is the one that computes. Each is None for the host.
    """

    def __init__(self, like: Array, compute: Compute) -> None:
        self._as_tensor = type(like) is not np.ndarray and is_tensor(like)
        self._like = like
        self.home = self.gpu = gpu_of(like)
        self._cuda: CudaContext | None = None
        self.backend: Backend
        if compute.device == "cpu" or (compute.device is None and self.home is None):
            self.gpu, self.backend = None, CpuBackend(compute.workers)
            return
        self.gpu = _cuda().choose_gpu(compute.device, self.home)
        self.backend = _cuda().CudaBackend()
        self._cuda = _cuda().CudaContext(self.gpu, self._as_tensor and self.home is not None)

    def __enter__(self) -> Self:
        if self._cuda is not None:
            self._cuda.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._cuda is not None:
            self._cuda.__exit__(kind, error, traceback)

    def take(self, array: Array) -> Buffer:
        """Return the back end's view of an array, or a copy where the kernels cannot read it."""
        if self._cuda is None:
            return _readable_on_host(array)
        return self._cuda.take(
            _readable_on_host(array) if gpu_of(array) is None else widened(array)
        )

    def give(self, result: Buffer) -> Array:
        """Return a result of the back end as the caller's kind of array, on the caller's device."""
        if self.home is None:
            return _on_host(result, self._as_tensor)
        if self._cuda is not None:
            return self._cuda.give(result, self.home, self._as_tensor)
        if self._as_tensor:  # which needs no CuPy
            return sys.modules["torch"].from_numpy(result).to(self._like.device)  # type: ignore[attr-defined]
        context = _cuda().CudaContext(self.home, for_torch=False)
        with context:
            return context.give(context.take(result), self.home, as_tensor=False)

    def open(self, output: Output, inputs: Iterable[Buffer]) -> "Opened":
        """Return a record whose `buffer` is for the back end to write, and overlaps no input.

        The buffer is the caller's own output array if possible. Pass the record to `close` later.
        """
        view = None if output.given is None else self._writable_view(output.given)
        if view is not None and not any(self.backend.may_overlap(view, each) for each in inputs):
            return Opened(output, view, in_place=True)
        return Opened(output, self.backend.empty(output.shape, native(output.dtype)), False)

    def close(self, opened: "Opened") -> Array:
        """Return what the back end has written as the caller's result."""
        output, given = opened.output, opened.output.given
        if given is None:
            result = self.give(opened.buffer)
            if isinstance(result, np.ndarray) and not output.dtype.isnative:
                return result.astype(output.dtype)
            return result
        if not opened.in_place:
            self._write_back(opened.buffer, given)
        elif not output.dtype.isnative:
            opened.buffer.byteswap(inplace=True)
        if is_tensor(given) and not given.is_inference():
            # So that autograd notices, if it has saved the values that were there.
            sys.modules["torch"].autograd.graph.increment_version(given)
        return given

    def _write_back(self, result: Buffer, output: Array) -> None:
        """Copy a result into a caller's array that the kernels could not write to directly."""
        if not is_array(output):
            _assign(to_host(result), output)
        elif (gpu := gpu_of(output)) is None:
            output[...] = _on_host(result, is_tensor(output))
        elif self._cuda is not None:
            self._cuda.write_back(result, output)
        elif is_tensor(output):
            output.copy_(sys.modules["torch"].from_numpy(result))
        else:
            context = _cuda().CudaContext(gpu, for_torch=False)
            with context:
                context.write_back(context.take(result), output)

    def _writable_view(self, output: Array) -> Buffer | None:
        """Return the back end's view of a caller's array, or None if kernels cannot write there."""
        if not is_array(output) or gpu_of(output) != self.gpu:
            return None
        if is_tensor(output) and (output.is_conj() or output.is_neg()):
            return None
        if isinstance(output, np.ndarray):
            # `close` swaps the bytes where they lie, if they need it.
            return np.asarray(output).view(native(output.dtype)) if output.flags.aligned else None
        return self.take(output)


class Opened(NamedTuple):
    """An output that the caller asked for, with the buffer that the back end writes for it."""

    output: Output
    buffer: Buffer
    in_place: bool  # the buffer is the caller's own array


def _readable_on_host(array: Array) -> np.ndarray:
    """Return an array as NumPy's, aligned and in native byte order. It copies only if it must."""
    host = array if type(array) is np.ndarray else to_host(array)
    return host if host.dtype.isnative and host.flags.aligned else host.astype(native(host.dtype))


def _assign(result: np.ndarray, output: Array) -> None:
    """Copy a result into an array of another library, such as Zarr or h5py."""
    try:
        output[(slice(None),) * result.ndim if result.ndim > 1 else slice(None)] = result
    except (TypeError, ValueError, OSError) as error:
        raise ValueError(
            f"output, a {type(output).__name__}, cannot be written: {error}"
        ) from error


def _on_host(result: Buffer, as_tensor: bool) -> Array:
    """Return a result in host memory, as a tensor or a NumPy array."""
    host = to_host(result)
    return sys.modules["torch"].from_numpy(host) if as_tensor else host


def repeated_on_gpu(
    key: Hashable, tensors: Sequence["Tensor"], run: Callable[[], tuple["Tensor", ...]]
) -> tuple["Tensor", ...]:
    """Return `run()`. For tensors on one GPU, later calls with this key replay its launches.

    `tensors` are the inputs that `run` reads. `key` must hold all else that affects its launches.
    """
    gpu = gpu_of(tensors[0])
    if gpu is None or any(gpu_of(each) != gpu for each in tensors[1:]):
        return run()
    return _cuda().repeated(key, tensors, run)
