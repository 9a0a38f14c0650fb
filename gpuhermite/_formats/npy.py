"""This module reads and writes NumPy's .npy files, by the interface in `interface.py`.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.errors import warn
from .content import Content
from .interface import Reading, Writing
from .limits import reporting_damage
from .losses import Unwritten


def read(path: Path, reading: Reading) -> Content:
    """Return the file's array, mapped into memory, with a warning if more data follow it."""
    with reporting_damage(path):
        array = np.lib.format.open_memmap(path, "r")
    if path.stat().st_size <= array.offset + array.nbytes:
        return Content.bare(array)
    warn(f"{path} goes on after its first array, and only that is read")
    return replace(Content.bare(array), unread=("other arrays",))


def check_writable(target: Path, content: Content) -> None:
    """Accept any array."""


def write(draft: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the samples to `draft`, the temporary file, and return all metadata as unwritten."""
    with draft.open("wb") as file:
        np.save(file, np.asarray(content.array))
    return Unwritten(content)


def verify(draft: Path) -> None:
    """Raise if the file is shorter than its header says."""
    np.lib.format.open_memmap(draft, "r")
