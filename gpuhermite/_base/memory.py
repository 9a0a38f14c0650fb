"""Host allocations that raise MemoryError at once if they are too large.

A system that overcommits memory would otherwise kill the process when it touches the pages.
"""

import math
import os
from pathlib import Path

import numpy as np

_UNCHECKED_BYTES = 256 << 20
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Return how much more memory the process can expect to get, within any container's limit."""
    try:
        sizes = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
        limits = [1024 * (int(sizes["MemAvailable:"]) + int(sizes["SwapFree:"]))]
    except (OSError, KeyError):  # other systems grow their swap as they need it
        import psutil

        limits = [psutil.virtual_memory().total]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdecimal():
            limits.append(int(limit))
    return min(limits)


def check_fits(shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Raise MemoryError if a large array of this shape and type would not fit in memory."""
    needed = math.prod(shape) * dtype.itemsize
    if needed > _UNCHECKED_BYTES and needed > (available := available_bytes()):
        raise MemoryError(
            f"an output of shape {shape} and type {dtype} needs {needed / 2**30:,.1f} GiB of "
            f"memory, but {available / 2**30:,.1f} GiB are available"
        )


def empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return `np.empty(shape, dtype)`, or raise MemoryError if it would not fit."""
    check_fits(shape, dtype)
    return np.empty(shape, dtype)
