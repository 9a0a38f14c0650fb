"""The tables with which the compiled kernels evaluate a `HermiteSpline` on an uneven axis.

A *window* is the consecutive nodes that one polynomial piece passes through. A node's
*multiplicity* is the number of its data: the value and its derivatives. A *cell* is the interval
from a node to the next. kernels/core/rectilinear.h gives the formula that the constants belong to.
"""

from typing import NamedTuple

import numpy as np

_HINTS_PER_NODE = 4


class Windows(NamedTuple):
    """The nodes of one axis, the constants of all its windows, and an index for searching it."""

    nodes: np.ndarray  # ascending
    # [window, node of the window, entry]. The entries are 1 / (this node - that node) for each node
    # of the window, and then the Taylor coefficients that `make_windows` describes.
    constants: np.ndarray
    multiplicities: np.ndarray  # of each node
    search_hints: np.ndarray  # the cell at each of some evenly spaced positions
    hint_scale: float  # hints for each unit of length

    @property
    def size(self) -> int:
        """The number of nodes in a window."""
        return int(self.constants.shape[1])

    @property
    def multiplicity(self) -> int:
        """The largest multiplicity that the constants have room for."""
        return int(self.constants.shape[2]) - self.size


def make_windows(nodes: np.ndarray, multiplicities: np.ndarray, size: int, largest: int) -> Windows:
    """Return the tables for windows of `size` nodes. `largest` bounds the multiplicities."""
    members = np.arange(len(nodes) - size + 1)[:, None] + np.arange(size)
    distances = nodes[members][:, :, None] - nodes[members][:, None, :]
    reciprocals = np.divide(1, distances, out=np.zeros_like(distances), where=distances != 0)

    # For each node a, let H(x) be the product of ((x - c) / (a - c))^multiplicity(c) over the
    # window's other nodes c. The kernel needs the Taylor series s of 1 / H at a, which follows from
    # s' = s * (log(1 / H))'. The coefficients of that last factor are the sums of powers below.
    powers = multiplicities[members][:, None, :]
    sums = [(powers * (-reciprocals) ** k).sum(axis=-1) for k in range(1, largest)]
    series: list[np.ndarray] = [np.ones(members.shape)]
    for n in range(1, largest):
        series.append(np.sum([sums[k] * series[n - 1 - k] for k in range(n)], axis=0) / n)
    constants = np.concatenate([reciprocals, np.stack(series, axis=-1)], axis=-1)

    # A node's slot is found by the formula that the kernel uses for a position, so that rounding
    # cannot mislead its search.
    count = _HINTS_PER_NODE * len(nodes)
    scale = count / (nodes[-1] - nodes[0]) if len(nodes) > 1 else 0.0
    slots = np.minimum((nodes - nodes[0]) * scale, count - 1).astype(np.int64)
    hints = np.maximum(np.searchsorted(slots, np.arange(count + 1)) - 1, 0)
    return Windows(
        np.ascontiguousarray(nodes, np.float64),
        constants,
        np.ascontiguousarray(multiplicities, np.int32),
        hints.astype(np.int32),
        float(scale),
    )
