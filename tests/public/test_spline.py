"""HermiteSpline."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate
from support import paper

import gpuhermite as gh
from gpuhermite import HermiteSpline

seeds = given(seed=st.integers(0, 2**16))


def uneven(rng, length):
    return np.cumsum(rng.uniform(0.5, 1.5, length))[:: rng.choice([1, -1])]


def within(rng, axes, count=30):
    return np.array([rng.uniform(nodes.min(), nodes.max(), count) for nodes in axes])


@settings(max_examples=15)
@seeds
def test_conditions_hold_at_every_node(device, seed):
    rng = np.random.default_rng(seed)
    axes = [uneven(rng, rng.integers(2, 6)) for _ in range(rng.integers(1, 4))]
    counts = [rng.integers(1, 4, len(nodes)) for nodes in axes]
    windows = [rng.choice([None, *range(1, len(nodes) + 1)]) for nodes in axes]
    data = rng.normal(size=(*map(len, axes), *(3,) * len(axes)))
    for axis, count in enumerate(counts):
        unused = np.moveaxis(data, (axis, len(axes) + axis), (0, 1))
        unused[np.arange(3) >= count[:, None]] = np.nan
    spline = HermiteSpline(axes, data, nodes=windows, multiplicity=counts, device=device)
    for nu in np.ndindex(data.shape[len(axes) :]):
        expected = data[(..., *nu)]
        for result in (spline(np.meshgrid(*axes, indexing="ij"), nu), spline.on_grid(axes, nu)):
            assert_allclose(result[~np.isnan(expected)], expected[~np.isnan(expected)], atol=1e-9)


@pytest.mark.parametrize(
    "shape", [(1, 2), (2, 1), (2, 2), (2, 3), (3, 2), (4, 2), (None, 1)], ids=str
)
@pytest.mark.parametrize("ndim", [1, 3, 4])
def test_polynomials_of_full_degree_are_reproduced(device, rng, ndim, shape):
    nodes, multiplicity = shape
    axes = [uneven(rng, 5) for _ in range(ndim)]
    factors = [Chebyshev(rng.normal(size=(nodes or 5) * multiplicity), [0, 7]) for _ in axes]

    def product(positions, nu):
        return np.prod(
            [f.deriv(k)(x) for f, x, k in zip(factors, positions, nu, strict=True)], axis=0
        )

    data = np.empty((5,) * ndim + (multiplicity,) * ndim)
    for nu in np.ndindex(data.shape[ndim:]):
        data[(..., *nu)] = product(np.meshgrid(*axes, indexing="ij"), nu)
    spline = HermiteSpline(axes, data, nodes=nodes, outside="extrapolate", device=device)
    points, close = rng.uniform(0.3, 6, (ndim, 20)), {"rtol": 1e-7, "atol": 1e-7}
    for nu in ((0,) * ndim, (2,) + (1,) * (ndim - 1)):
        assert_allclose(spline(points, nu), product(points, nu), **close)
    slopes = [product(points, nu) for nu in np.eye(ndim, dtype=int)]
    assert_allclose(spline.gradient(points), slopes, **close)


@pytest.mark.parametrize("nodes", [2, 4, 6])
@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_even_windows_have_multiplicity_minus_one_continuous_derivatives(
    device, rng, nodes, multiplicity
):
    axis = np.sort(uneven(rng, 12))
    spline = HermiteSpline([axis], rng.normal(size=(12, multiplicity)), nodes=nodes, device=device)
    at, before = axis[None, 1:-1], np.nextafter(axis[None, 1:-1], 0)
    jumps = [np.abs(spline(at, nu) - spline(before, nu)).max() for nu in range(multiplicity + 1)]
    assert max(jumps[:-1]) < 1e-9
    assert jumps[-1] > 0.01


@pytest.mark.sanitize
def test_odd_windows_switch_halfway(device):
    spline = HermiteSpline([[0, 1, 2, 3]], [[0], [0], [0], [1]], nodes=3, device=device)
    assert_allclose(spline([[1.49, 1.51]]), [0, 0.51 * -0.49 / 2], atol=1e-14)


@settings(max_examples=10)
@seeds
def test_two_nodes_without_derivatives_are_multilinear(device, seed):
    rng = np.random.default_rng(seed)
    axes = [
        np.cumsum(rng.exponential(size=rng.integers(2, 30)) ** 3) for _ in range(rng.integers(1, 4))
    ]
    values, points = rng.normal(size=tuple(map(len, axes))), within(rng, axes, 200)
    spline = HermiteSpline(axes, values[(..., *(None,) * len(axes))], device=device)
    assert_allclose(spline(points), interpolate.interpn(axes, values, points.T), atol=1e-10)


def test_high_degree_is_stable(device):
    nodes = np.cos(np.pi * np.arange(70) / 69)
    data = np.stack([np.sin(9 * nodes), 9 * np.cos(9 * nodes), -81 * np.sin(9 * nodes)], axis=-1)
    spline, x = HermiteSpline([nodes], data, nodes=None, device=device), np.linspace(-1, 1, 101)
    assert_allclose(spline([x]), np.sin(9 * x), atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128, np.int16])
@pytest.mark.sanitize
def test_vector_and_complex_values(device, rng, dtype):
    axis, x = np.sort(uneven(rng, 6)), np.array([-1, 2.2, 3.1, np.nan])
    data = rng.normal(size=(6, 2, 3, 2)) * 9
    data = (data + 1j * data[::-1] if np.dtype(dtype).kind == "c" else data).astype(dtype)
    expected = interpolate.CubicHermiteSpline(axis, data[:, 0], data[:, 1])(x)
    expected[[0, 3]] = 7
    spline = HermiteSpline([axis], data, fill_value=7, device=device)
    for result in (spline([x]), spline.on_grid([x]), pickle.loads(pickle.dumps(spline))([x])):
        assert result.dtype == np.promote_types(dtype, np.float32)
        assert_allclose(result, expected, rtol=1e-5, atol=1e-5)
    assert spline.gradient([x]).shape == (1, 4, 3, 2)


def test_pickles_keep_every_setting(device, rng):
    axes = [uneven(rng, 5), uneven(rng, 4)]
    settings = {"nodes": (3, None), "multiplicity": ([1, 2, 2, 1, 2], 1), "outside": "extrapolate"}
    spline = HermiteSpline(axes, rng.random((5, 4, 2, 2)), **settings, device=device)
    points = rng.uniform(-1, 7, (2, 20))
    assert_array_equal(pickle.loads(pickle.dumps(spline))(points), spline(points))


def test_outside_can_be_an_error(device):
    spline = HermiteSpline.from_values(np.ones((3, 4)), outside="error", device=device)
    assert spline([2, 3]) == 1
    for call in (lambda: spline([1, 3.5]), lambda: spline.on_grid([[1], [3.5]])):
        with pytest.raises(ValueError, match=r"3\.5 is outside axis 1"):
            call()


@pytest.mark.parametrize(
    ("order", "derivatives"),
    [
        *((order, "optimal") for order in range(6)),
        (3, "central"),
        (3, "monotone"),
        (5, "monotone"),
        (3, "spline"),
        (5, "spline"),
    ],
)
def test_from_values_is_map_coordinates_away_from_the_ends(device, rng, order, derivatives):
    values, points = rng.random((80, 84)), rng.uniform(36, 44, (2, 50))
    options = {"order": order, "derivatives": derivatives, "device": device}
    axes = [np.arange(80) * 0.1 + 3, np.arange(84) * -2.0]
    spline = HermiteSpline.from_values(values, axes, **options)
    result = spline([points[0] * 0.1 + 3, points[1] * -2])
    assert_allclose(result, gh.map_coordinates(values, points, **options), atol=1e-11)


@pytest.mark.parametrize("derivatives", ["optimal", "spline"])
@pytest.mark.parametrize("order", [3, 5])
def test_from_values_is_exact_for_polynomials_up_to_the_ends(device, rng, order, derivatives):
    axes = [uneven(rng, 14), np.linspace(0, 3, 30)]

    def polynomial(x, y):
        return (x / 9 - 1) ** order * (y - 1) ** order

    spline = HermiteSpline.from_values(
        polynomial(*np.ix_(*axes)), axes, order=order, derivatives=derivatives, device=device
    )
    points = within(rng, axes, 300)
    assert_allclose(spline(points), polynomial(*points), atol=1e-10)


def test_from_values_matches_scipy_on_uneven_axes(device, rng):
    axis, values = np.sort(uneven(rng, 12)), rng.random(12)
    x = np.linspace(axis[1], axis[-2], 99)
    monotone = HermiteSpline.from_values(values, [axis], derivatives="monotone", device=device)
    assert_allclose(monotone([x]), interpolate.PchipInterpolator(axis, values)(x), atol=1e-13)
    spline = HermiteSpline.from_values(values, [axis], derivatives="spline", device=device)
    ends = [(1, slope) for slope in spline([axis[[0, -1]]], 1)]
    assert_allclose(spline([x]), interpolate.CubicSpline(axis, values, bc_type=ends)(x), atol=1e-12)


@pytest.mark.parametrize("derivatives", ["optimal", "monotone"])
def test_from_values_contains_holes(device, rng, derivatives):
    axis = np.sort(uneven(rng, 15))
    values = np.where(np.arange(15) == 7, np.nan, 2 * axis)
    x = np.sort(np.r_[axis, axis[1:] - 0.2])
    spline = HermiteSpline.from_values(values, [axis], derivatives=derivatives, device=device)
    expected = np.where((x > axis[6]) & (x < axis[8]), np.nan, 2 * x)
    assert_allclose(spline([x]), expected)
    assert_allclose(spline.on_grid([x]), expected)


@pytest.mark.parametrize(
    ("example", "method", "expected"),
    [
        (0, (None, 2), 0.00848898),
        (1, (None, 2), 0.00538469),
        (1, (None, 3), 0.000156461),
        (2, (None, 1), 0.0152382),
        (2, (None, 2), 0.000115509),
        (2, (None, 3), 1.27763e-6),
        (3, (3, 2), 0.00391568),
        (3, (4, 2), 0.000495038),
    ],
)
def test_recomputed_errors_of_the_papers_examples(backend, example, method, expected):
    problem = list(paper.PROBLEMS.values())[example]
    assert paper.grid_error(*problem, method, backend) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ((5, 2), [1.86e-6, 0.00144, 0.0539, 0.503]),
        ((5, 3), [1.08e-11, 2.88e-7, 8.69e-5, 0.00414]),
        ((3, 2), [0.000515, 0.0289, 0.272, 1.16]),
        ((3, 3), [3.94e-7, 0.000184, 0.00612, 0.0658]),
    ],
)
def test_recomputed_errors_on_the_oblique_plane(backend, method, expected):
    errors = [paper.plane_error(step, method, backend) for step in paper.STEPS]
    assert [float(f"{error:.3g}") for error in errors] == expected


@pytest.mark.parametrize(
    ("axes", "shape", "settings", "message"),
    [
        ([[0, 1], [0, 1, 1]], (2, 3, 1, 1), {}, "axis 1 repeats"),
        ([[0, 2, 1]], (3, 1), {}, "axis 0 is not sorted"),
        ([[0, 1], [0, np.nan]], (2, 2, 1, 1), {}, "axis 1 .* not finite"),
        ([[0, 1], [0, 1, 2]], (2, 4, 1, 1), {}, "nodes of axis 1"),
        ([[0, 1], [0, 1]], (2, 2, 2), {}, "no derivatives for axis 1"),
        ([[[0, 1]]], (2, 1), {}, "axis 0 must be one-dimensional"),
        ([[0, 1]], (2, 2), {"multiplicity": [[1, 3]]}, "multiplicity of axis 0"),
        ([[0, 1]], (2, 2), {"nodes": 3}, "nodes .* axis 0"),
        ([[0, 1]], (2, 2), {"outside": "wrap"}, "outside"),
    ],
)
def test_errors_name_the_axis(axes, shape, settings, message):
    with pytest.raises(ValueError, match=message):
        HermiteSpline(axes, np.zeros(shape), **settings)
