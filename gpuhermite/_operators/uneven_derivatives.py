"""Derivatives of samples on a finite grid with any spacing, for `HermiteSpline.from_values`.

A node's *jet* is its value and derivatives, and their number on an axis is its *multiplicity*.
`order` is the degree of the interpolant, and `family` is the public argument `derivatives`, which
names the way to estimate them. A `Table` holds each node's weights for the samples around it.
"""

from functools import partial
from math import factorial

import numpy as np

from .._backends.interface import Backend
from .._backends.rules import window_weights
from .._base.arrays import Buffer, to_host
from .._math.basis import hermite_polynomials, make_basis
from .._math.boundary import Extension, Mode
from .._math.tables import Table
from .._math.windows import make_windows
from .derivatives import (
    Differentiate,
    GridLine,
    assemble_jets,
    differentiate_bspline,
    differentiate_by_tables,
    monotone_components,
    separable_components,
)

# Nodes that are off by more than this share of their spacing are uneven, even if by rounding.
_MOST_ROUNDING = 0.02
# An end node lacks a neighbour, which is treated as a non-finite sample is.
_FINITE_GRID = Extension(Mode.GRID_CONSTANT, np.nan)


def shape_of_order(order: int) -> tuple[int, int]:
    """Return the number of nodes in a polynomial piece of this degree, and their multiplicity."""
    return (2, (order + 1) // 2) if order % 2 else (1, order + 1)


def estimate_jets(
    backend: Backend,
    values: Buffer,
    axes: list[np.ndarray],
    epsilons: list[float],
    order: int,
    family: str,
) -> Buffer:
    """Return the value and derivatives at each node, as (grid..., multiplicities..., channels...).

    `axes` ascend, and `epsilons` are the precisions of the types that they came in. An axis of one
    node gets derivatives of zero.
    """
    count = shape_of_order(order)[1]
    counts = (count,) * len(axes)
    if family == "monotone" and order in (3, 5):
        lines = [GridLine(axis, count, _FINITE_GRID, nodes) for axis, nodes in enumerate(axes)]
        estimate = partial(monotone_components, backend, lines)
    else:
        steps = [
            _differentiator(backend, axis, nodes, epsilons[axis], order, family)
            for axis, nodes in enumerate(axes)
        ]
        estimate = partial(separable_components, steps)
    return assemble_jets(backend, values, counts, estimate)


def _even_spacing(nodes: np.ndarray, epsilon: float) -> float | None:
    """Return the spacing of nodes that are even but for rounding by `epsilon`, or else None."""
    if len(nodes) < 2:
        return 1.0
    spacing, largest = (nodes[-1] - nodes[0]) / (len(nodes) - 1), np.abs(nodes).max()
    deviation = np.abs(nodes - np.linspace(nodes[0], nodes[-1], len(nodes))).max()
    rounding = min(2 * epsilon * largest, _MOST_ROUNDING * spacing) + 4 * np.spacing(largest)
    return spacing if deviation <= 1e-9 * spacing + rounding else None


def _differentiator(
    backend: Backend, axis: int, nodes: np.ndarray, epsilon: float, order: int, family: str
) -> Differentiate:
    """Return the function that gives an array's derivatives along one axis.

    That function returns a list of arrays: the first derivative, then any higher ones.
    """
    count, spacing = shape_of_order(order)[1], _even_spacing(nodes, epsilon)
    if order in (2, 4):
        if spacing is None:
            raise ValueError(f"order {order} needs even spacing, and axis {axis} is uneven")
        mirrored = GridLine(axis, count, Extension(Mode.MIRROR))
        per_sample = partial(differentiate_bspline, backend, mirrored, order)
        return lambda array: [d / spacing**k for k, d in enumerate(per_sample(array), start=1)]
    width = 3 if family == "central" else order + 2
    tables = [_polynomial_stencils(nodes, width, derivative) for derivative in range(1, count)]
    if family not in ("central", "spline", "monotone") and spacing is not None and tables:
        filters = make_basis(order, family, np.dtype(float)).filters
        tables = [_with_filter(t, filters[k] / spacing**k) for k, t in enumerate(tables, start=1)]
    line = GridLine(axis, count, _FINITE_GRID, nodes)
    local = partial(differentiate_by_tables, backend, line, tables)
    if family == "spline" and tables and len(nodes) > 2:
        return lambda array: _spline_derivatives(backend, axis, nodes, array, local(array))
    return local


def _polynomial_stencils(nodes: np.ndarray, width: int, derivative: int) -> Table:
    """Return the table that differentiates the polynomial through the `width` nodes around each.

    Near the ends, those nodes slide inward.
    """
    windows = make_windows(nodes, np.ones(len(nodes)), min(width, len(nodes)), 1)
    first, weights = window_weights(windows, nodes, derivative)
    return Table(first, np.arange(len(nodes), dtype=np.int64), weights)


def _with_filter(stencils: Table, taps: np.ndarray) -> Table:
    """Return a table that has the centred filter `taps` where it fits, and else `stencils`."""
    length, width, radius = len(stencils.first), len(taps), len(taps) // 2
    if length < width:
        return stencils
    first = np.clip(np.arange(length, dtype=np.int64) - radius, 0, length - width)
    weights = np.zeros((length, width))
    columns = (stencils.first - first)[:, None] + np.arange(stencils.weights.shape[1])
    np.put_along_axis(weights, columns, stencils.weights, axis=1)
    weights[radius : length - radius] = taps
    return Table(first, stencils.nodes, weights)


def _spline_derivatives(
    backend: Backend, axis: int, nodes: np.ndarray, array: Buffer, estimates: list[Buffer]
) -> list[Buffer]:
    """Return the derivatives of the classical spline through `array`, at the nodes of one axis.

    `estimates` are local estimates of derivatives 1 to n, which are kept at the two ends. The
    others are chosen so that derivatives n + 1 to 2n are continuous. That is a banded system, and
    is solved on the host.
    """
    from scipy.linalg import solve_banded

    count, length, gaps = len(estimates) + 1, len(nodes), np.diff(nodes)
    unknowns = count - 1
    lines = [np.moveaxis(to_host(each), axis, 0).astype(float) for each in (array, *estimates)]
    values = lines[0].reshape(length, -1)
    right_side = np.stack([line.reshape(length, -1) for line in lines[1:]], axis=1)
    right_side[1:-1] = 0
    bandwidth, inner = 2 * unknowns - 1, np.arange(1, length - 1)
    bands = np.zeros((2 * bandwidth + 1, length * unknowns))
    bands[bandwidth, :unknowns] = bands[bandwidth, -unknowns:] = 1

    polynomials = hermite_polynomials(count).T
    for equation in range(unknowns):
        # This derivative at the end of the cell below equals that at the start of the cell above.
        matched = count + equation
        pieces = np.polynomial.polynomial.polyder(polynomials, matched)
        scale = ((gaps[:-1] + gaps[1:]) / 2) ** (matched - 1) / factorial(matched)
        for cell, end, sign in ((inner - 1, 1.0, 1), (inner, 0.0, -1)):
            for term, value in enumerate(end ** np.arange(len(pieces)) @ pieces):
                step, k = divmod(term, count)
                factor = sign * value * scale * gaps[cell] ** (k - matched)
                if k == 0:
                    right_side[inner, equation] -= factor[:, None] * values[cell + step]
                else:
                    columns = (cell + step) * unknowns + k - 1
                    bands[bandwidth + inner * unknowns + equation - columns, columns] += factor

    flat = right_side.reshape(length * unknowns, -1)
    solved = solve_banded((bandwidth, bandwidth), bands, flat, check_finite=False)
    solved = solved.reshape(length, unknowns, *lines[0].shape[1:]).astype(array.dtype)
    return [backend.upload(np.moveaxis(solved[:, k], 0, axis)) for k in range(unknowns)]
