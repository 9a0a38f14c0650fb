"""The array functions, by the public names that a saved program calls them by."""

from collections.abc import Callable
from typing import Any

ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {}
