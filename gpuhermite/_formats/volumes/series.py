"""This module defines `Volumes`, a lazy array that yields one 3-D volume at a time.

Medical readers, the resampler and the NIfTI writer pass it along, so that a long series is never in
memory as a whole.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.volumeutils import apply_read_scaling
from numpy.typing import DTypeLike

from ..._base.arrays import Array, Shape
from ..._base.memory import check_fits, empty
from ..limits import reporting_damage
from .gzip_files import open_for_reading

_READ_BYTES = 4 << 20


@dataclass(frozen=True)
class Volumes:
    """An array of the shape (x, y, z, ...), of which only one volume need be in memory.

    Iterating gives each volume as (z, y, x), in the order of a NIfTI file.
    """

    shape: Shape
    dtype: np.dtype
    produce: Callable[[], Iterator[np.ndarray]]

    @classmethod
    def of(cls, array: Array) -> "Volumes":
        """Return the volumes of an array of two or more axes."""
        if isinstance(array, Volumes):
            return array
        whole = np.asarray(array)
        return cls(with_three_axes(whole.shape), whole.dtype, partial(_split, whole))

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __len__(self) -> int:
        """Return the number of volumes, which is not the length of the first axis."""
        return math.prod(self.shape[3:])

    def __iter__(self) -> Iterator[np.ndarray]:
        return self.produce()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """Return all volumes as one array of the shape (x, y, z, ...). `copy` is ignored."""
        if len(self) == 1:
            (data,) = self
        else:
            data = empty((len(self), *self.shape[2::-1]), self.dtype)
            for target, volume in zip(data, self, strict=True):
                target[...] = volume
        return np.asarray(data.reshape(self.shape[::-1]).T, dtype)

    def as_array(self) -> Array:
        """Return itself, typed as an array. NumPy's functions take it by gathering all volumes."""
        return cast(Array, self)

    def watched(self, watch: Callable[[int, np.ndarray], None]) -> "Volumes":
        """Return the same volumes, with `watch(index, volume)` called as each is produced."""

        def produce() -> Iterator[np.ndarray]:
            """Yield each volume after showing it to `watch`."""
            for number, volume in enumerate(self):
                watch(number, volume)
                yield volume

        return replace(self, produce=produce)


def with_three_axes(shape: Shape) -> Shape:
    """Return a shape with ones added, until it has three axes at least."""
    return (*map(int, shape), *[1] * (3 - len(shape)))


def _split(whole: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each volume of an array (x, y, z, ...) as (z, y, x), in a NIfTI file's order."""
    shape = with_three_axes(whole.shape)
    for index in np.ndindex(shape[:2:-1]):
        yield whole.T[index].reshape(shape[2::-1])


def stored_volumes(stored: Array | ArrayProxy, name: str, exact: bool) -> Volumes:
    """Return the real-world values of nibabel's data.

    Scaled integers become floats, which have 64 bits if they are to be `exact`. `name` is the
    file's name for messages.
    """
    if type(stored) is not ArrayProxy:  # each of the other proxies scales in a way of its own
        with reporting_damage(name):
            return Volumes.of(np.asarray(stored))
    is_narrow = stored.dtype.itemsize <= 2 and not exact
    slope, intercept = np.array([stored.slope, stored.inter], np.float32 if is_narrow else float)

    def scaled(raw: np.ndarray) -> np.ndarray:
        """Return stored values times the header's slope, plus its intercept."""
        return apply_read_scaling(raw, slope, intercept)

    def produce() -> Iterator[np.ndarray]:
        """Read the file anew, and yield each volume scaled."""
        with reporting_damage(name):
            yield from map(scaled, _unscaled(stored))

    return Volumes(with_three_axes(stored.shape), scaled(np.zeros(1, stored.dtype)).dtype, produce)


def _unscaled(stored: ArrayProxy) -> Iterator[np.ndarray]:
    """Yield each stored volume as (z, y, x), read from the file one at a time if possible."""
    shape, path = with_three_axes(stored.shape), stored.file_like
    is_streamed = isinstance(path, str | Path) and stored.order == "F"
    if not is_streamed or Path(path).suffix.lower() in (".bz2", ".zst"):
        check_fits(shape, stored.dtype)
        yield from _split(stored.get_unscaled())
        return
    with open_for_reading(Path(path)) as file:
        file.read(stored.offset)
        for left in reversed(range(math.prod(shape[3:]))):
            volume = empty(shape[2::-1], stored.dtype)
            memory = volume.reshape(-1).view(np.uint8).data
            for start in range(0, len(memory), _READ_BYTES):
                part = memory[start : start + _READ_BYTES]
                if file.readinto(part) < len(part):  # type: ignore[attr-defined]
                    raise EOFError("it ends before its last voxel")
            while not left and file.read(_READ_BYTES):
                pass  # to the end, where gzip has its checksum
            yield volume
