"""The arguments of the functions that go from file to file."""

import os
from pathlib import Path
from typing import TypeAlias

from .._base.progress import Progress, no_progress

PathArgument: TypeAlias = str | os.PathLike[str]


def parse_path(value: PathArgument, name: str) -> Path:
    """Return a path. An empty one would silently mean the current folder."""
    try:
        text = os.fsdecode(value)
    except TypeError:
        raise TypeError(f"{name} must be a path, not {type(value).__name__}") from None
    if not text:
        raise ValueError(f"{name} must be a path, and is empty")
    return Path(text)


def parse_progress(value: Progress | None) -> Progress:
    """Return the progress callback, or for None one that does nothing."""
    if value is not None and not callable(value):
        raise TypeError(f"progress must be a function of (done, total), not {value!r}")
    return no_progress if value is None else value
