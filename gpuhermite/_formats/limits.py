"""This module gives all readers the same errors for a file that cannot be read.

Such a file is either damaged, or it is whole but too large or of an unsupported kind.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._base.memory import available_bytes

MOST_PICTURE_PIXELS = 4_000_000_000  # A larger PNG or JPEG is refused.


class Refusal(ValueError):
    """An error for a file that is intact but unsupported. `reporting_damage` lets it through."""


@contextmanager
def reporting_damage(path: Path | str) -> Iterator[None]:
    """Turn an error within the block into a ValueError that says that the file is damaged.

    Errors that are no sign of damage pass unchanged: a missing library, a lack of memory or of
    permission, a `Refusal`, and a warning that is raised as an error.
    """
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Refusal, Warning):
        raise
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"{path} is truncated or damaged, and cannot be read: {error}") from error


def check_fits_in_memory(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Raise `Refusal` if a file's array would exceed the free memory."""
    needed, available = math.prod(shape) * dtype.itemsize, available_bytes()
    if needed > available:
        raise Refusal(
            f"{path} holds {needed / 2**30:,.1f} GiB, and the limit is the free memory of "
            f"{available / 2**30:,.1f} GiB: only Zarr and OME-Zarr are read in parts"
        )
