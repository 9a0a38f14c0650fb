"""Tables of weights for separable passes."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np


@dataclass(frozen=True, eq=False)
class Table:
    """Output i of an axis is the sum over k of weights[i, k] * source[nodes[first[i] + k]]."""

    first: np.ndarray
    nodes: np.ndarray  # -1 stands for cval
    weights: np.ndarray

    @cached_property
    def digest(self) -> bytes:
        """Equal for equal tables."""
        hashed = blake2b(repr((self.weights.shape, self.weights.dtype.char)).encode())
        for array in (self.first, self.nodes, self.weights):
            hashed.update(np.ascontiguousarray(array))
        return hashed.digest()


def trimmed(first: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drops the outer taps that no output gives any weight."""
    used = np.flatnonzero(weights.any(axis=0))
    return first + used[0], weights[:, used[0] : used[-1] + 1]


def identity_table(length: int, dtype: np.dtype) -> Table:
    indices = np.arange(length, dtype=np.int64)
    return Table(indices, indices, np.ones((length, 1), dtype))
