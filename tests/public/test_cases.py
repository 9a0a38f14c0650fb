"""Inputs that trip resamplers, through every function and method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support.oracle import MODES

import gpuhermite as gh

pytestmark = pytest.mark.sanitize


def moved(data, **options):
    """The same shift by 0.3 along every axis, through each function."""
    points = np.indices(np.shape(data)) - 0.3
    eye = np.eye(len(points))
    yield gh.shift(data, 0.3, **options)
    yield gh.affine_transform(data, eye, -0.3, **options)
    yield gh.map_coordinates(data, points, **options)
    yield gh.warp(data, displacement=np.full(points.shape, -0.3), **options)
    yield gh.warp(data, lambda indices: indices - 0.3, **options)
    yield gh.geometric_transform(data, lambda index: np.subtract(index, 0.3), **options)


def test_one_nan_gives_two(device, method):
    data = np.where(np.arange(32) == 9, np.nan, 1)
    result = gh.shift(data, 0.5, mode="mirror", device=device)
    assert_allclose(result, np.where(np.isin(np.arange(32), (9, 10)), np.nan, 1))
    assert np.isnan(gh.ndimage.shift(data, 0.5, mode="mirror", device=device)).all()


@pytest.mark.parametrize("order", [1, 3, 5])
def test_a_node_beside_a_hole_keeps_its_value(device, method, order):
    assert gh.map_coordinates([1, 2, np.nan, 4], [[1.0]], order=order, device=device) == 2


@pytest.mark.parametrize(
    ("order", "derivatives"), [(1, "optimal"), (3, "optimal"), (5, "central"), (3, "monotone")]
)
@pytest.mark.parametrize("shape", [(40, 44), (20, 18, 22)], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_holes_reach_as_far_as_linear_weights_and_ramps_survive(
    device, method, rng, dtype, shape, order, derivatives
):
    ramp = np.tensordot(np.arange(1, len(shape) + 1), np.indices(shape), 1).astype(dtype)
    holes = np.zeros(shape)
    holes[tuple(n // 2 for n in shape)] = holes[tuple(n // 2 - 3 for n in shape)] = 1
    data = np.where(holes, rng.choice([np.nan, np.inf, -np.inf], shape), ramp).astype(dtype)
    geometry = [0.5] * len(shape), 6, tuple(2 * n - 26 for n in shape)
    touched = ndimage.affine_transform(holes, *geometry, order=1) > 0
    result = gh.affine_transform(
        data, *geometry, order=order, derivatives=derivatives, device=device
    )
    assert_array_equal(~np.isfinite(result), touched)
    assert_allclose(
        result[~touched], ndimage.affine_transform(ramp, *geometry, order=1)[~touched], rtol=1e-5
    )


@pytest.mark.parametrize("order", [3, 5])
def test_methods_agree_beside_holes(device, force, rng, order):
    data = np.where(rng.random((17, 23)) < 0.1, np.nan, rng.random((17, 23)))
    results = []
    for method in ("jets", "taps", "passes"):
        force(method)
        results.append(
            gh.zoom(data, 1.5, order=order, mode="grid-constant", cval=np.nan, device=device)
        )
    jets = gh.estimate_derivatives(
        np.pad(data, 12, constant_values=np.nan), (order + 1) // 2, device=device
    )
    spline = gh.HermiteSpline([np.arange(-12, 29), np.arange(-12, 35)], jets, device=device)
    results.append(spline.on_grid([np.linspace(0, 16, 26), np.linspace(0, 22, 34)]))
    for other in results[1:]:
        assert_allclose(other, results[0], atol=1e-12)


def test_a_hole_changes_no_bit_of_a_distant_result(rng):
    data = rng.random((300, 530), np.float32)
    holed = data.copy()
    holed[:, 377:380] = np.nan  # where a later, narrower brick has only padding
    clean, result = (
        gh.affine_transform(each, [[1, 1e-3], [1e-3, 1]], 0.3, workers=1) for each in (data, holed)
    )
    assert_array_equal(result[:, 510:], clean[:, 510:])


def test_antialiasing_contains_holes(device):
    data = np.ones((30, 30))
    data[14, 14] = np.nan
    result = gh.resize(data, (10, 10), device=device)
    assert_allclose(result, gh.resize(data, (10, 10), order=1, device=device))
    assert np.isnan(result).sum() == 4


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_wild_coordinates(device, method, rng, mode, dtype):
    data = rng.random((9, 40)).astype(dtype)
    wild = np.array([np.nan, np.inf, -np.inf, 1e30, -1e30, 3e9, -(2.0**31)] * 3, dtype)
    for options in (
        {"order": 0},
        {"order": 3},
        {"order": 4},
        {"labels": True},
        {"derivatives": "monotone"},
    ):
        options |= {"mode": mode, "cval": 0.5, "device": device}
        for points in ([wild, np.ones_like(wild)], [np.ones_like(wild), wild], [wild, wild]):
            result = gh.map_coordinates(data, points, **options)
            assert_array_equal(result[~np.isfinite(wild)], 0.5)
            assert (np.abs(result - 0.5) < 1).all()
        for value in wild[:5]:
            for matrix in ([[1, value], [0, 1]], [1, value]):
                assert (np.abs(gh.affine_transform(data, matrix, **options) - 0.5) < 1).all()
            assert (np.abs(gh.shift(data, (0, value), **options) - 0.5) < 1).all()


@pytest.mark.parametrize("module", [gh, gh.ndimage], ids=["gh", "ndimage"])
def test_positions_within_rounding_of_the_edge_are_inside(device, method, module):
    assert_allclose(module.zoom(np.ones(8), 26 / 8, device=device), np.ones(26))
    for length in range(2, 40):
        assert_allclose(module.zoom(np.ones((length, 8)), (3.7, 26 / 8), device=device), 1)
    for dtype in (np.float64, np.float32):
        cos, sin = np.cos(dtype(np.pi)), np.sin(dtype(np.pi))
        half_turn = np.array([[cos, -sin, 2], [sin, cos, 2], [0, 0, 1]], dtype)
        assert_allclose(module.affine_transform(np.ones((3, 3)), half_turn, device=device), 1)
        assert_allclose(gh.warp(np.ones((3, 3)), 3 * half_turn, device=device), 1)
    assert_allclose(
        gh.warp(np.ones((3, 3)), lambda i: 2 - i + i[::-1] * np.sin(np.pi), device=device), 1
    )
    assert module.shift(np.ones(3), 1e-9, device=device)[0] == 0


def test_constant_and_grid_constant(device, method):
    for mode, expected in (("constant", 0), ("grid-constant", 0.75)):
        assert (
            gh.map_coordinates(np.ones(4), [[3.25]], order=1, mode=mode, device=device) == expected
        )


def test_grid_wrap(device, method):
    assert gh.shift([1, 2, 3, 4], 1, mode="grid-wrap", device=device).tolist() == [4, 1, 2, 3]


@pytest.mark.parametrize("order", range(6))
def test_short_axes_reproduce_their_samples(device, method, rng, order):
    for shape in ((1, 1), (2, 1), (2, 3)):
        data = rng.random(shape)
        for mode in MODES:
            assert_allclose(
                gh.shift(data, 0, order=order, mode=mode, device=device), data, atol=1e-9
            )


def test_empty_inputs_and_outputs(device):
    empty, options = np.ones((0, 3)), {"device": device}
    assert [result.shape for result in moved(empty, **options)] == [(0, 3)] * 6
    assert gh.zoom(empty, 2, **options).shape == ndimage.zoom(empty, 2).shape
    assert gh.zoom(np.ones((3, 3)), 0.1, **options).shape == (0, 0)
    assert gh.rotate(empty, 30, **options).shape == ndimage.rotate(empty, 30).shape
    assert gh.map_coordinates(np.ones((3, 3)), np.ones((2, 0, 4)), **options).shape == (0, 4)
    assert gh.shift(np.ones((3, 0)), 1, channel_axis=1, **options).shape == (3, 0)
    assert gh.estimate_derivatives(empty, **options).shape == (0, 3, 2, 2)
    assert gh.ndimage.spline_filter(empty, **options).shape == (0, 3)
    assert gh.resize(empty, (2, 2), cval=5, **options).tolist() == [[5, 5], [5, 5]]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"])
def test_integers_round_and_saturate(device, method, dtype):
    limits = np.iinfo(dtype)
    step = np.tile(np.array([limits.min] * 20 + [limits.max] * 20, dtype), (2, 1))
    exact = gh.shift(step.astype(float), (0, 0.3), mode="nearest", device=device)
    result = gh.shift(step, (0, 0.3), mode="nearest", device=device)
    assert exact.max() > limits.max and exact.min() < limits.min
    assert_allclose(
        result.astype(float), exact.clip(limits.min, limits.max), atol=0.51 + 1e-14 * limits.max
    )
    halves = np.array([[-2.5, -0.5, 0.5, 1.5, 2.5]] * 2, np.float32).repeat(8, axis=1)
    rounded = gh.shift(halves, 0, output=dtype, order=1, device=device)
    assert_array_equal(rounded, ndimage.shift(halves, 0, output=dtype, order=1))


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_monotone_never_overshoots(device, method, rng, dtype, order):
    data = rng.choice([0, 255], (9, 8, 11)).astype(dtype)
    options = {"order": order, "derivatives": "monotone", "mode": "mirror", "device": device}
    for result in (
        gh.zoom(data, 1.7, **options),
        gh.resize(data.repeat(5, 0), (17, 9, 7), **options),
    ):
        assert result.min() >= 0 and result.max() <= 255
    data, points = rng.random((9, 8, 11)).astype(dtype), rng.uniform(0, 7, (3, 400))
    cells, result = tuple(points.astype(int)), gh.map_coordinates(data, points, **options)
    assert (result >= ndimage.minimum_filter(data, 4, mode="mirror", origin=-1)[cells]).all()
    assert (result <= ndimage.maximum_filter(data, 4, mode="mirror", origin=-1)[cells]).all()


def _unaligned(data):
    result = np.zeros(data.nbytes + 1, np.uint8)[1:].view(data.dtype).reshape(data.shape)
    result[...] = data
    return result


LAYOUTS = {
    "big-endian": lambda data: data.astype(data.dtype.newbyteorder(">")),
    "read-only": lambda data: np.broadcast_to(data, data.shape),
    "Fortran": np.asfortranarray,
    "reversed": lambda data: data[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "strided": lambda data: np.repeat(data, 2, axis=2)[..., ::2],
    "permuted": lambda data: data.transpose(0, 2, 1).copy().transpose(0, 2, 1),
    "unaligned": _unaligned,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_layouts_give_the_clean_arrays_result(device, method, rng, layout, dtype):
    data = (rng.random((19, 9, 13)) * 999).astype(dtype)
    expected = gh.shift(data, 0.3, mode="reflect", device=device)
    result = gh.shift(LAYOUTS[layout](data), 0.3, mode="reflect", device=device)
    assert result.dtype == dtype
    assert_array_equal(result, expected)
    points = rng.uniform(0, 9, (3, 4, 5))
    expected = gh.map_coordinates(data, points, device=device)
    assert_array_equal(gh.map_coordinates(data, LAYOUTS[layout](points), device=device), expected)


def test_memmaps_and_lists(device, rng, tmp_path):
    data = rng.random((6, 7))
    np.save(tmp_path / "data.npy", data)
    for other in (np.load(tmp_path / "data.npy", mmap_mode="r"), data.tolist()):
        for result in moved(other, device=device):
            assert type(result) is np.ndarray
            assert_allclose(result, gh.shift(data, 0.3, device=device), atol=1e-13)


def test_float16_bool_and_complex(device, method, rng):
    real, imaginary = rng.random((2, 6, 37)).astype(np.float16).astype(np.float32)
    clean, clean_imaginary = (gh.shift(part, 0.3, device=device) for part in (real, imaginary))
    mask = gh.shift((real > 0.5).astype(np.float32), 0.3, device=device) >= 0.5
    for data, expected in (
        (real.astype(np.float16), clean.astype(np.float16)),
        (real > 0.5, mask),
        (real + 1j * imaginary, clean + 1j * clean_imaginary),
    ):
        for result in moved(data, device=device):
            assert result.dtype == data.dtype
            assert_allclose(result * 1.0, expected * 1.0, atol=1e-3 if data.itemsize == 2 else 1e-6)


def test_every_float16_survives_and_rounds_like_numpy(device, rng):
    every = np.arange(2**16, dtype=np.uint16).view(np.float16)
    assert_array_equal(gh.shift(every, 0, np.float32, 0, device=device), every)
    wide = (rng.normal(size=9999) * 10 ** rng.uniform(-9, 6, 9999)).astype(np.float32)
    with np.errstate(over="ignore"):
        assert_array_equal(gh.shift(wide, 0, np.float16, 0, device=device), wide.astype(np.float16))


def test_complex_cval(device, method):
    for cval in (2, 2 + 3j):
        assert gh.shift(np.ones((3, 3), complex), 5, cval=cval, device=device)[0, 0] == cval


@pytest.mark.parametrize("options", [{"order": 0}, {"labels": True}], ids=str)
def test_large_integers_are_copied_exactly(device, method, options):
    for data in (2**53 + np.arange(9).reshape(3, 3), np.full((3, 3), 2**64 - 2, np.uint64)):
        for result in moved(data, mode="nearest", **options, device=device):
            assert_array_equal(result, data)
        assert_array_equal(gh.zoom(data, 1, device=device), data)


def test_outputs_that_overlap_or_are_strided(device, method, rng):
    data = rng.random((20, 30))
    expected = gh.shift(data, 0.3, device=device)
    for output in (
        np.zeros((30, 20)).T,
        np.zeros((40, 60))[::-2, ::2],
        np.zeros((20, 30), ">f8"),
        data,
    ):
        assert gh.shift(data, 0.3, output, device=device) is output
        assert_array_equal(output, expected)
    points = rng.uniform(0, 19, (2, 500))
    expected = gh.map_coordinates(data, points, device=device)
    assert_array_equal(gh.map_coordinates(data, points, points[0, ::-1], device=device), expected)


def test_the_last_voxel_beyond_two_gibibytes(backend):
    data = np.zeros((2049, 1024, 1024), np.uint8)
    data[-1, -1, -1] = 200
    for order in (0, 1, 3):
        assert gh.map_coordinates(data, [[2048], [1023], [1023]], order=order, device="cpu") == 200
    corner = gh.affine_transform(data, np.eye(3), (2009, 984, 984), (40, 40, 40), device=backend)
    assert corner[-1, -1, -1] == corner.sum() == 200


@pytest.mark.parametrize("derivatives", ["optimal", "central", "spline", "monotone"])
@pytest.mark.parametrize("order", [1, 3, 5])
def test_shrunk_stripes_are_grey(device, order, derivatives):
    stripes = np.tile(np.arange(60.0) % 2, (4, 1))
    options = {"order": order, "derivatives": derivatives, "device": device}
    tolerance = 0.06 if order == 1 or derivatives == "monotone" else 0.02
    assert_allclose(gh.resize(stripes, (9, 20), **options), 0.5, atol=tolerance)
    assert np.ptp(gh.resize(stripes, (9, 20), antialias=False, **options)) > 0.99


def test_labels_invent_nothing(device, method):
    assert set(gh.zoom([2, 2, 4, 4], 5, labels=True, device=device)) == {2, 4}
    assert set(gh.resize([2.0, 2, 4, 4], (3,), labels=True, device=device)) == {2, 4}


def test_masked_arrays_are_refused():
    masked = np.ma.masked_equal([[1.0, 2.0]], 2)
    for call in (
        lambda: gh.shift(masked, 1),
        lambda: gh.map_coordinates([1, 2], masked),
        lambda: gh.estimate_derivatives(masked),
        lambda: gh.ndimage.spline_filter(masked),
        lambda: gh.HermiteSpline.from_values(masked),
    ):
        with pytest.raises(TypeError, match=r"masked.*NaN"):
            call()
