"""The interpolant along one axis: its basis polynomials and its derivative filters.

A *node* is a sample's place, and a *cell* the interval between two nodes. A point is a weighted sum
of *terms*: the value and derivatives at each node around it. The *multiplicity* is the number of
terms at each node. Filters estimate the derivatives from the samples, so the same point is also a
weighted sum of plain samples, its *taps*.

Operators put a `Basis` in their plans, and kernels/core/basis.h evaluates it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from math import factorial

import numpy as np

from .filters import FILTERS, pytorch_filters

# As in kernels/core/basis.h.
MAX_TERMS, MAX_MULTIPLICITY, MAX_RADIUS = 6, 3, 10


class Rule(Enum):
    """How the kernels turn the samples around a point into a result."""

    FILTERED = auto()  # a weighted sum, with any derivatives from linear filters
    MONOTONE = auto()  # slopes are limited, so that the result cannot overshoot
    LABELS = auto()  # the label with the largest total weight is copied
    CLIP = auto()  # clamps the results that the output holds


@dataclass(frozen=True, eq=False)
class Basis:
    """The weights of a point's terms along one axis, and the filters that make those terms.

    `make_basis` makes each basis once, so bases compare by identity.
    """

    terms: int  # the degree of the polynomials, plus 1
    multiplicity: int
    radius: int  # of the derivative filters
    rule: Rule
    packed: np.ndarray  # the kernels' struct Basis, in the type of the arithmetic
    polynomials: np.ndarray  # [term, power]
    filters: np.ndarray  # [derivative, radius + offset from the node]

    @property
    def tap_count(self) -> int:
        """The number of consecutive samples that a point depends on."""
        return self.terms // self.multiplicity + 2 * self.radius

    @property
    def taps_below(self) -> int:
        """How far the first of those samples lies below the point's cell."""
        return (self.terms // self.multiplicity - 1) // 2 + self.radius

    @property
    def reach(self) -> int:
        """The distance beyond an array's end from which a point depends on none of its samples."""
        return self.tap_count // 2 + 1

    @property
    def tap_polynomials(self) -> np.ndarray:
        """The weights of the taps, as polynomials in the fraction of the cell: [power, tap]."""
        term_taps = np.zeros((self.terms, self.tap_count))
        for term in range(self.terms):
            node, derivative = divmod(term, self.multiplicity)
            term_taps[term, node : node + 2 * self.radius + 1] = self.filters[derivative]
        return self.polynomials.T @ term_taps

    def tap_weights(self, fractions: np.ndarray) -> np.ndarray:
        """Return the weights of the taps at these fractions of a cell, as (points, taps)."""
        powers = np.vander(fractions, self.terms, increasing=True)
        # einsum stays on this thread; BLAS would leave its own spinning beside ours.
        return np.einsum("ip,pt->it", powers, self.tap_polynomials)


@cache
def hermite_polynomials(multiplicity: int) -> np.ndarray:
    """Return the cardinal Hermite polynomials of the nodes 0 and 1, as [term, power].

    With H(x) = ((x - c) / (a - c))**v for node a and the other node c, the rows of `local` are
    (x - a)**k / k! * H(x). Their derivatives at a form a unit lower triangular matrix L, whose
    inverse is a finite sum of powers of I - L.
    """
    polynomial = np.polynomial.Polynomial
    orders = range(multiplicity)
    rows = []
    for node, other in ((0, 1), (1, 0)):
        vanishing = (polynomial([-other, 1]) / (node - other)) ** multiplicity
        local = [polynomial([-node, 1]) ** k / factorial(k) * vanishing for k in orders]
        lower = np.array([[term.deriv(m)(node) for term in local] for m in orders])
        inverse = sum(np.linalg.matrix_power(np.eye(multiplicity) - lower, i) for i in orders)
        padded = [np.pad(term.coef, (0, 2 * multiplicity - len(term.coef))) for term in local]
        rows.append(np.transpose(inverse) @ padded)
    return np.ascontiguousarray(np.concatenate(rows))


def bspline_polynomials(order: int) -> np.ndarray:
    """Return the weights of `order + 1` consecutive B-spline coefficients, as [term, power].

    The weights are polynomials in the fraction of the cell, from the Cox-de Boor recursion.
    """
    pieces = np.ones((1, 1))
    for degree in range(1, order + 1):
        raised = np.zeros((degree + 1, degree + 1))
        for k, piece in enumerate(pieces):
            raised[k] += np.convolve(piece, [k + 1, -1])
            raised[k + 1] += np.convolve(piece, [degree - k - 1, 1])
        pieces = raised
    return pieces / factorial(order)


@cache
def make_basis(order: int, family: str, dtype: np.dtype) -> Basis:
    """Return the basis of a degree and a family, for arithmetic in `dtype`.

    `family` is a value of the argument `derivatives`, or else "labels", "clip" or "bicubic".
    """
    if family in ("spline", "labels", "clip"):
        # These have no filters, but a node's bounds for clipping reach its neighbours.
        halves = np.zeros((0, 1 if family == "clip" else 0))
        multiplicity, polynomials = 1, bspline_polynomials(order)
    else:
        multiplicity = (order + 1) // 2
        polynomials = hermite_polynomials(multiplicity)
        # Monotone slopes are no filter, but reach as far as the central one.
        families = FILTERS | {"monotone": FILTERS["central"], "bicubic": pytorch_filters}
        halves = families[family](multiplicity)
    radius = halves.shape[1]

    filters = np.zeros((multiplicity, 2 * radius + 1))
    filters[0, radius] = 1
    for derivative, half in enumerate(halves, start=1):
        centre = 0 if derivative == 1 else -2 * half.sum()
        filters[derivative] = [*((-1) ** derivative * half[::-1]), centre, *half]

    packed_polynomials = np.zeros((MAX_TERMS, MAX_TERMS))
    packed_polynomials[: order + 1, : order + 1] = polynomials
    packed_filters = np.zeros((MAX_MULTIPLICITY, MAX_RADIUS + 1))
    packed_filters[:multiplicity, : radius + 1] = filters[:, radius:]
    packed = np.concatenate([packed_polynomials, packed_filters], axis=None).astype(dtype)
    rule = Rule.__members__.get(family.upper(), Rule.FILTERED)
    return Basis(order + 1, multiplicity, radius, rule, packed, polynomials, filters)
