"""Checks names and keywords against the CuPy that is really installed, if there is one."""

import importlib
import inspect
import re
from functools import cache, reduce

try:
    real_cupy = importlib.import_module("cupy")
except ImportError:
    real_cupy = None


def has_gpu():
    return real_cupy is not None and real_cupy.cuda.is_available()


@cache
def check(path, keywords=()):
    """`path` is a dotted name within CuPy."""
    if real_cupy is None:
        return
    try:
        target = reduce(getattr, path.split("."), real_cupy)
    except AttributeError:
        raise AssertionError(f"CuPy has no {path}") from None
    if keywords:
        try:
            known = set(inspect.signature(target).parameters)
        except (TypeError, ValueError):
            known = set()
        # Compiled functions state their signature in the first paragraph of their docstring.
        known |= set(re.findall(r"(\w+)(?==|,|\))", (target.__doc__ or "").split("\n\n")[0]))
        assert set(keywords) <= known, f"cupy.{path} takes no {set(keywords) - known}"
