"""The registry of array functions, by the public names that a saved PyTorch program calls.

public.py fills it, and autograd/recorded.py looks the names up.

The array functions are the public ones that resample an array, such as `resize`.
"""

from collections.abc import Callable
from typing import Any

ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {}
