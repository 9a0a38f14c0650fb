"""Hermite interpolation on a grid in exact arithmetic, with SymPy.

This is the algebra of Kechriniotis, Delibasis, Oikonomou and Tsigaridas, "Classical multivariate
Hermite coordinate interpolation on n-dimensional grids".

A *condition* is a value or derivative that is given at a node, and a node's *multiplicity* on an
axis is the number of them there. An *order* has a derivative's order on each axis.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arguments.grid import one_per_axis
from ._base.errors import needs_extra

with needs_extra("exact"):
    import sympy

# What SymPy can make an expression of.
_Number: TypeAlias = sympy.Expr | complex | Fraction
_Node: TypeAlias = tuple[sympy.Expr, ...]
_Order: TypeAlias = tuple[int, ...]
_Conditions: TypeAlias = sympy.Expr | Mapping[tuple[_Node, _Order], _Number] | ArrayLike

__all__ = ["Division", "Grid"]

_MOST_CONTOUR_POINTS = 1 << 23


class Division(NamedTuple):
    """The result of `Grid.divide`.

    The polynomial is `interpolant` plus the sum of each of `quotients` times its axis's generator.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
    >>> (x,) = grid.symbols
    >>> grid.divide(x**4).interpolant
    2*x1**3 - x1**2
    """

    interpolant: sympy.Expr
    quotients: tuple[sympy.Expr, ...]


def _exact(value: _Number) -> sympy.Expr:
    """Return a value as a SymPy expression, with each float as the decimal that it prints as."""
    expression = sympy.sympify(value, strict=True)
    floats = expression.atoms(sympy.Float)
    return expression.xreplace({f: sympy.Rational(str(float(f))) for f in floats if f.is_finite})


class Grid:
    """Nodes on each axis, and the number of conditions at each.

    Parameters
    ----------
    axes : sequence of sequences
        The nodes of each axis: numbers, or SymPy expressions. A float means the decimal that it
        prints as, so 0.7 is 7/10.
    multiplicity : int or sequence
        For all axes or for each; an axis's entry is one number or one for each of its nodes.
    symbols : sequence of Symbol, optional
        The variables. By default x1, x2, ...

    Examples
    --------
    >>> import gpuhermite as gh
    >>> grid = gh.exact.Grid([[0, 1]], 2)
    >>> (x,) = grid.symbols
    >>> grid.interpolate(x**4)
    2*x1**3 - x1**2
    """

    def __init__(
        self,
        axes: Sequence[Sequence[_Number]],
        multiplicity: int | Sequence[int | Sequence[int]] = 1,
        symbols: Sequence[sympy.Symbol] | None = None,
    ) -> None:
        counts: list[int | Sequence[int]] = one_per_axis(multiplicity, len(axes), "multiplicity")
        self._axes = [
            _parse_axis(a, *pair) for a, pair in enumerate(zip(axes, counts, strict=True))
        ]
        self.symbols = tuple(sympy.symbols(f"x1:{len(axes) + 1}") if symbols is None else symbols)
        if len(set(self.symbols)) != len(axes) or len(self.symbols) != len(axes):
            raise ValueError(f"symbols must be {len(axes)} distinct symbols, not {symbols!r}")

    @property
    def nodes(self) -> list[_Node]:
        """All nodes of the grid, each as a tuple of its coordinates."""
        return list(itertools.product(*self._axes))

    def orders(self, node: Sequence[_Number]) -> list[tuple[int, ...]]:
        """List the derivatives that are given at a node.

        Returns
        -------
        list of tuple
            Each derivative's order on each axis, in the order of the rows of the node's matrices.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.orders([0])
        [(0,), (1,)]
        """
        counts = [axis[a] for axis, a in zip(self._axes, self._known(node), strict=True)]
        return sorted(np.ndindex(*counts), key=lambda order: (sum(order), order))

    def basis(self, node: Sequence[_Number]) -> list[sympy.Expr]:
        """Build the polynomials H(a, k) of a node, which vanish with their derivatives elsewhere.

        Returns
        -------
        list of Expr
            One polynomial for each entry of `orders`.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.basis([1])
        [x1**2, x1**3 - x1**2]
        """
        factors = [self._local_basis(axis, a) for axis, a in enumerate(self._known(node))]
        return [
            math.prod(factor[k].as_expr() for factor, k in zip(factors, order, strict=True))
            for order in self.orders(node)
        ]

    def triangular_matrix(self, node: Sequence[_Number]) -> sympy.Matrix:
        """Differentiate a node's basis polynomials at that node.

        Returns
        -------
        Matrix
            Entry (m, k) is derivative m of basis polynomial k.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.triangular_matrix([1]).tolist()
        [[1, 0], [2, 1]]
        """
        tables = [
            [[_derivative_at(p, m, a) for p in factors] for m in range(len(factors))]
            for axis, a in enumerate(self._known(node))
            for factors in [self._local_basis(axis, a)]
        ]
        orders = self.orders(node)

        def entry(row: int, column: int) -> sympy.Expr:
            """Return derivative `row` of basis polynomial `column`, as a product over the axes."""
            triples = zip(tables, orders[row], orders[column], strict=True)
            return math.prod(table[m][k] for table, m, k in triples)

        return sympy.Matrix(len(orders), len(orders), entry)

    def inverse_matrix(self, node: Sequence[_Number]) -> sympy.Matrix:
        """Invert a node's `triangular_matrix` L, as the finite sum of ``(I - L)**i`` from i = 0.

        Returns
        -------
        Matrix
            It takes the derivatives at the node to the coefficients of its `basis`.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.inverse_matrix([1]).tolist()
        [[1, 0], [-2, 1]]
        """
        lower = self.triangular_matrix(node)
        power = total = identity = sympy.eye(lower.rows)
        for _ in range(sum(self.orders(node)[-1])):
            power = power * (identity - lower)
            total = total + power
        return total

    def interpolate(self, data: _Conditions) -> sympy.Expr:
        """Interpolate values and derivatives, by the closed form.

        `data` is an expression in `symbols`; or a mapping from (node, order) to that derivative;
        or an array of shape ``grid + multiplicity``, as `gpuhermite.HermiteSpline` takes.

        Returns
        -------
        Expr
            The interpolating polynomial, expanded.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.interpolate([[0, 0], [1, 0]])
        -2*x1**3 + 3*x1**2
        """
        conditions = self._conditions(data)
        terms = []
        for node in self.nodes:
            given = sympy.Matrix([conditions[node, order] for order in self.orders(node)])
            terms.append((self.inverse_matrix(node) * given).dot(self.basis(node)))
        return sympy.expand(sympy.Add(*terms))

    def generators(self) -> tuple[sympy.Expr, ...]:
        """Build the polynomial of each axis that vanishes at its nodes, to their multiplicities.

        Returns
        -------
        tuple of Expr
            The polynomials, which are a reduced Groebner basis of the grid's ideal.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> grid.generators()
        (x1**2*(x1 - 1)**2,)
        """
        return tuple(
            math.prod((x - node) ** count for node, count in axis.items())
            for x, axis in zip(self.symbols, self._axes, strict=True)
        )

    def in_ideal(self, polynomial: sympy.Expr) -> bool:
        """Test whether a polynomial is in the grid's ideal.

        Returns
        -------
        bool
            True if it vanishes at every node, with all the derivatives that are given there.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> (x,) = grid.symbols
        >>> grid.in_ideal(x * (x - 1))
        False
        """
        return bool(sympy.simplify(self.divide(polynomial).interpolant) == 0)

    def divide(self, polynomial: sympy.Expr) -> Division:
        """Divide a polynomial by each generator in turn.

        Returns
        -------
        Division
            What remains at the end, which is the interpolant, and the quotient of each axis.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> (x,) = grid.symbols
        >>> grid.divide(x**5).quotients
        (x1 + 2,)
        """
        rest, quotients = _exact(polynomial), []
        if not rest.is_polynomial(*self.symbols):
            raise ValueError(f"polynomial must be one in {self.symbols}, not {polynomial}")
        for x, generator in zip(self.symbols, self.generators(), strict=True):
            quotient, rest = sympy.div(rest, generator, x)
            quotients.append(sympy.expand(quotient))
        return Division(sympy.expand(rest), tuple(quotients))

    def remainder(
        self,
        function: sympy.Expr | Callable[..., np.ndarray],
        point: Sequence[complex],
        *,
        margin: float | None = None,
    ) -> complex:
        """Compute the interpolation error at a point, as a contour integral in floating point.

        `function` is an expression in `symbols`, or a callable on complex NumPy arrays. It must
        be analytic on and within the contours: ellipses around each axis's nodes and the point,
        at `margin` times their half-width. By default, smaller margins are tried in turn.

        Returns
        -------
        complex
            `function` minus its interpolant, at `point`.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> grid = gh.exact.Grid([[0, 1]], multiplicity=2)
        >>> (x,) = grid.symbols
        >>> round(grid.remainder(x**4, [0.5]).real, 9)
        0.0625
        """
        if len(point) != len(self.symbols):
            raise ValueError(f"point must have {len(self.symbols)} coordinates, not {len(point)}")
        if margin is not None and not margin > 0:
            raise ValueError(f"margin must be positive, not {margin}")
        if isinstance(function, sympy.Basic) or not callable(function):
            function = sympy.lambdify(self.symbols, function, "numpy")
        position = [complex(x) for x in point]
        value = complex(function(*position))
        for trial in (0.8, 0.3, 0.1, 0.03) if margin is None else (margin,):
            previous, count = math.inf + 0j, 16
            while count ** len(position) <= _MOST_CONTOUR_POINTS and count <= 1 << 13:
                cauchy, remainder, size = self._integrate(function, position, trial, count)
                # Cauchy's formula gives the function's value only if no singularity is enclosed.
                if max(abs(remainder - previous), abs(cauchy - value)) <= 1e-12 * size < math.inf:
                    return remainder
                previous, count = remainder, count * 3 // 2
        raise ValueError(
            "the contour integral does not settle: function is not analytic near the nodes, "
            "or margin is too small for this many axes"
        )

    def _integrate(
        self,
        function: sympy.Expr | Callable[..., np.ndarray],
        position: list[complex],
        margin: float,
        count: int,
    ) -> tuple[complex, complex, float]:
        """Return the integrals for the value and for the remainder, and the size of their terms.

        The first is Cauchy's formula for `function` at `position`, and the second is the error of
        the interpolant there. The size is the sum of the terms' magnitudes, which sets the scale of
        rounding errors. Each axis's contour has `count` points, for the trapezoid rule, and
        `margin` is as in `remainder`.
        """
        contours, kernels, ratios = [], [], []
        circle = np.exp(2j * np.pi * np.arange(count) / count)
        for axis, x in zip(self._axes, position, strict=True):
            enclosed = np.array([*map(complex, axis), x])
            centre = (
                complex(
                    enclosed.real.min() + enclosed.real.max(),
                    enclosed.imag.min() + enclosed.imag.max(),
                )
                / 2
            )
            radius = np.abs(enclosed - centre).max() or 1.0
            # Around real nodes, an ellipse with its foci at the ends; otherwise a circle.
            across = radius * (1 + margin if enclosed.imag.any() else margin)
            along = across if enclosed.imag.any() else math.hypot(radius, across)
            z = centre + along * circle.real + 1j * across * circle.imag
            contours.append(z)
            kernels.append((across * circle.real + 1j * along * circle.imag) / count / (z - x))
            ratios.append(
                math.prod(((x - complex(a)) / (z - complex(a))) ** v for a, v in axis.items())
            )
        with np.errstate(all="ignore"):
            terms = function(*np.ix_(*contours)) * math.prod(np.ix_(*kernels))
            # 1 - (1 - p)(1 - q)..., without the cancellation.
            share = reduce(lambda p, q: p + q - p * q, np.ix_(*ratios))
            size = np.abs(terms).sum() + np.abs(terms * share).sum()
            return complex(terms.sum()), complex((terms * share).sum()), float(size)

    def _known(self, node: Sequence[_Number]) -> tuple[sympy.Expr, ...]:
        """Return a node's exact coordinates, or raise ValueError if it is not on the grid."""
        exact = tuple(map(_exact, node))
        if len(exact) != len(self._axes) or not all(map(dict.__contains__, self._axes, exact)):
            raise ValueError(f"node {tuple(node)} is not on the grid")
        return exact

    def _local_basis(self, axis: int, node: sympy.Expr) -> list[sympy.Poly]:
        """Return a node's basis polynomials along one axis, one for each of its derivatives."""
        x, counts = self.symbols[axis], self._axes[axis]
        vanishing = math.prod(((x - c) / (node - c)) ** v for c, v in counts.items() if c != node)
        return [
            sympy.Poly((x - node) ** k / math.factorial(k) * vanishing, x)
            for k in range(counts[node])
        ]

    def _conditions(self, data: _Conditions) -> dict[tuple[_Node, _Order], sympy.Expr]:
        """Return the derivative for each (node, order), from any form that `interpolate` takes."""
        keys = [(node, order) for node in self.nodes for order in self.orders(node)]
        if isinstance(data, Mapping):
            given = {
                (self._known(node), tuple(order)): _exact(v) for (node, order), v in data.items()
            }
            if missing := [key for key in keys if key not in given]:
                raise ValueError(f"data lacks derivative {missing[0][1]} at node {missing[0][0]}")
            return given
        if not np.iterable(data):
            expression = _exact(data)
            derivatives = {
                order: expression.diff(*zip(self.symbols, order, strict=True))
                for order in {order for _, order in keys}
            }
            return {
                (node, order): derivatives[order].subs(
                    zip(self.symbols, node, strict=True), simultaneous=True
                )
                for node, order in keys
            }
        array = np.array(data, dtype=object)
        shape = (*map(len, self._axes), *(max(axis.values()) for axis in self._axes))
        if array.shape != shape:
            raise ValueError(
                f"data must have the shape grid + multiplicity, {shape}, not {array.shape}"
            )
        return {
            (node, order): _exact(array[(*index, *order)])
            for index, node in zip(np.ndindex(shape[: len(self._axes)]), self.nodes, strict=True)
            for order in self.orders(node)
        }


def _derivative_at(polynomial: sympy.Poly, order: int, node: sympy.Expr) -> sympy.Expr:
    """Return a polynomial's derivative of some order, at a node."""
    return polynomial.diff((0, order)).eval(node) if order else polynomial.eval(node)


def _parse_axis(
    axis: int, nodes: Sequence[_Number], multiplicity: int | Sequence[int]
) -> dict[sympy.Expr, int]:
    """Check axis number `axis`, and return a mapping from its exact nodes to multiplicities."""
    if not np.iterable(nodes) or not len(nodes):
        raise ValueError(f"axis {axis} must be a sequence of at least one node")
    exact = [_exact(node) for node in nodes]
    counts = list(multiplicity) if np.iterable(multiplicity) else [multiplicity] * len(exact)
    if any(node is sympy.nan or node.is_finite is False for node in exact):
        raise ValueError(f"axis {axis} has a node that is not finite")
    if len(set(exact)) != len(exact):
        raise ValueError(f"axis {axis} repeats a node")
    if len(counts) != len(exact) or not all(count == int(count) >= 1 for count in counts):
        raise ValueError(
            f"multiplicity of axis {axis} must be a positive integer, or one for each of its nodes"
        )
    return dict(zip(exact, map(int, counts), strict=True))
