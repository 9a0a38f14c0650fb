"""Importing CuPy, choosing a GPU, and the limits on what a call may use of it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

Stream: TypeAlias = Any  # CuPy's, which has no annotations

_SHARED_BYTES_OF_ANY_GPU = 48 << 10
_NARROWEST_HBM_BUS = 1024  # in bits; GDDR has 512 at most
_INSTALL = "install gpuhermite with its 'cuda12' or 'cuda13' extra, to match the NVIDIA driver"


def cupy() -> ModuleType:
    """Return CuPy, or raise a RuntimeError that says how to install it."""
    return _checked(sys.modules.get("cupy", False))


@cache
def _checked(loaded: object) -> ModuleType:
    """Import, check and return CuPy. `loaded`, its entry in `sys.modules`, only keys the cache."""
    try:
        module = import_module("cupy")
    except ImportError as error:
        reason = "is not installed" if error.name == "cupy" else f"does not import ({error})"
        raise RuntimeError(f"CuPy {reason}: {_INSTALL}") from error
    if int(module.__version__.partition(".")[0]) < 14:
        raise RuntimeError(f"CuPy {module.__version__} is older than 14: {_INSTALL}")
    return module


def _count_gpus() -> int:
    """Return the number of GPUs, or raise a RuntimeError that says why none is usable."""
    runtime = cupy().cuda.runtime
    try:
        return runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        raise RuntimeError(
            f"CuPy finds no usable GPU ({error}): it needs an NVIDIA GPU and a current driver"
        ) from error


def describe_gpus() -> list[str]:
    """Return a line of text for each GPU, or raise a RuntimeError that says why there is none."""
    gpus = [cupy().cuda.runtime.getDeviceProperties(gpu) for gpu in range(_count_gpus())]
    return [
        f"cuda:{number}, {gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, "
        f"{gpu['totalGlobalMem'] / 2**30:.0f} GiB, CuPy {cupy().__version__}"
        for number, gpu in enumerate(gpus)
    ]


def choose_gpu(device: str | None, home: int | None) -> int:
    """Return the number of the GPU that `device` names, or raise if it is not available.

    None and plain "cuda" mean `home`, the GPU that holds the input, or else the current one.
    """
    if home is not None and device in (None, "cuda"):
        return home
    try:
        count = _count_gpus()
    except RuntimeError as error:
        raise RuntimeError(f"device={device!r} is not available. {error}") from error
    if device is None or device == "cuda":
        return current_gpu()
    gpu = int(device.partition(":")[2])
    if gpu >= count:
        raise ValueError(f"device={device!r} does not exist: the last GPU is cuda:{count - 1}")
    return gpu


def current_gpu() -> int:
    """Return the number of this thread's current GPU."""
    return cupy().cuda.runtime.getDevice()


class Hardware(NamedTuple):
    """The attributes of a GPU that the choice between kernels may depend on."""

    shared_bytes: int  # for one block
    has_fast_memory: bool


@cache
def hardware_of(gpu: int) -> Hardware:
    """Return the attributes of a GPU. Fast memory is HBM, which shows in the width of its bus."""
    runtime = cupy().cuda.runtime
    shared_bytes = runtime.deviceGetAttribute(runtime.cudaDevAttrMaxSharedMemoryPerBlockOptin, gpu)
    bus_bits = runtime.deviceGetAttribute(runtime.cudaDevAttrGlobalMemoryBusWidth, gpu)
    return Hardware(max(shared_bytes, _SHARED_BYTES_OF_ANY_GPU), bus_bits >= _NARROWEST_HBM_BUS)


def memory_limit() -> int | None:
    """Return the user's cap on the device bytes that a call takes for itself, or None."""
    limit = os.environ.get("GPUHERMITE_GPU_BYTES")
    if limit and not (limit.isdecimal() and int(limit)):
        raise ValueError(f"GPUHERMITE_GPU_BYTES must be a positive integer, not {limit!r}")
    return int(limit) if limit else None


def memory_budget() -> int:
    """Return how many bytes of a job on host arrays may be on the current GPU at once."""
    if limit := memory_limit():
        return limit // 2
    free = cupy().cuda.runtime.memGetInfo()[0] + cupy().get_default_memory_pool().free_bytes()
    return free // 2


def scratch_budget() -> int:
    """Return how many bytes the jets, or the arrays between passes, may take.

    Jets are the values and derivatives at the samples, and a pass resamples along one axis. More
    than the default of 1 GiB gains little, so the GPU is not asked how much is free.
    """
    return (memory_limit() or 2 << 30) // 2


@contextmanager
def on_stream(stream: Stream) -> Iterator[None]:
    """Make a stream current. Before CuPy 14.3, `with stream` forgets one that `use` had chosen."""
    before = cupy().cuda.get_current_stream()
    stream.use()
    try:
        yield
    finally:
        before.use()
