"""Estimating derivatives at every sample, for `estimate_derivatives` and for splines.

A node's *jet* is its value and derivatives, and a *component* is the array of one of those over all
nodes. An axis's *multiplicity* counts the value and the derivatives along it.

A *family* is the method of estimation, which the public option `derivatives` names. A `Table` holds
the indices and weights with which each output of an axis is summed from the samples.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._backends.interface import Backend
from .._backends.plans import NodeAxis, NodePlan, NodeRule, NonFiniteReport, PassPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT64, float_type, real_type
from .._math.basis import make_basis
from .._math.boundary import Extension, Mode
from .._math.regions import whole_region
from .._math.tables import Table, identity_table
from .prefilter import bspline_derivative_taps, padding_for, spline_coefficients
from .tables import make_table

# Gives the derivatives of order 1 and up, along one axis, of a real (axes..., channels) array.
Differentiate = Callable[[Buffer], list[Buffer]]


class GridLine(NamedTuple):
    """One axis of the samples, with the derivatives that are wanted and how it continues."""

    axis: int
    multiplicity: int
    extension: Extension
    nodes: np.ndarray | None = None  # None for unit spacing

    def node_axis(self, backend: Backend, array: Buffer) -> NodeAxis:
        """Return this axis of a C-ordered array, as a `NodePlan` takes it."""
        nodes = None if self.nodes is None else backend.constant(self.nodes)
        stride = math.prod(array.shape[self.axis + 1 :])
        return NodeAxis(nodes, array.shape[self.axis], stride, self.multiplicity)


def estimate_even_jets(
    backend: Backend, values: Buffer, counts: tuple[int, ...], family: str, mode: Mode
) -> Buffer:
    """Return the jets of evenly spaced samples, as (grid..., counts..., channels...).

    `values` has its channel axes last, and `counts` are the multiplicities of the other axes.
    """
    lines = [GridLine(axis, count, Extension(mode)) for axis, count in enumerate(counts)]
    if family == "monotone":
        return assemble_jets(backend, values, counts, partial(monotone_components, backend, lines))
    steps = [partial(_differentiate_evenly, backend, line, family) for line in lines]
    return assemble_jets(backend, values, counts, partial(separable_components, steps))


def assemble_jets(
    backend: Backend,
    values: Buffer,
    counts: tuple[int, ...],
    estimate: Callable[[Buffer], list[Buffer]],
) -> Buffer:
    """Return the components that `estimate` gives, as one (grid..., counts..., channels...).

    `estimate` takes a real (grid..., channels) array, and lists its components in C order of the
    derivatives. The two parts of complex values go through it one after the other.
    """
    grid, channels = values.shape[: len(counts)], values.shape[len(counts) :]
    jets = backend.empty((*grid, *counts, *channels), float_type(values.dtype))
    if jets.size:
        values = values.reshape((*grid, -1))
        flat = jets.reshape((*grid, -1, values.shape[-1]))
        for part in ("real", "imag") if values.dtype.kind == "c" else ("real",):
            with np.errstate(all="ignore"):  # non-finite samples are expected
                components = estimate(
                    getattr(values, part).astype(real_type(values.dtype), order="C")
                )
            for number, component in enumerate(components):
                getattr(flat, part)[..., number, :] = component
    return jets


def separable_components(steps: Sequence[Differentiate], values: Buffer) -> list[Buffer]:
    """Return all mixed derivatives, the values first, in C order. Each step does one axis."""
    components = [values]
    for differentiate in steps:
        components = [new for old in components for new in (old, *differentiate(old))]
    return components


def monotone_components(backend: Backend, lines: list[GridLine], values: Buffer) -> list[Buffer]:
    """Return the components of monotone jets: the values, limited slopes, and otherwise zeros."""
    slopes = backend.empty((len(lines), *values.shape), values.dtype)
    axes = tuple(line.node_axis(backend, values) for line in lines)
    mode, fill = lines[0].extension
    backend.apply_to_nodes(NodePlan(NodeRule.LIMIT_SLOPES, values, slopes, axes, mode, fill))
    zeros = backend.xp.zeros_like(values)
    components = []
    for orders in np.ndindex(*(line.multiplicity for line in lines)):
        if not any(orders):
            components.append(values)
        elif sum(orders) == 1:
            components.append(slopes[orders.index(1)])
        else:
            components.append(zeros)
    return components


def _filter_axis(
    backend: Backend, array: Buffer, axis: int, table: Table
) -> tuple[Buffer, NonFiniteReport | None]:
    """Return the array with a table applied on one axis, and a report of non-finite samples.

    The report is None if the back end knows that it met no such sample.
    """
    tables = [identity_table(length, array.dtype) for length in array.shape[:-1]]
    tables[axis] = Table(table.first, table.nodes, table.weights.astype(array.dtype))
    result = backend.empty((*(len(t.first) for t in tables), array.shape[-1]), array.dtype)
    return result, backend.separable_passes(PassPlan(array, result, tuple(tables)))


def differentiate_by_tables(
    backend: Backend, line: GridLine, tables: list[Table], array: Buffer
) -> list[Buffer]:
    """Return the derivatives along the line that `tables` give: the first, then any second.

    A derivative that a non-finite sample has spoilt is estimated again from finite neighbours.
    """
    results = []
    for rule, table in zip((NodeRule.REPAIR_FIRST, NodeRule.REPAIR_SECOND), tables, strict=False):
        filtered, non_finite = _filter_axis(backend, array, line.axis, table)
        if non_finite is not None:
            axes = (line.node_axis(backend, array),)
            values = backend.xp.ascontiguousarray(array)
            backend.apply_to_nodes(NodePlan(rule, values, filtered, axes, *line.extension))
        results.append(filtered)
    return results


def differentiate_bspline(
    backend: Backend, line: GridLine, order: int, array: Buffer
) -> list[Buffer]:
    """Return the derivatives along the line, from the first up, of the interpolating B-spline."""
    axis, mode = line.axis, line.extension.mode
    coefficients = spline_coefficients(backend, array, [axis], order, line.extension, array.dtype)
    rows = [bspline_derivative_taps(order, k) for k in range(1, line.multiplicity)]
    tables = [_centred_table(row, array.shape[axis], mode, padding_for(mode)) for row in rows]
    return [_filter_axis(backend, coefficients, axis, table)[0] for table in tables]


def _centred_table(taps: np.ndarray, length: int, mode: Mode, padding: int = 0) -> Table:
    """Return the table that centres the filter `taps` on each of `length` samples.

    The array that it reads has `padding` further samples at each end, which get no output.
    """
    first = np.arange(length) + padding - len(taps) // 2
    region = whole_region(length + 2 * padding)
    return make_table(first, np.tile(taps, (length, 1)), region, mode, taps.dtype)


def _differentiate_evenly(
    backend: Backend, line: GridLine, family: str, array: Buffer
) -> list[Buffer]:
    """Return the derivatives along an evenly spaced line, from the first up."""
    order = 2 * line.multiplicity - 1
    if line.multiplicity == 1:
        return []
    if family == "spline":
        return differentiate_bspline(backend, line, order, array)
    filters = make_basis(order, family, FLOAT64).filters[1:]
    tables = [_centred_table(taps, array.shape[line.axis], line.extension.mode) for taps in filters]
    return differentiate_by_tables(backend, line, tables, array)
