"""Why a file is not read: it is damaged, or it is whole but too large or of another kind."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._base.memory import available_bytes

MOST_PICTURE_PIXELS = 4_000_000_000


class Refusal(ValueError):
    """Says itself which file is not read and why. The file is not damaged."""


@contextmanager
def damage_named(path: Path | str) -> Iterator[None]:
    """Turn the errors of a library that reads a file into one that names the file."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Refusal, Warning):
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"{path} is truncated or damaged, and cannot be read: {error}") from error


def check_fits_in_memory(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a file whose array would exceed the free memory."""
    needed, available = math.prod(shape) * dtype.itemsize, available_bytes()
    if needed > available:
        raise Refusal(
            f"{path} holds {needed / 2**30:,.1f} GiB, and the limit is the free memory of "
            f"{available / 2**30:,.1f} GiB: only Zarr and OME-Zarr are read in parts"
        )
