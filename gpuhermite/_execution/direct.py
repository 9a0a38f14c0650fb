"""A shortcut for the most common call: a NumPy array, on the CPU, into a new one of its type.

It runs `SAMPLE`, the operator that interpolates at given positions, as the general path does. It
only leaves out the steps that such a call does not need, which would take most of the time of a
small one. A `Request` holds the checked arguments of a call.
"""

from typing import TypeGuard

import numpy as np

from .._arguments.options import MAX_AXES, Options
from .._backends.cpu import CpuBackend
from .._base import memory
from .._math.positions import KnownPositions, MatrixPositions
from .._operators.interface import Task
from .._operators.sample import SAMPLE
from .request import Request

_REAL_TYPES = frozenset(map(np.dtype, "?bBhHiIlLqQefd"))
# Larger arrays may be mapped files that are better read in pieces, and have time for the long way.
_MOST_BYTES = 1 << 20
# Such a job is one task, and counting the CPUs would take a tenth of its time.
_MOST_VALUES_FOR_ONE_THREAD = 1 << 13
_ONE_THREAD = CpuBackend(1)


def is_plain(array: object) -> TypeGuard[np.ndarray]:
    """Tell whether this is a small, real NumPy array, which the kernels read as it is."""
    return (
        type(array) is np.ndarray
        and array.dtype in _REAL_TYPES
        and array.nbytes <= _MOST_BYTES
        and 0 < array.ndim <= MAX_AXES
        and array.flags.aligned
    )


def runs_directly(input: object, options: Options) -> TypeGuard[np.ndarray]:
    """Tell whether `run_directly` can take this input with these options.

    The caller must check that the input has no channel axes.
    """
    return (
        options.by_axis is None
        and options.compute.device is None
        and options.cval == 0  # any other is checked against the output's type
        and is_plain(input)
    )


def run_directly(source: np.ndarray, positions: KnownPositions, options: Options) -> np.ndarray:
    """Return a new array of the source's type, with the source interpolated at `positions`.

    If the positions come from an array of coordinates, that array must pass `is_plain` too.
    """
    output = memory.empty(positions.shape, source.dtype)
    if output.size:
        is_tiny = source.ndim <= 3 and source.size + output.size <= _MOST_VALUES_FOR_ONE_THREAD
        backend = _ONE_THREAD if is_tiny else CpuBackend(options.compute.workers)
        SAMPLE(Task(backend, source[..., None], None, positions, output[..., None], options))
    return output


def try_directly(request: Request) -> np.ndarray | None:
    """Return the result of a request that `run_directly` can take, and otherwise None."""
    source, positions, output = request.image.array, request.positions, request.output
    if (
        request.operator is SAMPLE
        and isinstance(positions, MatrixPositions)
        and runs_directly(source, request.options)
        and not request.image.channel_axes
        and request.regions is None
        and output.given is None
        and output.dtype == source.dtype
    ):
        return run_directly(source, positions, request.options)
    return None
