"""The module that stands in for `cupy`."""

from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np

from . import real_api
from .device_array import call, machine, ndarray
from .host_build import KernelFault, build, members

__version__ = "14.0.0"
GPUS = 2


def __getattr__(name):
    if name.startswith("_") or not hasattr(np, name):
        raise AttributeError(name)
    return lambda *arguments, **keywords: call(name, getattr(np, name), arguments, keywords)


def empty(shape, dtype):
    machine.reserve(int(np.prod(shape, dtype=object)) * np.dtype(dtype).itemsize)
    host = np.empty(shape, dtype)
    if host.nbytes < 1 << 28:
        host.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN, so that a read before a write shows
    return ndarray(host)


def asarray(array):
    if isinstance(array, ndarray):
        return array if array.device.id == machine.current.gpu else ndarray(array.host.copy())
    return ndarray(np.array(array, order="K"))


def from_dlpack(tensor):
    return tensor.export(machine.current.stream)


def get_default_memory_pool():
    real_api.check("cuda.MemoryPool.free_bytes")
    return SimpleNamespace(free_bytes=lambda: 0)


@contextmanager
def _making_current(name, value):
    before = getattr(machine.current, name)
    setattr(machine.current, name, value)
    try:
        yield
    finally:
        setattr(machine.current, name, before)


class CUDARuntimeError(RuntimeError):
    pass


cuda = SimpleNamespace(
    Device=lambda gpu: _making_current("gpu", range(GPUS).index(gpu)),
    Stream=SimpleNamespace(
        from_external=lambda stream: _making_current("stream", stream.__cuda_stream__()[1])
    ),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: GPUS,
        getDevice=lambda: machine.current.gpu,
        memGetInfo=lambda: (machine.capacity - machine.used, machine.capacity),
        getDeviceProperties=lambda gpu: {
            "name": b"host emulation",
            "major": 0,
            "minor": 0,
            "totalGlobalMem": machine.capacity,
        },
    ),
)


class RawKernel:
    def __init__(self, code, name):
        self.code, self.name = code, name
        machine.compilations += 1

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block  # the shim has one grid axis
        if not (type(blocks) is int and 1 <= blocks < 2**31 and 1 <= threads <= 1024):
            raise KernelFault(f"a grid of {grid} blocks of {block} is beyond CUDA's limits")
        (parameters,) = args
        if not (type(parameters) is np.ndarray and parameters.size == 1 and parameters.dtype.names):
            raise KernelFault("only a structured NumPy array of size 1 is passed by value")
        if parameters.itemsize > 4096:
            raise KernelFault("the parameters exceed 4096 bytes")
        launch, raw = build(self.code, self.name, parameters.dtype), parameters.tobytes()
        for path, offset in _pointers(parameters.dtype):
            address = int.from_bytes(raw[offset : offset + 8], "little")
            if address and machine.gpu_at(address) != machine.current.gpu:
                raise KernelFault(f"{path} does not point to memory of the current GPU")
        machine.launches.append((self.name, machine.current.gpu, machine.current.stream))
        if fault := launch(raw, blocks, threads):
            raise KernelFault(fault.decode())


@cache
def _pointers(dtype):
    return [(path, offset) for path, offset, member in members(dtype) if member.kind == "u"]
