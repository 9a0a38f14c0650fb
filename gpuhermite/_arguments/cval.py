"""The check that the output's type can hold `cval`, the value for positions outside the input."""

import math
from functools import cache

import numpy as np

from .._base.errors import warn
from .options import Options


def check_cval(options: Options, input_dtype: np.dtype, dtype: np.dtype) -> Options:
    """Warn of a `cval` that an output of `dtype` cannot hold, and return the options to use.

    They are unchanged, except that for B-splines a non-finite `cval` that does not fit is replaced
    by the value that the output would hold.
    """
    cval = options.cval
    if cval.imag and input_dtype.kind != "c":
        raise TypeError(f"cval must be real for a real input, not {cval}")
    if cval == 0 or not options.mode.gives_cval:
        return options
    for part in (cval.real, cval.imag):
        if (stored := _stored_in_place_of(part, dtype)) is not None:
            warn(
                f"cval={cval if cval.imag else part} does not fit in an output of type {dtype}, "
                f"which gets {stored} instead: pass another cval, or a wider type as output"
            )
            if options.derivatives == "spline" and not math.isfinite(part):
                # The spline's filter would carry it into every result, and integers would hide it.
                return options._replace(cval=float(stored))
    return options


def _stored_in_place_of(value: float, dtype: np.dtype) -> float | None:
    """Return what a value becomes in this type, or None if it is only rounded."""
    low, high = _range_of(dtype)
    if dtype.kind in "fc":
        overflows = math.isfinite(value) and not low <= value <= high
        with np.errstate(over="ignore"):
            stored = float(dtype.type(value).real) if overflows else 0.0
        return stored if math.isinf(stored) else None
    if math.isnan(value):
        return 0
    nearest = min(max(value, low), high)
    return None if abs(value - nearest) < 0.5 else nearest


@cache
def _range_of(dtype: np.dtype) -> tuple[float, float]:
    """Return the lowest and the highest finite value of a type."""
    if dtype.kind in "fc":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
