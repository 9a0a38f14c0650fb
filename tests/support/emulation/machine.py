"""Two GPUs whose memory is the host's, and a record of what is done with them."""

import ctypes
import itertools
import threading
from collections import Counter, defaultdict
from typing import NamedTuple

_libc = ctypes.PyDLL(None)
_libc.aligned_alloc.restype, _libc.aligned_alloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t] * 2
_libc.free.argtypes = [ctypes.c_void_p]
_ALIGNMENT, _MOST_POISONED_BYTES = 512, 1 << 26
PINNED = "pinned"


class Model(NamedTuple):
    capability: tuple[int, int]
    shared_bytes: int
    bus_bits: int


GTX_1080 = Model((6, 1), 48 << 10, 256)
RTX_2080 = Model((7, 5), 64 << 10, 256)
A100 = Model((8, 0), 163 << 10, 5120)
RTX_4090 = Model((8, 9), 99 << 10, 384)


class KernelFault(AssertionError):
    """Something that a GPU would reject, or get silently wrong."""


class Work(NamedTuple):
    """Something that was queued on a stream."""

    name: str
    gpu: int
    stream: int
    clock: Counter  # for each stream, how much of its work is known to come before
    threads: int = 0

    def follows(self, other):
        queue = other.gpu, other.stream
        return self.clock[queue] >= other.clock[queue]


class _Current(threading.local):
    gpu = 0


class Machine:
    GPUS = 2

    def __init__(self):
        self.current = _Current()
        self.allocations = {}  # by address: the bytes, and the GPU or PINNED
        self.borrowed = {}  # the same, of host memory that stands for PyTorch's on a GPU
        self._handles = itertools.count(0x1000, 16)
        self._clocks = defaultdict(Counter)  # by GPU and stream
        self._stream_gpus, self._events = {}, {}
        self._late = []
        self.reset()

    def reset(self):
        self.catch_up()
        # Work then waits for the next synchronisation, as it may on a GPU.
        self.runs_late = False
        self.graph = None  # the work of the capture that is under way
        self.model, self.capacity = RTX_4090, 16 << 30
        self.work, self.faults = [], []
        self.synchronisations = self.compilations = 0
        self.capturing = False
        self.counting = False  # kernels then count their accesses and marks, into `counts`
        self.counts = []
        self.runs_kernels = True

    @property
    def launches(self):
        return [work for work in self.work if work.threads]

    @property
    def pinned_bytes(self):
        return sum(size for size, place in self.allocations.values() if place == PINNED)

    def check(self):
        if faults := list(self.faults):
            self.faults.clear()
            raise KernelFault("; ".join(faults))

    def allocate(self, size, place):
        address = _libc.aligned_alloc(_ALIGNMENT, -(-size // _ALIGNMENT) * _ALIGNMENT)
        if size < _MOST_POISONED_BYTES:
            ctypes.memset(address, 0xFF, size)  # NaN, so that a read before a write shows
        self.allocations[address] = size, place
        return address

    def free(self, address):
        self.catch_up()
        if self.allocations.pop(address, None):
            _libc.free(address)

    def place_of(self, address):
        """A GPU, PINNED, or None for pageable host memory."""
        for start, (size, place) in [*self.allocations.items(), *self.borrowed.items()]:
            if start <= address < start + size:
                return place
        return None

    def new_handle(self):
        return next(self._handles)

    def new_stream(self):
        self._stream_gpus[stream := self.new_handle()] = self.current.gpu
        return stream

    def _clock_of(self, stream):
        gpu = self._stream_gpus.get(stream, self.current.gpu)
        return gpu, self._clocks[gpu, stream]

    def queue(self, name, stream, threads=0):
        gpu, clock = self._clock_of(stream)
        if threads and gpu != self.current.gpu:
            self.faults.append(f"{name} is launched on a stream of another GPU")
        clock[gpu, stream] += 1
        self.work.append(work := Work(name, gpu, stream, clock.copy(), threads))
        return work

    def new_event(self):
        self._events[event := self.new_handle()] = self.current.gpu, Counter()
        return event

    def record(self, event, stream):
        gpu, clock = self._clock_of(stream)
        if self._events[event][0] != gpu:
            self.faults.append("an event is recorded on a stream of another GPU")
        self._events[event] = gpu, clock.copy()

    def wait(self, stream, event):
        _, clock = self._clock_of(stream)
        clock |= self._events[event][1]

    def forget(self, event):
        del self._events[event]

    @property
    def defers(self):
        return self.runs_late or self.graph is not None

    def run(self, action):
        """Does queued work: now, at the next synchronisation, or when a graph is launched."""
        if self.graph is not None:
            self.graph.append(action)
        elif self.runs_late:
            self._late.append(action)
        else:
            action()

    def catch_up(self):
        while self._late:
            self._late.pop(0)()

    def synchronise(self):
        self.catch_up()
        self.synchronisations += 1
        if self.capturing:
            self.faults.append("a synchronisation during a capture")

    def copy(self, target, source, size, stream):
        from_pageable, to_pageable = (self.place_of(each) is None for each in (source, target))
        if size and self.capturing and (from_pageable or to_pageable):
            self.faults.append("a copy with pageable memory during a capture")
        self.queue("copy", stream)
        if from_pageable and self.defers:  # CUDA stages such memory before it returns
            source = ctypes.string_at(source, size)
        self.run(lambda: ctypes.memmove(target, source, size))
        if to_pageable:
            self.catch_up()

    def fill(self, target, value, size, stream):
        self.queue("fill", stream)
        self.run(lambda: ctypes.memset(target, value, size))
