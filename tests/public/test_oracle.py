"""The kernels against the NumPy oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import oracle

import gpuhermite as gh

SHAPES = [(57,), (21, 40), (14, 19, 37), (5, 3, 6, 9)]
TOLERANCES = {np.float64: 1e-12, np.float32: 1e-5}
BASES = [
    (0, "optimal"),
    (1, "optimal"),
    (3, "optimal"),
    (3, "central"),
    (5, "optimal"),
    (5, "central"),
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("order", "derivatives"), BASES)
def test_every_mode_and_method(device, force, rng, shape, order, derivatives):
    data = rng.random(shape, np.float32)
    count = 150 if len(shape) < 4 else 40
    points = np.array([rng.uniform(-0.1 * n - 1, 1.1 * n, count) for n in shape], np.float32)
    points[:, :10] = rng.uniform(-150, 200, (len(shape), 10))
    small = tuple(min(n, 40 // len(shape) ** 2 + 2) for n in shape)
    if (device, order, len(shape)) == ("cuda", 5, 4):  # an emulated point has up to 22^4 taps
        small = (2, 3, 2, 3)
    matrix = np.eye(len(shape)) + rng.normal(0, 0.4, (len(shape),) * 2)
    scales, offset = np.divide(shape, small) * 1.21, rng.uniform(-2, 0, len(shape))
    for mode in oracle.MODES + oracle.OWN_MODES:
        options = {"order": order, "mode": mode, "cval": 0.25, "derivatives": derivatives}
        scattered, turned, scaled = (
            oracle.map_coordinates(data, positions, **options)
            for positions in (
                points,
                oracle.affine_coordinates(matrix, offset + 2, small),
                oracle.affine_coordinates(np.diag(scales), offset, small),
            )
        )
        for dtype, tolerance in TOLERANCES.items():
            typed, close = data.astype(dtype), {"atol": tolerance, "rtol": 0, "err_msg": mode}
            for method in ("jets", "taps", "fused")[: 3 if device == "cuda" else 2]:
                force(method)
                result = gh.map_coordinates(typed, points.astype(dtype), **options, device=device)
                assert result.dtype == dtype
                assert_allclose(result, scattered, **close)
                result = gh.affine_transform(
                    typed, matrix, offset + 2, small, **options, device=device
                )
                assert_allclose(result, turned, **close)
            force("passes")
            result = gh.affine_transform(typed, scales, offset, small, **options, device=device)
            assert_allclose(result, scaled, **close)


@pytest.mark.parametrize("shape", [(9000,), (600, 530), (90, 70, 100), (24, 20, 22, 40)], ids=str)
@pytest.mark.parametrize("mode", ["constant", "reflect", "grid-constant"])
@pytest.mark.sanitize
def test_large_arrays_have_no_seams_between_bricks(device, rng, shape, mode):
    data = rng.random(shape, np.float32)
    data[tuple(slice(n // 2, None) for n in shape)] = 0.5  # for uniform bricks
    matrix = np.eye(len(shape)) + rng.normal(0, 0.15, (len(shape),) * 2)
    offset = (np.eye(len(shape)) - matrix) @ shape / 2
    if device == "cuda" and len(shape) == 4:  # taps, which have no seams
        shape = (4, 4, 4, 40)
    points = oracle.affine_coordinates(matrix, offset, shape)
    chosen = rng.integers(0, np.prod(shape), 300)
    some = points.reshape(len(shape), -1)[:, chosen]
    inside = (some > -300).all(axis=0) & (np.add(data.shape, 300) > some.T).all(axis=1)
    expected = oracle.map_coordinates(data, some[:, inside], mode=mode, cval=2)
    by_matrix = gh.affine_transform(data, matrix, offset, shape, mode=mode, cval=2, device=device)
    by_points = gh.map_coordinates(data, points, mode=mode, cval=2, device=device)
    assert_allclose(by_matrix.ravel()[chosen][inside], expected, atol=1e-5)
    assert_allclose(by_matrix, by_points, atol=1e-5)


def test_six_dimensions(device, rng):
    data, points = rng.random((3, 2, 4, 3, 2, 3)), rng.uniform(0, 1, (6, 5))
    result = gh.map_coordinates(data, points, derivatives="central", device=device)
    assert_allclose(result, oracle.map_coordinates(data, points, derivatives="central"), atol=1e-12)


def test_far_positions_keep_their_fraction(device, method):
    ramp = np.tile(np.arange(3_000_000, dtype=np.float32) % 16, (1, 1))
    result = gh.affine_transform(ramp, [1, 0.001], (0, 2_999_991.0), (1, 8), order=1, device=device)
    assert_allclose(result[0], 7 + np.arange(8) * 0.001, atol=2e-6)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (4, 2, 5, 1), (7,)], ids=str)
def test_output_rank_may_differ(device, rng, shape):
    data, matrix = rng.random((12, 13)), rng.random((2, len(shape)))
    expected = oracle.map_coordinates(data, oracle.affine_coordinates(matrix, (1, 1), shape))
    assert_allclose(
        gh.affine_transform(data, matrix, 1, shape, device=device), expected, atol=1e-12
    )
