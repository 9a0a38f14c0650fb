"""Replaying a whole call on CUDA tensors from bare pointers, with no views, plans or checks.

A training loop makes the same few calls all the time, and Python would otherwise take longer over
them than the GPU does.

A `Recording` (replay.py) holds the kernel launches of the first such call.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ..._base.arrays import Shape, dtype_of, gpu_of
from . import tensors
from .device import cupy, current_gpu, memory_limit, on_stream
from .replay import Recording, recall, recorded

if TYPE_CHECKING:
    from torch import Tensor

_BYTE = np.dtype(np.uint8)
_ALIGNMENT = 256  # as CUDA's own allocations have it


class _Memory(NamedTuple):
    """What a call allocates: its results, and one block for all else."""

    results: dict[int, tuple[Shape, np.dtype]]  # by their numbers among the recording's scratch
    offsets: list[int]  # of each scratch buffer in the block, and last the block's size


def repeated(
    key: Hashable, given: Sequence["Tensor"], run: Callable[[], tuple["Tensor", ...]]
) -> tuple["Tensor", ...]:
    """Return `run()`, or replay what it did for an equal key and tensors of the same layout.

    A replay returns newly allocated tensors. The given ones must be on one GPU, and `run` must
    change memory only by the back end's own kernels.
    """
    gpu = cast(int, gpu_of(given[0]))
    layouts = [(each.shape, each.stride(), each.dtype, each.is_neg()) for each in given]
    key = (key, gpu, memory_limit(), *layouts)
    with nullcontext() if current_gpu() == gpu else cupy().cuda.Device(gpu):
        if (known := recall(key)) is not None:
            if not known.can_repeat:
                return run()
            try:
                return _repeat(known, given, gpu)
            except MemoryError:
                pass  # nothing was launched, and `run` can make do with less
        # A recording asks its stream whether that is being captured.
        views = [tensors.view_of(each) for each in given]
        with on_stream(tensors.current_stream(gpu)), recorded(key, views) as recording:
            results = run()
            recording.result = _memory_of(recording, len(given), results)
    return results


def _memory_of(recording: Recording, given: int, results: Sequence["Tensor"]) -> _Memory:
    """Return what a replay must allocate. The recording's first `given` buffers are its inputs.

    If a result is not exactly one of the recording's own allocations, forbid the replay.
    """
    found = {}
    for result in results:
        number, offset = recording.find(result.data_ptr()) or (-1, 0)
        is_own_buffer = number >= given and not offset and result.is_contiguous()
        recording.can_repeat &= is_own_buffer and result.nbytes == recording.scratch[number - given]
        found[number - given] = tuple(result.shape), dtype_of(result)
    sizes = (
        0 if number in found else -(-size // _ALIGNMENT) * _ALIGNMENT
        for number, size in enumerate(recording.scratch)
    )
    return _Memory(found, [0, *itertools.accumulate(sizes)])


def _repeat(recording: Recording, given: Sequence["Tensor"], gpu: int) -> tuple["Tensor", ...]:
    """Replay a recording on these tensors, and return its newly allocated results."""
    memory = cast(_Memory, recording.result)
    results = {number: tensors.empty(*layout, gpu) for number, layout in memory.results.items()}
    block = tensors.empty((memory.offsets[-1],), _BYTE, gpu)
    bases = [block.data_ptr() + offset for offset in memory.offsets[:-1]]
    for number, result in results.items():
        bases[number] = result.data_ptr()
    with on_stream(tensors.current_stream(gpu)):
        recording.replay([*(each.data_ptr() for each in given), *bases])
    return tuple(results.values())
