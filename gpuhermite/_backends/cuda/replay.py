"""Recording a job's launches, to replay them on new arrays without planning again.

Planning a job and filling its kernels' parameter structs in Python can take longer than a small
job's kernels do. So the back end does all its work through `allocate`, `scratch`, `clear`,
`constant` and `queue`, which a `Recording` notes. A replay repeats those steps with only the
pointers changed.
"""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..._base.arrays import Buffer, Shape
from . import constants
from .device import cupy, current_gpu, memory_limit
from .memory import byte_range, overlaps, pointer
from .structs import POINTER

# A job that was planned while memory was short is planned anew after so many replays.
_USES_AFTER_SHORTAGE = 16
_MOST_RECORDINGS = 512
_Result = TypeVar("_Result")


class Launcher(Protocol):
    """A compiled kernel, called as CuPy's `RawKernel` is."""

    def __call__(
        self, grid: tuple[int], block: tuple[int], args: tuple[np.ndarray], *, shared_mem: int
    ) -> None: ...


class Launch(NamedTuple):
    """One call of a kernel, with its parameter struct as an array of one element."""

    kernel: Launcher
    grid: tuple[int]
    block: tuple[int]
    shared_bytes: int
    parameters: np.ndarray


class _Clear(NamedTuple):
    """So many bytes become zero, from `offset` bytes after the pointer of a buffer."""

    buffer: int
    offset: int
    size: int


class _Patch(NamedTuple):
    """Pointer number `word` of the parameters lies `offset` bytes from that of a buffer."""

    word: int
    buffer: int
    offset: int


class Recording:
    """The work of one job, with each pointer as an offset from one of its buffers."""

    def __init__(self, given: Sequence[Buffer]) -> None:
        self.buffers = list(given)  # the scratch joins these; emptied when the recording ends
        self.scratch: list[int] = []  # the bytes of each
        self.result: object = None
        self.uses_left: float = math.inf
        # A pointer into two buffers at once does not say which of them it follows.
        self.can_repeat = not any(overlaps(a, b) for i, a in enumerate(given) for b in given[:i])
        self._steps: list[tuple[Launch, list[_Patch]] | _Clear] = []
        self._constants: list[Buffer] = []

    def find(self, address: int) -> tuple[int, int] | None:
        """Return the number of the buffer that holds an address, and the offset in that buffer.

        Return None if no buffer does. Unless the address is null or a constant's, the recording can
        then not be replayed.
        """
        for number, buffer in enumerate(self.buffers):
            low, high = byte_range(buffer)
            if low <= address < high:
                return number, address - pointer(buffer)
        # What another library has allocated, it has also filled in a way that was not recorded.
        self.can_repeat &= not address or address in map(pointer, self._constants)
        return None

    def add_launch(self, launch: Launch) -> None:
        """Record a launch, and which buffer each pointer among its parameters lies in."""
        words = np.frombuffer(launch.parameters.tobytes(), POINTER).tolist()
        found = ((word, self.find(words[word])) for word in _pointer_words(launch.parameters.dtype))
        self._steps.append((launch, [_Patch(word, *place) for word, place in found if place]))

    def add_clear(self, array: Buffer) -> None:
        """Record that an array becomes zero."""
        if place := self.find(pointer(array)):
            self._steps.append(_Clear(*place, array.nbytes))

    def add_constant(self, array: Buffer) -> None:
        """Keep an array that the kernels read where it is."""
        self._constants.append(array)

    def replay(self, bases: Sequence[int]) -> None:
        """Queue the work again. `bases` points to the new buffers, and then to the scratch."""
        if self._constants:
            constants.keep_if_capturing(self._constants)
        for step in self._steps:
            if isinstance(step, _Clear):
                _set_to_zero(bases[step.buffer] + step.offset, step.size)
                continue
            (kernel, grid, block, shared_bytes, recorded), patches = step
            raw = bytearray(recorded.data)
            words = memoryview(raw).cast("Q")
            for word, buffer, offset in patches:
                words[word] = bases[buffer] + offset
            kernel(grid, block, (np.frombuffer(raw, recorded.dtype),), shared_mem=shared_bytes)


class _Active(threading.local):
    """The recording that this thread is making, if any."""

    recording: Recording | None = None


_active = _Active()
recordings: dict[Hashable, Recording] = {}


def recall(key: Hashable) -> Recording | None:
    """Return the recording under a key and count one use, or None if it is missing or used up."""
    known = recordings.get(key)
    if known is None or known.uses_left < 1:
        return None
    known.uses_left -= 1
    return known


def replayed(key: Hashable, buffers: Sequence[Buffer], run: Callable[[], _Result]) -> _Result:
    """Return `run()`, or replay what it did for an equal `key` and buffers of the same layout.

    A replay does not call `run`, and returns the very object that the recorded run returned.

    `run` must touch the GPU only through `allocate`, `scratch`, `clear`, `constant` and `queue`.
    """
    if _active.recording is not None:  # of a larger job
        return run()
    layouts = [(b.shape, b.strides, b.dtype) for b in buffers]
    key = (key, current_gpu(), memory_limit(), *layouts)
    if (known := recall(key)) is not None and known.can_repeat:
        try:
            held = [cupy().empty(size, np.uint8) for size in known.scratch]
        except MemoryError:
            pass  # `run` can make do with less
        else:
            known.replay([pointer(buffer) for buffer in (*buffers, *held)])
            return known.result  # type: ignore[return-value]
    with recorded(key, buffers) as recording:
        recording.result = result = run()
    return result


@contextmanager
def recorded(key: Hashable, buffers: Sequence[Buffer]) -> Iterator[Recording]:
    """Yield a `Recording` of the work in the block, and keep it under the key on success.

    All older recordings are dropped first if there are too many, or if `make_room` has emptied the
    cache of constants that they refer to.
    """
    if constants.make_room() or len(recordings) >= _MOST_RECORDINGS:
        forget()
    _active.recording = recording = Recording(buffers)
    try:
        yield recording
    finally:
        _active.recording, recording.buffers = None, []
    recordings[key] = recording


def forget() -> None:
    """Drop all recordings."""
    recordings.clear()


def queue(launch: Launch) -> None:
    """Launch a kernel on the current stream."""
    if _active.recording is not None:
        _active.recording.add_launch(launch)
    launch.kernel(launch.grid, launch.block, (launch.parameters,), shared_mem=launch.shared_bytes)


def allocate(shape: Shape, dtype: np.dtype) -> Buffer:
    """Return a new, uninitialised array, which a replay allocates again."""
    return _noted([cupy().empty(shape, dtype)])[0]


def scratch(*sizes: int) -> list[Buffer]:
    """Return an array of bytes for each size, or raise MemoryError if they do not all fit."""
    try:
        return _noted([cupy().empty(size, np.uint8) for size in sizes])
    except MemoryError:
        if _active.recording is not None:
            _active.recording.uses_left = _USES_AFTER_SHORTAGE
        raise


def _noted(buffers: list[Buffer]) -> list[Buffer]:
    """Add new buffers to the scratch of the active recording, and return them."""
    if _active.recording is not None:
        _active.recording.scratch += [buffer.nbytes for buffer in buffers]
        _active.recording.buffers += buffers
    return buffers


def clear(array: Buffer) -> Buffer:
    """Set a dense array to zero, and return it."""
    if array.size:
        if _active.recording is not None:
            _active.recording.add_clear(array)
        _set_to_zero(pointer(array), array.nbytes)
    return array


def _set_to_zero(address: int, size: int) -> None:
    """Queue the clearing of `size` bytes at an address."""
    cuda = cupy().cuda
    cuda.runtime.memsetAsync(address, 0, size, cuda.get_current_stream().ptr)


def constant(array: np.ndarray) -> Buffer:
    """Return a small host array on the GPU, where it stays for replays."""
    uploaded = constants.upload(array)
    if _active.recording is not None:
        _active.recording.add_constant(uploaded)
    return uploaded


@cache
def _pointer_words(parameters: np.dtype) -> list[int]:
    """Return where the pointers of a parameter struct are, counted in words of their size."""
    return [offset // POINTER.itemsize for offset in _pointer_offsets(parameters, 0)]


def _pointer_offsets(dtype: np.dtype, start: int) -> Iterator[int]:
    """Yield the byte offset of each pointer in a nested struct that begins at `start`."""
    if dtype.fields:
        for member, offset, *_ in dtype.fields.values():
            yield from _pointer_offsets(member, start + offset)
    elif dtype.subdtype:
        for offset in range(0, dtype.itemsize, dtype.base.itemsize):
            yield from _pointer_offsets(dtype.base, start + offset)
    elif dtype == POINTER:
        yield start
