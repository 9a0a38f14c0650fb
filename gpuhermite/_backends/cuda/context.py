"""The GPU and stream of one call, and the caller's arrays on their way in and out.

`Placement`, which moves a call's arrays to its device and back, uses this to keep our kernels in
order with the caller's CuPy and PyTorch work.
"""

from contextlib import ExitStack
from types import TracebackType

import numpy as np

from ..._base.arrays import Array, Buffer, gpu_of, is_tensor
from . import graphs, tensors
from .device import Stream, cupy, current_gpu, on_stream
from .memory import pointer, upload


class CudaContext:
    """A context that makes a GPU current, with CuPy's stream or PyTorch's stream and allocator.

    Every device array belongs to its library's current stream on its GPU. Where that is not ours,
    ours waits for it before using the array, and it waits for ours at the end.
    *Our* GPU is number `gpu`. Our stream is PyTorch's current one if `for_torch`, or else CuPy's.
    """

    def __init__(self, gpu: int, for_torch: bool) -> None:
        self._gpu, self._for_torch = gpu, for_torch
        self._others: dict[tuple[int, int], Stream] = {}  # by GPU and handle
        self._stack: ExitStack | None = None
        # Temporaries in memory of other streams, which must not be freed before those wait for us.
        self._kept: list[object] = []

    def __enter__(self) -> None:
        cuda = cupy().cuda
        self._cupy_stream = self._stream = cuda.get_current_stream(self._gpu)
        with ExitStack() as stack:
            if current_gpu() != self._gpu:
                stack.enter_context(cuda.Device(self._gpu))
            if self._for_torch:  # whose allocator has a pool of its own for each graph
                self._stream = stack.enter_context(tensors.stream_and_allocator(self._gpu))
            elif graphs.is_capturing():
                stack.enter_context(graphs.keeping_allocations())
                graphs.keep(self._kept)
            self._stack = stack.pop_all()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            for (gpu, _), stream in self._others.items():
                _order(self._gpu, self._stream, gpu, stream)
        finally:
            self._kept = []
            if self._stack is not None:
                self._stack.close()

    def take(self, array: Array) -> Buffer:
        """Return an array as CuPy's on our GPU: a view if it is there already, or else a copy."""
        if isinstance(array, np.ndarray):
            return upload(array)
        gpu = gpu_of(array)
        assert gpu is not None
        view, stream = self._view(array), self._stream_of(gpu, is_tensor(array))
        if gpu == self._gpu:
            self._follow(gpu, stream)
            return view
        with cupy().cuda.Device(gpu), on_stream(stream):
            dense = cupy().ascontiguousarray(view).reshape(view.shape)
        self._follow(gpu, stream)
        copy = cupy().empty(dense.shape, dense.dtype)
        self._copy_between_gpus(dense, copy)
        self._kept.append(dense)
        return copy

    def give(self, result: Buffer, gpu: int, as_tensor: bool) -> Array:
        """Return a result on GPU `gpu`: as a PyTorch tensor if `as_tensor`, or else as CuPy's.

        It is copied unless it already lies on that GPU, in memory that this library allocated.
        """
        if gpu == self._gpu and not (as_tensor or self._for_torch):
            return result
        if gpu == self._gpu and as_tensor and (tensor := tensors.owner_of(result)) is not None:
            return tensor
        stream = self._stream_of(gpu, as_tensor)
        with cupy().cuda.Device(gpu), on_stream(stream):
            if as_tensor:
                given: Array = tensors.empty(result.shape, result.dtype, gpu)
            else:
                given = _empty_of_cupy(result.shape, result.dtype)
        self._follow(gpu, stream)
        self._copy_between_gpus(cupy().ascontiguousarray(result), self._view(given))
        return given

    def write_back(self, result: Buffer, output: Array) -> None:
        """Copy a result into a caller's device array that the kernels could not write to."""
        gpu, as_tensor = gpu_of(output), is_tensor(output)
        assert gpu is not None
        moved, stream = self.give(result, gpu, as_tensor), self._stream_of(gpu, as_tensor)
        _order(self._gpu, self._stream, gpu, stream)
        with cupy().cuda.Device(gpu), on_stream(stream):
            output[...] = moved
        self._kept.append(moved)
        self._follow(gpu, stream)

    def _view(self, array: Array) -> Buffer:
        """Return CuPy's view of a device array, and keep it alive until the context ends."""
        view = tensors.view_of(array) if is_tensor(array) else array
        self._kept.append(view)
        return view  # type: ignore[return-value]

    def _stream_of(self, gpu: int, of_torch: bool) -> Stream:
        """Return the stream that the caller has made current on a GPU, in PyTorch or in CuPy."""
        if gpu == self._gpu and of_torch == self._for_torch:
            return self._stream
        if of_torch:
            return tensors.current_stream(gpu)
        return self._cupy_stream if gpu == self._gpu else cupy().cuda.get_current_stream(gpu)

    def _follow(self, gpu: int, stream: Stream) -> None:
        """Make our stream wait for another now, and note that it must wait for ours at the end."""
        if stream is not self._stream and (gpu, stream.ptr) != (self._gpu, self._stream.ptr):
            _order(gpu, stream, self._gpu, self._stream)
            self._others[gpu, stream.ptr] = stream

    def _copy_between_gpus(self, source: Buffer, target: Buffer) -> None:
        """Queue a copy between two dense arrays, which may be on different GPUs."""
        if source.size:
            cupy().cuda.runtime.memcpyPeerAsync(
                pointer(target),
                gpu_of(target),
                pointer(source),
                gpu_of(source),
                source.nbytes,
                self._stream.ptr,
            )


def _empty_of_cupy(shape: tuple[int, ...], dtype: np.dtype) -> Buffer:
    """Return an uninitialised array on the current GPU, in memory of CuPy's own pool."""
    with cupy().cuda.using_allocator(cupy().get_default_memory_pool().malloc):
        return cupy().empty(shape, dtype)


def _order(first_gpu: int, first: Stream, second_gpu: int, second: Stream) -> None:
    """Make later work of the second stream wait for the earlier work of the first."""
    cuda = cupy().cuda
    if (first_gpu, first.ptr) == (second_gpu, second.ptr):
        return
    with cuda.Device(first_gpu):
        event = cuda.Event(disable_timing=True)
        event.record(first)
    with cuda.Device(second_gpu):
        second.wait_event(event)
