"""The choices of a case. Seeds from 0 on soon cover every pair of them that can occur."""

import itertools
import random
from functools import cache

from support.oracle import MODES_ONCE

BY_MATRIX = ("affine", "diagonal", "zoom", "resize", "projective")
FACTORS = {
    "function": (
        *BY_MATRIX,
        *("map_coordinates", "shift", "rotate", "displacement", "callable", "geometric_transform"),
    ),
    "ndim": (1, 2, 3, 4),
    "lengths": ("with 1", "with 2", "short", "long"),
    "dtype": ("?", "u1", "i2", "i8", "f2", "f4", "f8", "c8"),
    "layout": ("C", "F", "strided", "reversed", "swapped"),
    "mode": MODES_ONCE,
    "order": (0, 1, 2, 3, 4, 5),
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
_TRIES = 40


def can_occur(case):
    """Whether these choices, which may be only some of a case's, go together."""

    def has(name, *values):
        return name in case and case[name] in values

    return not (
        (has("antialias", True) and "function" in case and not has("function", *BY_MATRIX))
        or (has("function", "rotate") and has("ndim", 1))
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
    for name in rng.sample(list(FACTORS), len(FACTORS)):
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
