"""Tables of weights for separable passes."""

from typing import NamedTuple

import numpy as np


class Table(NamedTuple):
    """Output i of an axis is the sum over k of weights[i, k] * source[nodes[first[i] + k]]."""

    first: np.ndarray
    nodes: np.ndarray  # -1 stands for cval
    weights: np.ndarray


def trimmed(first: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drops the outer taps that no output gives any weight."""
    used = np.flatnonzero(weights.any(axis=0))
    return first + used[0], weights[:, used[0] : used[-1] + 1]


def identity_table(length: int, dtype: np.dtype) -> Table:
    indices = np.arange(length, dtype=np.int64)
    return Table(indices, indices, np.ones((length, 1), dtype))
