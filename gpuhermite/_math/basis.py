"""Basis polynomials along one axis, in the form that kernels/core/basis.h describes."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from math import factorial

import numpy as np

from .filters import FILTERS, pytorch_filters

# As in kernels/core/basis.h.
MAX_TERMS, MAX_MULTIPLICITY, MAX_RADIUS = 6, 3, 10


class Rule(Enum):
    FILTERED = auto()
    MONOTONE = auto()
    LABELS = auto()
    CLIP = auto()  # clamps the results that the output holds


@dataclass(frozen=True, eq=False)
class Basis:
    """`make_basis` makes each once, so they compare by identity."""

    terms: int
    multiplicity: int
    radius: int
    rule: Rule
    packed: np.ndarray  # the kernels' struct Basis, in the type of the arithmetic
    polynomials: np.ndarray  # [term, power]
    filters: np.ndarray  # [derivative, radius + offset from the node]

    @property
    def tap_count(self) -> int:
        return self.terms // self.multiplicity + 2 * self.radius

    @property
    def taps_below(self) -> int:
        return (self.terms // self.multiplicity - 1) // 2 + self.radius

    @property
    def reach(self) -> int:
        return self.tap_count // 2 + 1

    @property
    def tap_polynomials(self) -> np.ndarray:
        """[power, tap]: the weights of `tap_count` consecutive samples, filters included."""
        term_taps = np.zeros((self.terms, self.tap_count))
        for term in range(self.terms):
            node, derivative = divmod(term, self.multiplicity)
            term_taps[term, node : node + 2 * self.radius + 1] = self.filters[derivative]
        return self.polynomials.T @ term_taps

    def tap_weights(self, fractions: np.ndarray) -> np.ndarray:
        powers = np.vander(fractions, self.terms, increasing=True)
        # einsum stays on this thread; BLAS would leave its own spinning beside ours.
        return np.einsum("ip,pt->it", powers, self.tap_polynomials)


@cache
def hermite_polynomials(multiplicity: int) -> np.ndarray:
    """The cardinal polynomials of the nodes 0 and 1, from the closed form.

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
    """The pieces of the B-spline, as the weights of `order + 1` consecutive coefficients."""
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
    """`family` is a choice of derivatives, "labels", "clip" or "bicubic"."""
    if family in ("spline", "labels", "clip"):
        # A node's bounds reach its neighbours.
        halves = np.zeros((0, 1 if family == "clip" else 0))
        multiplicity, polynomials = 1, bspline_polynomials(order)
    else:
        multiplicity = (order + 1) // 2
        polynomials = hermite_polynomials(multiplicity)
        # Monotone slopes are no filter, but reach as far as the central one.
        halves = (FILTERS | {"monotone": FILTERS["central"], "bicubic": pytorch_filters})[family](
            multiplicity
        )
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
