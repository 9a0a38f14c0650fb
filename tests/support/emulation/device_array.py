"""Device memory: arrays that NumPy cannot see into, and a record of what is done with them."""

import operator
import threading
import weakref
from types import SimpleNamespace

import numpy as np

from . import real_api
from .host_build import KernelFault


class Current(threading.local):
    gpu = 0
    stream = 0


class Machine:
    """Two GPUs."""

    def __init__(self):
        self.current = Current()
        self.allocations = {}  # by address: (bytes, gpu)
        self.reset()

    def reset(self):
        self.capacity = 16 << 30
        self.peak = self.used
        self.synchronisations = 0
        self.compilations = 0
        self.launches = []  # (kernel name, gpu, stream)

    @property
    def used(self):
        return sum(size for size, _ in list(self.allocations.values()))

    def reserve(self, size):
        if self.used + size > self.capacity:
            raise OutOfMemoryError(f"out of memory allocating {size} bytes")
        self.peak = max(self.peak, self.used + size)

    def adopt(self, host):
        """The GPU of the allocation that `host` views, which is made now if it is new."""
        root = host
        while isinstance(root.base, np.ndarray):
            root = root.base
        address = root.ctypes.data
        if address not in self.allocations:
            self.reserve(root.nbytes)
            self.allocations[address] = root.nbytes, self.current.gpu
            weakref.finalize(root, self.allocations.pop, address)
        return self.allocations[address][1]

    def gpu_at(self, address):
        for start, (size, gpu) in list(self.allocations.items()):
            if start <= address < start + size:
                return gpu
        return None


class OutOfMemoryError(MemoryError):
    pass


machine = Machine()


def unwrap(value):
    if isinstance(value, ndarray):
        if value.device.id != machine.current.gpu:
            raise KernelFault(f"an array of GPU {value.device.id} is used on {machine.current.gpu}")
        return value.host
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("a NumPy array is used as a CuPy array")
    return type(value)(map(unwrap, value)) if type(value) in (list, tuple) else value


def wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def call(path, function, arguments, keywords):
    real_api.check(path, tuple(keywords))
    with np.errstate(all="ignore"):
        return wrap(function(*unwrap(arguments), **keywords))


class ndarray:
    __array_ufunc__ = None

    def __init__(self, host):
        if not host.dtype.isnative:
            raise KernelFault("CuPy has no byte-swapped types")
        self.host = host
        self.device = SimpleNamespace(id=machine.adopt(host))

    @property
    def data(self):
        return SimpleNamespace(ptr=self.host.ctypes.data)

    def __getattr__(self, name):
        if name.startswith("_") or name == "host":
            raise AttributeError(name)
        member = getattr(self.host, name)
        real_api.check(f"ndarray.{name}")
        if not callable(member):
            return wrap(member)
        method = getattr(np.ndarray, name)
        host = () if name in ("transpose", "reshape", "view") else (self,)  # views need no device
        return lambda *a, **k: call(f"ndarray.{name}", method if host else member, host + a, k)

    def __len__(self):
        return len(self.host)

    def __getitem__(self, index):
        if isinstance(index, ndarray) and index.dtype == bool:
            machine.synchronisations += 1  # the result's size is needed
        return wrap(self.host[unwrap(index)])

    def __setitem__(self, index, value):
        self.host[unwrap(index)] = unwrap(value)

    def __array__(self, *arguments, **keywords):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __array_function__(self, function, types, arguments, keywords):
        return call(function.__name__, function, arguments, keywords)

    def __reduce__(self):
        return ndarray, (self.get(),)

    def get(self):
        machine.synchronisations += 1
        return self.host.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __invert__(self):
        return wrap(~unwrap(self))


def _add_operator(name, reflected):
    function = getattr(operator, f"__{name}__")

    def method(self, other):
        return call(
            f"ndarray.__{name}__", function, (other, self) if reflected else (self, other), {}
        )

    setattr(ndarray, f"__{'r' * reflected}{name}__", method)


for _name in ("add", "sub", "mul", "truediv", "and"):
    _add_operator(_name, False)
    _add_operator(_name, True)
for _name in ("lt", "le", "gt", "ge", "eq"):
    _add_operator(_name, False)
