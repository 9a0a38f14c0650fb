"""Tables of weights: the sparse matrices that separable passes apply.

A *pass* resamples an array along one axis, with one row of the table for each output. A *tap* is
one of a row's weights. Operators build tables, and a `PassPlan` hands them to a back end.
`cval` is the constant that stands for what lies outside the source.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np


@dataclass(frozen=True, eq=False)
class Table:
    """Output i of an axis is the sum over k of weights[i, k] * source[nodes[first[i] + k]]."""

    first: np.ndarray  # for each output, where its taps start in `nodes`
    nodes: np.ndarray  # indices in the source; -1 stands for cval
    weights: np.ndarray  # (outputs, taps)

    @property
    def shares_nodes(self) -> bool:
        """Whether neighbouring outputs read the same nodes, as those of an interpolation do.

        A table of one tap for each output also counts.
        """
        return len(self.nodes) < self.weights.size or self.weights.shape[1] == 1

    @cached_property
    def digest(self) -> bytes:
        """A hash that is equal for equal tables, and serves as a key for caches."""
        hashed = blake2b(repr((self.weights.shape, self.weights.dtype.char)).encode())
        for array in (self.first, self.nodes, self.weights):
            hashed.update(np.ascontiguousarray(array).data)
        return hashed.digest()


def trimmed(first: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `first` and `weights` without the outer taps that no output gives any weight.

    Both arrays are as in `Table`.
    """
    used = np.flatnonzero(weights.any(axis=0))
    return first + used[0], weights[:, used[0] : used[-1] + 1]


def identity_table(length: int, dtype: np.dtype) -> Table:
    """Return the table that copies an axis of this length."""
    indices = np.arange(length, dtype=np.int64)
    return Table(indices, indices, np.ones((length, 1), dtype))


def table_of_entries(
    outputs: np.ndarray, inputs: np.ndarray, weights: np.ndarray, length: int
) -> Table:
    """Return the table of a sparse matrix that has `length` rows.

    Its entries are `weights`, in the rows `outputs` and the columns `inputs`. The three arrays
    broadcast. Entries whose row number is negative, such as cval's, are left out.
    """
    outputs, inputs, weights = (
        each.ravel() for each in np.broadcast_arrays(outputs, inputs, weights)
    )
    kept = np.flatnonzero((outputs >= 0) & (weights != 0))
    kept = kept[np.argsort(outputs[kept], kind="stable")]
    rows = outputs[kept]
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    width = int(columns.max(initial=0)) + 1
    nodes, dense = np.full((length, width), -1, np.int64), np.zeros((length, width), weights.dtype)
    nodes[rows, columns], dense[rows, columns] = inputs[kept], weights[kept]
    return Table(np.arange(length, dtype=np.int64) * width, nodes.ravel(), dense)


def transposed(table: Table, length: int) -> Table:
    """Return the table of the transposed matrix. `table` reads an axis of this `length`."""
    read = table.nodes[table.first[:, None] + np.arange(table.weights.shape[1])]
    return _as_band(table_of_entries(read, np.arange(len(read))[:, None], table.weights, length))


def _as_band(table: Table) -> Table:
    """Return a result of `table_of_entries` rewritten so that each row reads consecutive samples.

    Neighbouring rows then share their nodes, so passes share their loads. The table is returned
    unchanged if it is empty, or if its rows would need more taps.
    """
    nodes: np.ndarray = table.nodes.reshape(table.weights.shape)
    rows, columns = np.argwhere(nodes >= 0).T
    if not len(rows):
        return table
    count, highest = nodes.max() + 1, nodes.max(axis=1)
    lowest = np.where(nodes >= 0, nodes, count).min(axis=1)
    width = int((highest - lowest).max()) + 1
    if width > nodes.shape[1]:
        return table
    # A row without entries starts where the one before it does.
    first = np.where(highest >= 0, lowest, np.maximum.accumulate(np.where(highest >= 0, lowest, 0)))
    first = np.minimum(first, count - width)
    weights = np.zeros((len(nodes), width), table.weights.dtype)
    np.add.at(weights, (rows, nodes[rows, columns] - first[rows]), table.weights[rows, columns])
    return Table(first, np.arange(count, dtype=np.int64), weights)
