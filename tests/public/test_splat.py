"""`splat` is the transpose of `map_coordinates`."""

import math

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import oracle

import gpuhermite as gh

BASES = [(order, "optimal") for order in range(6)] + [(3, "central"), (3, "spline"), (5, "spline")]


def assert_transposes(rng, shape, count, dtype=np.float64, **options):
    data, values = rng.normal(size=shape).astype(dtype), rng.normal(size=count).astype(dtype)
    points = rng.uniform(-9, np.add(shape, 9), (count, len(shape))).T.astype(dtype)
    points[:, ::2] = rng.uniform(0, np.subtract(shape, 1), (-(-count // 2), len(shape))).T
    points[:, :6] = points[:, :6].round()
    sampled = gh.map_coordinates(data, points, **options | {"device": "cpu"})
    spread = gh.splat(values, points, shape, **options)
    assert (spread.shape, spread.dtype) == (shape, dtype)
    size = np.abs(sampled * values).sum()
    expected = pytest.approx(
        sampled @ values.astype(float), abs=float(size * 20 * np.finfo(dtype).eps)
    )
    assert np.vdot(spread.astype(float), data) == expected


@pytest.mark.parametrize(("order", "derivatives"), BASES)
@pytest.mark.parametrize("shape", [(13,), (1, 17), (7, 2, 9)], ids=str)
def test_the_dot_product_identity(device, rng, shape, order, derivatives):
    for mode in oracle.MODES:
        assert_transposes(
            rng, shape, 300, order=order, mode=mode, derivatives=derivatives, device=device
        )


@pytest.mark.parametrize(
    "shape", [(300, 290), (70, 40, 75), (5, 4, 6, 19), (3, 2, 4, 2, 3)], ids=str
)
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.sanitize
def test_many_bricks_and_many_axes(backend, rng, shape, order):
    count = 20_000 if len(shape) < 4 else 12
    assert_transposes(rng, shape, count, np.float32, order=order, mode="reflect", device=backend)


def test_each_weight_is_the_oracles(backend, rng):
    points, values = rng.uniform(-1, 6, (2, 40)), rng.normal(size=40)
    units = np.eye(30).reshape(30, 5, 6)
    expected = [oracle.map_coordinates(unit, points, mode="mirror") @ values for unit in units]
    result = gh.splat(values, points, (5, 6), mode="mirror", device=backend)
    assert_allclose(result.ravel(), expected, atol=1e-12)


def test_channels_types_and_empty_arrays(backend, rng):
    points, values = rng.uniform(0, 5, (2, 4, 50)), rng.integers(0, 99, (4, 50, 11), np.uint8)
    alone = [gh.splat(values[..., c].astype(float), points, (6, 7)) for c in range(11)]
    options = {"shape": (6, 7), "device": backend}
    result = gh.splat(values, points, channel_axis=-1, **options)
    assert result.dtype == np.float32
    assert_allclose(result, np.moveaxis(alone, 0, -1), atol=1e-3)
    first = gh.splat(np.moveaxis(values, -1, 0) * 1j, points, channel_axis=0, **options)
    assert_allclose(first, np.multiply(alone, 1j), atol=1e-9)
    assert_array_equal(gh.splat([], [[], []], **options), np.zeros((6, 7)))


@pytest.mark.sanitize
def test_wild_positions_add_nothing_and_a_nan_value_stays_near(backend):
    points = np.array([[np.nan, np.inf, -1e30, 20.5, 70.5]] * 2)
    result = gh.splat([1, 1, 1, 2, np.nan], points, (90, 90), device=backend)
    assert result[:50, :50].sum() == pytest.approx(2)
    assert np.isnan(result[70, 70]) and np.isnan(result).sum() <= 12**2


def test_threads_change_no_bit(rng):
    points, values = rng.uniform(-5, 105, (3, 400_000)).astype("f4"), rng.random(400_000, "f4")
    first, *others = (
        gh.splat(values, points, (100,) * 3, mode="wrap", workers=n) for n in (1, 2, 7)
    )
    for other in others:
        assert_array_equal(other, first)


def test_cupy_arrays_and_the_order_of_the_points(cupy, rng):
    points, values = rng.uniform(0, 8, (2, 3000)).astype("f4"), rng.random(3000, "f4")
    forward, backward = (
        gh.splat(cupy.asarray(values)[::step], cupy.asarray(points)[:, ::step], (9, 9)).get()
        for step in (1, -1)
    )
    assert_array_equal(forward, backward)
    assert_allclose(forward, gh.splat(values, points, (9, 9)), rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"derivatives": "monotone"}, "monotone"),
        ({"shape": (3, 3)}, "coordinates"),
        ({"values": [1.0]}, "coordinates"),
        ({"shape": (-1,)}, "shape"),
        ({"values": da.ones(2)}, "Dask"),
    ],
)
def test_bad_arguments(changes, named):
    with pytest.raises((ValueError, RuntimeError, TypeError), match=named):
        gh.splat(**{"values": [1.0, 2], "coordinates": [[0, 1]], "shape": (3,)} | changes)


def test_many_values_on_one_element_keep_the_precision_of_float64(backend, rng):
    values = rng.uniform(1, 2, 3000)
    result = gh.splat(values, np.full((1, 3000), 2.0), (5,), order=1, device=backend)
    assert_allclose(result, [0, 0, math.fsum(values), 0, 0], rtol=1e-14)
