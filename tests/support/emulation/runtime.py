"""Points CuPy's calls of the CUDA runtime and driver at the emulated machine.

CuPy's compiled modules reach them through Cython's function tables, which they read on import.
"""

import ctypes
import importlib.util
import os
import re
import sys
import threading
import traceback

import numpy as np

from . import host_build
from .machine import PINNED, KernelFault, Machine

_C_TYPES = {
    "PyObject *": ctypes.py_object,
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
    "float": ctypes.c_float,
}
_CUDA_VERSION, _DEFAULT_SHARED_BYTES = 12090, 48 << 10
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # attributes that CuPy does not name
_new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))


def _replace(module, machine, functions):
    for name, function in functions.items():
        setattr(module, name, function)
        if name not in module.__pyx_capi__:
            continue
        signature = repr(module.__pyx_capi__[name]).split('"')[1]
        result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
        types = [] if listed == "void" else listed.split(", ")
        types = types[: next((i for i, t in enumerate(types) if "skip_dispatch" in t), len(types))]
        prototype = ctypes.PYFUNCTYPE(
            ctypes.py_object if "*" in result else _C_TYPES[result],
            *(_C_TYPES.get(each, ctypes.c_void_p) for each in types),
        )
        callback, label = prototype(_recording_errors(machine, function)), signature.encode()
        # CuPy frees its memory and streams while the interpreter shuts down.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((callback, label)))
        module.__pyx_capi__[name] = _new_capsule(
            ctypes.cast(callback, ctypes.c_void_p), label, None
        )


def _recording_errors(machine, function):
    """No exception can cross a C callback."""
    # Memory is still freed at exit, when this module's names are gone.
    known, describe = KernelFault, traceback.format_exc

    def guarded(*arguments):
        try:
            return function(*arguments)
        except known as fault:
            machine.faults.append(str(fault))
        except Exception:
            machine.faults.append(describe())
        return 0

    return guarded


def _runtime_functions(machine, runtime):
    def set_device(gpu):
        machine.current.gpu = range(machine.GPUS).index(gpu)

    def memory_type(address):
        return {None: 0, PINNED: 1}.get(machine.place_of(address), 2)

    def attributes(address):
        gpu = machine.place_of(address)
        return runtime.PointerAttributes(
            gpu if isinstance(gpu, int) else 0, address, 0, memory_type(address)
        )

    def attribute(code, gpu):
        return {
            _CAPABILITY_MAJOR: machine.model.capability[0],
            _CAPABILITY_MINOR: machine.model.capability[1],
            runtime.cudaDevAttrMaxSharedMemoryPerBlockOptin: machine.model.shared_bytes,
            runtime.cudaDevAttrGlobalMemoryBusWidth: machine.model.bus_bits,
        }.get(code, 0)

    def properties(gpu):
        major, minor = machine.model.capability
        sizes = {"totalGlobalMem": machine.capacity, "warpSize": 32}
        return {"name": b"host emulation", "major": major, "minor": minor, **sizes}

    def free_memory():
        used = sum(n for n, place in machine.allocations.values() if place == machine.current.gpu)
        return max(machine.capacity - used, 0), machine.capacity

    def copy_now(target, source, size):
        machine.copy(target, source, size, 0)
        machine.synchronise()

    graphs = {}

    def begin_capture(stream, *_, **__):
        machine.capturing, machine.graph = True, []

    def end_capture(stream):
        graphs[graph := machine.new_handle()] = machine.graph
        machine.capturing, machine.graph = False, None
        return graph

    def launch_graph(graph, stream):
        machine.queue("graph", stream)
        for action in graphs[graph]:
            machine.run(action)

    def query_event(event):
        machine.catch_up()
        return 0

    def nothing(*_):
        return None

    return {
        "getDevice": lambda: machine.current.gpu,
        "setDevice": set_device,
        "getDeviceCount": lambda: machine.GPUS,
        "deviceGetAttribute": attribute,
        "getDeviceProperties": properties,
        "driverGetVersion": lambda: _CUDA_VERSION,
        "runtimeGetVersion": lambda: _CUDA_VERSION,
        "deviceCanAccessPeer": lambda *_: 1,
        "malloc": lambda size: machine.allocate(size, machine.current.gpu),
        "hostAlloc": lambda size, flags: machine.allocate(size, PINNED),
        "free": machine.free,
        "freeHost": machine.free,
        "memGetInfo": free_memory,
        "pointerGetMemoryType": memory_type,
        "pointerGetAttributes": attributes,
        "memcpy": lambda target, source, size, kind: copy_now(target, source, size),
        "memcpyPeer": lambda target, _, source, __, size: copy_now(target, source, size),
        "memcpyAsync": lambda to, source, size, kind, stream: machine.copy(
            to, source, size, stream
        ),
        "memcpyPeerAsync": lambda to, _, source, __, n, stream: machine.copy(to, source, n, stream),
        "memset": lambda target, value, size: machine.fill(target, value, size, 0),
        "memsetAsync": machine.fill,
        "streamCreateWithPriority": lambda *_: machine.new_stream(),
        "streamCreateWithFlags": lambda *_: machine.new_stream(),
        "streamIsCapturing": lambda stream: int(machine.capturing),
        "streamWaitEvent": lambda stream, event, *_: machine.wait(stream, event),
        "eventCreateWithFlags": lambda flags: machine.new_event(),
        "eventRecord": machine.record,
        "eventDestroy": machine.forget,
        "eventQuery": query_event,
        "streamBeginCapture": begin_capture,
        "streamEndCapture": end_capture,
        "graphInstantiate": lambda graph: graph,
        "graphLaunch": launch_graph,
        "eventElapsedTime": lambda *_: float("nan"),  # there is no time to report
        **dict.fromkeys(
            ("deviceSynchronize", "streamSynchronize", "eventSynchronize"),
            lambda *_: machine.synchronise(),
        ),
        **dict.fromkeys(
            (
                "_ensure_context",
                "_deviceEnsurePeerAccess",
                "deviceEnablePeerAccess",
                "streamDestroy",
                "graphDestroy",
                "graphExecDestroy",
            ),
            nothing,
        ),
    }


class _Argument(threading.local):
    dtype = None  # of the one argument of our kernel that is being launched


def _copy_of(arguments, sizes):
    """A launch takes its arguments at once. Returns the new list of pointers, and their owners."""
    pointers = (ctypes.c_void_p * len(sizes)).from_address(arguments)
    copies = [
        np.frombuffer(ctypes.string_at(*each), np.uint8).copy()
        for each in zip(pointers, sizes, strict=True)
    ]
    return np.array([copy.ctypes.data for copy in copies], np.uintp), copies


def _driver_functions(machine, argument):
    sources, functions, shared_limits = {}, {}, {}

    def load_module(code):
        sources[module := machine.new_handle()] = code.decode()
        return module

    def get_function(module, name):
        functions[function := machine.new_handle()] = sources[module], name
        return function

    def set_attribute(function, attribute, value):
        if value > machine.model.shared_bytes:
            raise KernelFault("the kernel asks for more shared memory than the GPU has")
        shared_limits[function] = value

    def launch(function, *settings):
        *sizes, shared_bytes, stream, arguments, _ = settings
        (code, name), (blocks, threads) = functions[function], sizes[::3]
        if sizes[1:3] + sizes[4:] != [1] * 4:
            raise KernelFault("the emulation has one grid axis")
        if shared_bytes > shared_limits.get(function, _DEFAULT_SHARED_BYTES):
            raise KernelFault("the launch exceeds the kernel's limit of shared memory")
        machine.queue(name, stream, blocks * threads)
        if machine.runs_kernels:
            kernel = host_build.build(code, name, argument.dtype, machine.counting)
            if not machine.defers:
                return kernel.run(machine, arguments, blocks, threads, shared_bytes)
            kept = _copy_of(arguments, kernel.argument_sizes(argument.dtype))
            machine.run(
                lambda: kernel.run(machine, kept[0].ctypes.data, blocks, threads, shared_bytes)
            )

    return {
        "moduleLoadData": load_module,
        "moduleGetFunction": get_function,
        "moduleUnload": lambda module: None,
        "funcSetAttribute": set_attribute,
        "launchKernel": launch,
    }


def _checked_raw_kernel(cupy, machine, argument):
    class RawKernel(cupy.RawKernel):
        """Checks what CuPy passes on unseen."""

        def __init__(self, *arguments):
            super().__init__(*arguments)
            machine.compilations += 1

        def __call__(self, grid, block, args, **keywords):
            if "namespace gh" not in self.code:  # one of cupyx's
                return super().__call__(grid, block, args, **keywords)
            (blocks,), (threads,), (parameters,) = grid, block, args
            if not (type(blocks) is int and 1 <= blocks < 2**31 and 1 <= threads <= 1024):
                raise KernelFault(f"a grid of {grid} blocks of {block} is beyond CUDA's limits")
            if not (
                type(parameters) is np.ndarray and parameters.size == 1 and parameters.dtype.names
            ):
                raise KernelFault("only a structured NumPy array of size 1 is passed by value")
            if parameters.itemsize > 4096:
                raise KernelFault("the parameters exceed 4096 bytes")
            for path, address in host_build.pointers_in(parameters):
                if address and machine.place_of(address) != machine.current.gpu:
                    raise KernelFault(f"{path} does not point to memory of the current GPU")
            argument.dtype = parameters.dtype
            try:
                super().__call__(grid, block, args, **keywords)
            finally:
                argument.dtype = None
            machine.check()

    return RawKernel


def replace_runtime():
    assert "cupy" not in sys.modules
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB and cuTENSOR come compiled for a GPU
    import cuda.pathfinder
    from cupy_backends.cuda.api import driver, runtime

    machine, argument = Machine(), _Argument()
    _replace(runtime, machine, _runtime_functions(machine, runtime))
    _replace(driver, machine, _driver_functions(machine, argument))
    headers = importlib.util.find_spec("cupy").submodule_search_locations[0]
    cuda.pathfinder.find_nvidia_header_directory = lambda name: headers
    import cupy

    def load_uncompiled(source, *_, **__):
        module = cupy.cuda.function.Module()
        module.load(source.encode())
        return module

    cupy.cuda.compiler._compile_module_with_cache = load_uncompiled
    cupy.RawKernel = _checked_raw_kernel(cupy, machine, argument)
    if host_build.SANITIZED:
        cupy.cuda.set_allocator(None)  # a pool would hide reads beyond an array
    return machine
