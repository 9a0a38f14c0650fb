"""Warnings and errors that several modules raise."""

import inspect
import warnings
from importlib import import_module
from typing import Any


def warn(message: str) -> None:
    """Warn at the first line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "gpuhermite":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is needed here but does not import ({error}): "
            f"install gpuhermite with its '{extra}' extra, as in pip install '.[{extra}]'"
        ) from error
