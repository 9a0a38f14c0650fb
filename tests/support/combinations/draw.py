"""The choices of a case. Seeds from 0 on soon cover every pair of them that can occur."""

import itertools
import random
from functools import cache

from support.oracle import MODES_ONCE

BY_MATRIX = ("affine", "diagonal", "zoom", "resize", "projective")
ALONG_AXES = ("diagonal", "zoom", "resize", "shift")
# These have fewer arguments, and checks of their own in pipelines.py.
OF_FIELDS = ("compose", "invert", "exponential", "jacobian_determinant", "resize field")
OF_TENSORS = ("interpolate", "torch warp")
OF_PIPELINES = ("resize_argmax", "nnunet", *OF_FIELDS, *OF_TENSORS)
FACTORS = {
    "function": (
        *BY_MATRIX,
        *("map_coordinates", "shift", "rotate", "displacement", "callable", "geometric_transform"),
        *OF_PIPELINES,
    ),
    "ndim": (1, 2, 3, 4),
    "lengths": ("with 1", "with 2", "short", "long"),
    "dtype": ("?", "u1", "i2", "i8", "f2", "f4", "f8", "c8"),
    "layout": ("C", "F", "strided", "reversed", "swapped"),
    "mode": MODES_ONCE,
    "order": (0, 1, 2, 3, 4, 5),
    "orders": ("one", "by axis"),
    "derivatives": ("optimal", "central", "spline", "monotone"),
    "clip": (False, True),
    "antialias": (False, True),
    "labels": (False, True),
    "channels": ("none", "first", "last", "both"),
    "hole": (None, "nan", "inf"),
    "cval": ("0", "1", "nan"),
    "output": (None, "wide", "integer", "array", "strided"),
    "kind": ("numpy", "cupy", "tensor", "dask"),
}
# Choices that make most others moot are drawn less often.
_WEIGHTS = {"labels": (6, 1), "order": (1, 2, 1, 5, 1, 3), "hole": (4, 1, 1), "cval": (2, 3, 1)}
# So are those of which one case can take as long as a thousand others.
_WEIGHTS |= {"ndim": (5, 6, 4, 1), "lengths": (2, 2, 3, 1)}
_WEIGHTS["function"] = tuple(1 if name in OF_PIPELINES else 3 for name in FACTORS["function"])
_TRIES = 40


def can_occur(case):
    """Whether these choices, which may be only some of a case's, go together."""

    def has(name, *values):
        return name in case and case[name] in values

    return not (
        (
            has("antialias", True)
            and "function" in case
            and not has("function", *BY_MATRIX, "resize field", "interpolate")
        )
        or (has("function", "rotate") and has("ndim", 1))
        or (has("orders", "by axis") and has("ndim", 1))
        or (
            has("orders", "by axis")
            and "function" in case
            and not has("function", *ALONG_AXES, "resize_argmax")
        )
        or (
            has("function", *OF_PIPELINES)
            and (has("dtype", "c8") or has("output", *FACTORS["output"][1:]))
        )
        or (has("function", "nnunet") and has("ndim", 1, 2, 4))
        or (has("function", *OF_FIELDS) and (has("dtype", "?") or has("ndim", 4)))
        or (
            has("function", *OF_TENSORS)
            and (has("kind", "numpy", "cupy", "dask") or has("ndim", 4))
        )
        or (has("function", *OF_TENSORS) and has("layout", "swapped", "reversed"))
        or (has("function", "torch warp") and has("ndim", 1))
        or (has("hole", "nan", "inf") and has("dtype", "?", "u1", "i2", "i8"))
        or (has("output", "integer") and has("dtype", "c8"))
        or (
            has("labels", True) and (has("dtype", "c8") or has("hole", "nan") or has("cval", "nan"))
        )
        or (has("kind", "dask") and has("output", "array", "strided"))
        or (has("kind", "tensor", "cupy") and has("layout", "swapped"))
        or (has("kind", "tensor") and has("layout", "reversed"))
    )


def pairs_of(case):
    return set(itertools.combinations(case.items(), 2))


def all_pairs():
    choices = [[(name, value) for value in values] for name, values in FACTORS.items()]
    pairs = (pair for two in itertools.combinations(choices, 2) for pair in itertools.product(*two))
    return [pair for pair in pairs if can_occur(dict(pair))]


def _completed(case, rng):
    # The function comes first, since it rules out the most.
    for name in ("function", *rng.sample(list(FACTORS), len(FACTORS))):
        while name not in case:
            (value,) = rng.choices(FACTORS[name], _WEIGHTS.get(name))
            if can_occur(case | {name: value}):
                case = case | {name: value}
    return {name: case[name] for name in FACTORS}


@cache
def covering_cases():
    """Each takes the first pair that is left, and as many others as a few tries find."""
    rng, left, cases = random.Random(0), dict.fromkeys(all_pairs()), []
    while left:
        tries = [_completed(dict(next(iter(left))), rng) for _ in range(_TRIES)]
        cases.append(max(tries, key=lambda case: len(pairs_of(case) & left.keys())))
        for pair in pairs_of(cases[-1]):
            left.pop(pair, None)
    return cases


def case_of(seed):
    covering = covering_cases()
    return covering[seed] if seed < len(covering) else _completed({}, random.Random(seed))
