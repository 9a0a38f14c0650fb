"""Units for the axes of a `HermiteSpline`, in which its derivatives do not overflow or vanish."""

import math
from collections.abc import Sequence

import numpy as np

# Of a type's exponent, the share that the spacing may use up. The values need the rest.
_SHARE_OF_EXPONENT = 3 / 8


def safe_units(
    lines: Sequence[np.ndarray], counts: Sequence[int], dtype: np.dtype
) -> tuple[float, ...]:
    """Return a unit for each axis: 1 if that is safe for all, and otherwise near its spacing.

    `lines` are the nodes of each axis, and `counts` the number of values and derivatives at a node.
    The units are powers of two, so that dividing by them rounds nothing.
    """
    exponents = [
        round(math.log2(np.median(np.abs(np.diff(line))))) if len(line) > 1 else 0 for line in lines
    ]
    used = sum(abs(e) * (count - 1) for e, count in zip(exponents, counts, strict=True))
    if used <= _SHARE_OF_EXPONENT * np.finfo(dtype).maxexp:
        return (1.0,) * len(lines)
    return tuple(math.ldexp(1, exponent) for exponent in exponents)
