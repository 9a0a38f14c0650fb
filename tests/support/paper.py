"""The examples of the paper, and their errors."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy

import gpuhermite as gh

X, Y, Z = sympy.symbols("x y z")
EXPONENTIAL = sympy.exp(X + Y)
GAUSSIANS_2D = sympy.exp(-((X - 3) ** 2) - (Y - 3) ** 2) + sympy.exp(
    (-((X - 4) ** 2) - (Y - 4) ** 2) / 5
)
GAUSSIANS_3D = sympy.exp(-((X - 3) ** 2 + (Y - 1) ** 2 + (Z - 1.5) ** 2) / 3) - sympy.exp(
    -((X - 0.5) ** 2 + (Y - 2) ** 2 + (Z - 1) ** 2) / 5
)
SINES = X * sympy.sin(Y) + Y * sympy.sin(X) / 10 - X * sympy.sin(Y * Z / 4)
STEPS = (0.25, 0.5, 0.75, 1)


@cache
def derivative(expression: Any, orders: tuple[int, ...]) -> Callable:
    symbols = (X, Y, Z)[: len(orders)]
    return sympy.lambdify(symbols, expression.diff(*zip(symbols, orders, strict=True)))


def exact_jets(expression: Any, axes: Sequence[np.ndarray], multiplicity: int) -> np.ndarray:
    counts = (multiplicity,) * len(axes)
    jets = np.empty((*map(len, axes), *counts))
    for orders in np.ndindex(counts):
        jets[(..., *orders)] = derivative(expression, orders)(*np.ix_(*axes))
    return jets


def rmse(error: np.ndarray) -> float:
    return float(np.sqrt(np.mean(error**2)))


def grid_error(
    expression: Any, ends: Sequence[tuple], per_cell: int, method: Any, device: Any = None
) -> float:
    """`method` is a peer, or (nodes, multiplicity). The nodes are the integers between `ends`."""
    axes = [np.arange(low, high + 1.0) for low, high in ends]
    lines = [np.linspace(low, high, (high - low) * per_cell + 1) for low, high in ends]
    function = derivative(expression, (0,) * len(axes))
    if callable(method):
        values = function(*np.ix_(*axes))
        for nodes, line in zip(axes, lines, strict=True):
            values = np.moveaxis(method(nodes, values, line), 0, -1)
    else:
        jets = exact_jets(expression, axes, method[1])
        values = gh.HermiteSpline(axes, jets, nodes=method[0], device=device).on_grid(lines)
    return rmse(values - function(*np.ix_(*lines)))


def plane_error(step: float, method: Any, device: Any = None) -> float:
    """The paper does not state its sampling: here 171 x 171 points of [1, 18], with z = 21 - x."""
    nodes, line = np.arange(0, 21 + step / 2, step), np.linspace(1, 18, 171)
    x, y = np.meshgrid(line, line, indexing="ij")
    function = derivative(SINES, (0, 0, 0))
    if callable(method):
        planes = method(nodes, function(*np.ix_(nodes, nodes, nodes)), line)
        rows = [method(nodes, plane.T, 21 - at) for plane, at in zip(planes, line, strict=True)]
        values = method(nodes, np.transpose(rows), line).T
    else:
        jets = exact_jets(SINES, [nodes] * 3, method[1])
        values = gh.HermiteSpline([nodes] * 3, jets, nodes=method[0], device=device)([x, y, 21 - x])
    return rmse(values - function(x, y, 21 - x))


# Each is the function, the ends of its axes, and the points to a cell.
PROBLEMS = {
    "exp(x + y), 2 x 2 nodes": (EXPONENTIAL, [(0, 1)] * 2, 10),
    "Two Gaussians, 6 x 6 nodes": (GAUSSIANS_2D, [(0, 5)] * 2, 10),
    "Two Gaussians, 4 x 5 x 3 nodes": (GAUSSIANS_3D, [(0, 3), (0, 4), (0, 2)], 4),
    "Sines, 15 x 15 x 15 nodes": (SINES, [(-7, 7)] * 3, 4),
}
