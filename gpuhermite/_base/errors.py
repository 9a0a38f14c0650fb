"""Warnings and errors that several modules raise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


def warn(message: str) -> None:
    """Warn at the first line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    ours = "gpuhermite", "contextlib"  # the second runs the code at the end of our `with` blocks
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn an ImportError within the block into one that names the extra to install."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{error.name or 'a package'} is needed here but does not import ({error}): "
            f"install gpuhermite with its '{extra}' extra, as in pip install '.[{extra}]'"
        ) from error
