"""The basis, the filters, and what they achieve on photographs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from support import filter_design, oracle
from support.quality import PHOTOGRAPHS, after_rotations, photograph

import gpuhermite as gh
from gpuhermite._math.basis import hermite_polynomials
from gpuhermite.exact import Grid


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_basis_polynomials_meet_their_conditions(multiplicity):
    grid = Grid([[0, 1]], multiplicity)
    units = np.eye(2 * multiplicity, dtype=int).reshape(-1, 2, multiplicity)
    for ours, unit in zip(hermite_polynomials(multiplicity), units, strict=True):
        exact = grid.interpolate(unit.tolist())
        assert ours.tolist() == [float(exact.coeff(*grid.symbols, p)) for p in range(len(ours))]


@pytest.mark.parametrize("order", [3, 5])
def test_filters_follow_the_design_rule(order):
    count = (order + 1) // 2
    designed = filter_design.optimal_filters(hermite_polynomials(count))
    assert_allclose(oracle.OPTIMAL_HALVES[order], designed, rtol=0, atol=1e-8)
    ours = gh.estimate_derivatives(np.eye(41)[20], count)[19 : 19 - designed.shape[1] : -1, 1:]
    assert_allclose(ours.T, designed, rtol=0, atol=1e-8)


def test_cubic_filter_has_the_expected_taps():
    taps = gh.estimate_derivatives(np.eye(21)[10])[9:4:-1, 1]
    assert_allclose(taps, [0.98582, -0.42464, 0.18989, -0.06776, 0.01297], atol=6e-4)


@pytest.mark.parametrize(("order", "degree"), [(3, 3), (5, 5)])
def test_polynomials_are_reproduced(device, order, degree):
    x = np.linspace(12, 28, 77)
    result = gh.map_coordinates((np.arange(41) / 9 - 2) ** degree, [x], order=order, device=device)
    assert_allclose(result, (x / 9 - 2) ** degree, atol=1e-12)


def responses(sample, order):
    """The interpolant of exp(i w x) over the true wave, by frequency and fraction of a cell."""
    x, frequencies = 40 + np.linspace(0, 1, 21), np.linspace(0.01, 1, 100) * np.pi
    return np.array(
        [
            sample(np.exp(1j * w * np.arange(81)), [x], order=order) / np.exp(1j * w * x)
            for w in frequencies
        ]
    )


@pytest.mark.parametrize("order", [3, 5])
def test_no_frequency_is_amplified(order):
    assert np.abs(responses(gh.map_coordinates, order)).max() < 1.002


def test_error_is_at_most_a_tenth_above_scipys_cubic():
    ours, scipys = (
        np.linalg.norm(responses(module.map_coordinates, 3) - 1, axis=1) for module in (gh, ndimage)
    )
    assert (ours / scipys).max() < 1.11
    assert ours[49] / scipys[49] < 0.27
    assert ours[69] / scipys[69] < 0.11


@pytest.mark.parametrize(
    ("name", "cubic", "quintic"),
    list(
        zip(
            PHOTOGRAPHS,
            [35.82, 36.99, 47.79, 29.18, 44.80],
            [37.73, 38.77, 50.31, 30.38, 46.88],
            strict=True,
        )
    ),
)
def test_cubic_beats_scipys_quintic_after_15_rotations(backend, name, cubic, quintic):
    def score(module, **options):
        return after_rotations(
            lambda image, points: module.map_coordinates(image, points, mode="mirror", **options),
            photograph(name),
        )

    ours = score(gh, device=backend)
    assert ours > score(ndimage, order=5)
    assert ours == pytest.approx(cubic, abs=0.03)
    assert score(gh, order=5, device=backend) == pytest.approx(quintic, abs=0.05)
