"""Repeats a job's launches on new arrays, without planning and packing them again."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..._base.arrays import Buffer
from . import constants
from .device import cupy, current_gpu, memory_limit
from .memory import byte_range, overlaps, pointer
from .structs import POINTER

_MOST_RECORDINGS = 512
_Result = TypeVar("_Result")


class Launcher(Protocol):
    def __call__(
        self, grid: tuple[int], block: tuple[int], args: tuple[np.ndarray], *, shared_mem: int
    ) -> None: ...


class Launch(NamedTuple):
    kernel: Launcher
    grid: tuple[int]
    block: tuple[int]
    shared_bytes: int
    parameters: np.ndarray


class _Patch(NamedTuple):
    """Pointer number `word` of the parameters lies `offset` bytes from that of a buffer."""

    word: int
    buffer: int
    offset: int


class _Recording:
    def __init__(self, given: Sequence[Buffer]) -> None:
        self.buffers = list(given)  # and then the scratch, while it is being recorded
        self.scratch: list[tuple[int, bool]] = []  # bytes, and whether they start as zero
        self.launches: list[tuple[Launch, list[_Patch]]] = []
        self.constants: list[Buffer] = []
        self.result: object = None

    def add(self, launch: Launch) -> None:
        words = np.frombuffer(launch.parameters.tobytes(), POINTER).tolist()
        ranges = [byte_range(buffer) for buffer in self.buffers]
        patches = [
            _Patch(word, number, words[word] - pointer(self.buffers[number]))
            for word in _pointer_words(launch.parameters.dtype)
            for number, (low, high) in enumerate(ranges)
            if low <= words[word] < high
        ]
        self.launches.append((launch, patches))

    def replay(self, given: Sequence[Buffer]) -> None:
        scratch = [_allocate(size, zeroed) for size, zeroed in self.scratch]
        bases = [pointer(buffer) for buffer in (*given, *scratch)]
        if self.constants:
            constants.keep_if_capturing(self.constants)
        for (kernel, grid, block, shared_bytes, recorded), patches in self.launches:
            raw = bytearray(recorded.data)
            words = memoryview(raw).cast("Q")
            for word, buffer, offset in patches:
                words[word] = bases[buffer] + offset
            kernel(grid, block, (np.frombuffer(raw, recorded.dtype),), shared_mem=shared_bytes)


class _Active(threading.local):
    recording: _Recording | None = None


_active = _Active()
_recordings: dict[Hashable, _Recording] = {}


def replayed(key: Hashable, buffers: Sequence[Buffer], run: Callable[[], _Result]) -> _Result:
    """Calls `run`, or repeats what it did for an equal `key` and buffers of the same layout.

    `run` must touch the GPU only through `scratch`, `constant` and `queue`.
    """
    layouts = [(b.shape, b.strides, b.dtype) for b in buffers]
    key = (key, current_gpu(), memory_limit(), *layouts)
    if (recording := _recordings.get(key)) is not None:
        try:
            recording.replay(buffers)
            return recording.result  # type: ignore[return-value]
        except MemoryError:
            pass  # nothing was launched, and `run` can make do with less
    if constants.make_room() or len(_recordings) >= _MOST_RECORDINGS:
        forget()
    _active.recording = recording = _Recording(buffers)
    try:
        recording.result = result = run()
    finally:
        _active.recording = None
    # A pointer into two buffers at once does not say which of them it follows.
    if not any(overlaps(a, b) for i, a in enumerate(buffers) for b in buffers[:i]):
        recording.buffers = []
        _recordings[key] = recording
    return result


def forget() -> None:
    _recordings.clear()


def queue(launch: Launch) -> None:
    if _active.recording is not None:
        _active.recording.add(launch)
    launch.kernel(launch.grid, launch.block, (launch.parameters,), shared_mem=launch.shared_bytes)


def scratch(*sizes: int, zeroed: bool = False) -> list[Buffer]:
    """Arrays of so many bytes: all of them, or a MemoryError."""
    buffers = [_allocate(size, zeroed) for size in sizes]
    if _active.recording is not None:
        _active.recording.scratch += [(size, zeroed) for size in sizes]
        _active.recording.buffers += buffers
    return buffers


def constant(array: np.ndarray) -> Buffer:
    uploaded = constants.upload(array)
    if _active.recording is not None:
        _active.recording.constants.append(uploaded)
    return uploaded


def _allocate(size: int, zeroed: bool) -> Buffer:
    return (cupy().zeros if zeroed else cupy().empty)(size, np.uint8)


@cache
def _pointer_words(parameters: np.dtype) -> list[int]:
    return [offset // POINTER.itemsize for offset in _pointer_offsets(parameters, 0)]


def _pointer_offsets(dtype: np.dtype, start: int) -> Iterator[int]:
    if dtype.fields:
        for member, offset, *_ in dtype.fields.values():
            yield from _pointer_offsets(member, start + offset)
    elif dtype.subdtype:
        for offset in range(0, dtype.itemsize, dtype.base.itemsize):
            yield from _pointer_offsets(dtype.base, start + offset)
    elif dtype == POINTER:
        yield start
