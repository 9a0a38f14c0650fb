"""GPUs, their streams and memory, and moving arrays to and from them."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from ..._base.arrays import Array, Buffer, is_tensor

_INSTALL = "install gpuhermite with its 'cuda12' or 'cuda13' extra, to match the NVIDIA driver"


def cupy() -> ModuleType:
    try:
        module = import_module("cupy")
    except ImportError as error:
        reason = "is not installed" if error.name == "cupy" else f"does not import ({error})"
        raise RuntimeError(f"CuPy {reason}: {_INSTALL}") from error
    if int(module.__version__.partition(".")[0]) < 14:
        raise RuntimeError(f"CuPy {module.__version__} is older than 14: {_INSTALL}")
    return module


def _count_gpus() -> int:
    runtime = cupy().cuda.runtime
    try:
        return runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        raise RuntimeError(
            f"CuPy finds no usable GPU ({error}): it needs an NVIDIA GPU and a current driver"
        ) from error


def describe_gpus() -> list[str]:
    """One line for each GPU. Raises a RuntimeError that says why if there is none."""
    gpus = [cupy().cuda.runtime.getDeviceProperties(gpu) for gpu in range(_count_gpus())]
    return [
        f"cuda:{number}, {gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, "
        f"{gpu['totalGlobalMem'] / 2**30:.0f} GiB, CuPy {cupy().__version__}"
        for number, gpu in enumerate(gpus)
    ]


def choose_gpu(device: str | None, home: int | None) -> int:
    """Plain "cuda" is the GPU that holds the input, or else the current one."""
    if home is not None and device in (None, "cuda"):
        return home
    try:
        count = _count_gpus()
    except RuntimeError as error:
        raise RuntimeError(f"device={device!r} is not available. {error}") from error
    if device is None or device == "cuda":
        return int(cupy().cuda.runtime.getDevice())
    gpu = int(device.partition(":")[2])
    if gpu >= count:
        raise ValueError(f"device={device!r} does not exist: the last GPU is cuda:{count - 1}")
    return gpu


class _StreamHandle:
    """The CUDA stream protocol, for PyTorch releases whose streams lack it."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self._stream.cuda_stream


@contextmanager
def current(gpu: int, torch_stream: bool) -> Iterator[None]:
    """Makes a GPU current, with CuPy's current stream on it, or else PyTorch's."""
    cuda = cupy().cuda
    with ExitStack() as stack:
        stack.enter_context(cuda.Device(gpu))
        if torch_stream:
            handle = _StreamHandle(sys.modules["torch"].cuda.current_stream(gpu))
            stack.enter_context(cuda.Stream.from_external(handle))
        yield


def to_device(array: Array) -> Buffer:
    """A CuPy array on the current GPU: a view if the data is there already."""
    if is_tensor(array):
        # Unlike asarray, DLPack orders the tensor's stream before ours.
        array = cupy().from_dlpack(array.resolve_conj().resolve_neg())
    return cupy().asarray(array)


def to_caller(result: Buffer, gpu: int, as_tensor: bool) -> Array:
    with cupy().cuda.Device(gpu):
        result = cupy().asarray(result)
        return sys.modules["torch"].from_dlpack(result) if as_tensor else result


def memory_limit() -> int | None:
    """The user's cap on the device memory that a call takes for itself."""
    limit = os.environ.get("GPUHERMITE_GPU_BYTES")
    if limit and not (limit.isdecimal() and int(limit)):
        raise ValueError(f"GPUHERMITE_GPU_BYTES must be a positive integer, not {limit!r}")
    return int(limit) if limit else None


def memory_budget() -> int:
    """The bytes of a host array's job that may be on the current GPU at once."""
    if limit := memory_limit():
        return limit // 2
    free = cupy().cuda.runtime.memGetInfo()[0] + cupy().get_default_memory_pool().free_bytes()
    return free // 2


def scratch_budget() -> int:
    """The bytes for jets or passes. Thicker slabs than this gain little, so no query is needed."""
    return (memory_limit() or 2 << 30) // 2
