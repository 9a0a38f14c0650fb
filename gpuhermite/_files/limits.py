"""Files that are whole, but too large to read."""

import math
from pathlib import Path

import numpy as np

from .._base.memory import available_bytes

MOST_PICTURE_PIXELS = 4_000_000_000


class Refusal(ValueError):
    """Says itself which file is not read and why. The file is not damaged."""


def check_fits_in_memory(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    needed, available = math.prod(shape) * dtype.itemsize, available_bytes()
    if needed > available:
        raise Refusal(
            f"{path} holds {needed / 2**30:,.1f} GiB, and the limit is the free memory of "
            f"{available / 2**30:,.1f} GiB: only Zarr and OME-Zarr are read in parts"
        )
