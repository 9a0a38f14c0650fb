import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings, strategies as st
from sympy import Rational, exp

import gpuhermite as gh
from gpuhermite.exact import Grid

x, y, z = sympy.symbols("x y z")

axis_with_multiplicities = st.dictionaries(
    st.fractions(-2, 2, max_denominator=3).map(Rational), st.integers(1, 3), min_size=1, max_size=3
)


def spitzbart(symbol, counts, node, k):
    vanishing = math.prod(((symbol - c) / (node - c)) ** v for c, v in counts.items() if c != node)
    series = sum(
        (symbol - node) ** t
        / math.factorial(t)
        * sympy.diff(1 / sympy.S(vanishing), symbol, t).subs(symbol, node)
        for t in range(counts[node] - k)
    )
    return vanishing * (symbol - node) ** k / math.factorial(k) * series


@settings(max_examples=10)
@given(axis_with_multiplicities, axis_with_multiplicities, st.integers(1, 5))
def test_closed_form_is_spitzbarts_formula_and_the_remainder_of_division(first, second, seed):
    grid = Grid([list(first), list(second)], [list(first.values()), list(second.values())], (x, y))
    polynomial = sympy.expand((x - seed * y + 1) ** 6 + x**9 * y - seed * y**10)
    expected = sum(
        polynomial.diff((x, j), (y, k)).subs({x: a, y: b})
        * spitzbart(x, first, a, j)
        * spitzbart(y, second, b, k)
        for a, b in grid.nodes
        for j, k in grid.orders((a, b))
    )
    closed_form, division = grid.interpolate(polynomial), grid.divide(polynomial)
    assert closed_form == sympy.expand(expected) == division.interpolant
    multiples = sum(q * g for q, g in zip(division.quotients, grid.generators(), strict=True))
    assert sympy.expand(closed_form + multiples) == polynomial
    assert grid.in_ideal(polynomial - closed_form)
    assert not grid.in_ideal(polynomial - closed_form + 1)


def test_the_papers_triangular_matrix():
    grid = Grid([[0, 1], [0, 1]], 2)
    lower = grid.triangular_matrix((0, 1))
    assert grid.orders((0, 1)) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert lower.tolist() == [[1, 0, 0, 0], [2, 1, 0, 0], [-2, 0, 1, 0], [-4, -2, 2, 1]]
    assert grid.inverse_matrix((0, 1)) == lower.inv()


def test_the_papers_quotients():
    line = Grid([[0.7, 1.2, 1.7, 2.2]], 2, [x]).divide((x - 2) ** 11 + x**4 + 9)
    assert line.quotients == (
        x**3 - Rational(52, 5) * x**2 + Rational(2087, 50) * x - Rational(1918, 25),
    )
    cube = Grid([[-1, 0, 1]] * 3, 2, (x, y, z)).divide((x - 2 * y) ** 7 + (x + z**2) ** 4)
    assert cube.quotients == (x - 14 * y, 448 * x - 128 * y, z**2 + 4 * x + 2)


def test_arrays_and_mappings_give_the_polynomial_of_hermite_spline(rng):
    axes, data = [[0, 1, 3], [2, -1]], rng.integers(-5, 5, (3, 2, 2, 2))
    grid = Grid(axes, 2, (x, y))
    polynomial = grid.interpolate(data.tolist())
    mapping = {
        ((axes[0][i], axes[1][j]), (a, b)): int(v) for (i, j, a, b), v in np.ndenumerate(data)
    }
    assert grid.interpolate(mapping) == polynomial
    spline = gh.HermiteSpline(axes, data, nodes=None)
    assert spline([2.25, 0.5]) == pytest.approx(float(polynomial.subs({x: 2.25, y: 0.5})))


@pytest.mark.parametrize(
    ("axes", "function", "point"),
    [
        ([[0, 1], [0, 1]], exp(x + y), (0.3, 0.6)),
        ([[-1, 0, 1]], 1 / (1 + 25 * x**2), (0.5,)),  # poles close to the nodes
        ([[0, sympy.I, 1]], exp(x), (0.2 + 0.3j,)),
        ([[0, 1]] * 3, sympy.sin(x * y + z), (0.5, 0.25, 0.75)),
    ],
)
def test_contour_integral_is_the_error(axes, function, point):
    grid = Grid(axes, 2, (x, y, z)[: len(axes)])
    error = (function - grid.interpolate(function)).subs(zip(grid.symbols, point, strict=True))
    assert grid.remainder(function, point) == pytest.approx(complex(error), rel=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Grid([[0, 1], [2, 2.0]]), "axis 1 repeats"),
        (lambda: Grid([[0, math.inf]]), "axis 0 .* not finite"),
        (lambda: Grid([[0, 1]], [[1, 0]]), "multiplicity of axis 0"),
        (lambda: Grid([[0, 1]], 2).interpolate([1, 2]), "shape"),
        (lambda: Grid([[0, 1]], 1, [x]).divide(exp(x)), "polynomial"),
        (lambda: Grid([[0, 1]]).basis((2,)), "not on the grid"),
        (lambda: Grid([[0, 1]], 1, [x]).remainder(1 / (2 * x - 1), [0.2]), "not analytic"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
