"""warp, resize, channels, labels, monotone slopes and estimate_derivatives."""

import numpy as np
import pytest
import skimage.transform
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, ndimage
from support import oracle

import gpuhermite as gh


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_displacement(device, method, rng, dtype):
    data, field = rng.random((30, 41)).astype(dtype), rng.normal(0, 2, (2, 25, 50)).astype(dtype)
    expected = oracle.map_coordinates(data, np.indices((25, 50)) + field, mode="reflect")
    assert_allclose(
        gh.warp(data, displacement=field, mode="reflect", device=device), expected, atol=1e-5
    )


@pytest.mark.sanitize
def test_projective_matrix(device, method, rng):
    data, matrix = (
        rng.random((30, 41)),
        np.array([[1, 0.1, 2.1], [-0.2, 1.1, 1.337], [0.004, 0.002, 1.1]]),
    )
    mapped = oracle.affine_coordinates(matrix[:, :2], matrix[:, 2], (33, 35))
    result = gh.warp(data, matrix, output_shape=(33, 35), device=device)
    assert_allclose(result, oracle.map_coordinates(data, mapped[:2] / mapped[2]), atol=1e-12)
    horizon = gh.warp(data, [[1, 0, 0], [0, 1, 0], [1, 0, -5]], mode="wrap", cval=9, device=device)
    assert_array_equal(horizon[5], 9)


@pytest.mark.parametrize(
    "transform",
    [
        skimage.transform.SimilarityTransform(scale=0.9, rotation=0.3, translation=(4, -2)),
        skimage.transform.ProjectiveTransform(
            np.array([[1, 0.1, 2], [0, 1, 1], [0.004, 0, 1]])
        ).inverse,
        skimage.transform.PolynomialTransform(
            np.array([[1, 1, 0, 0.01, 0, 0], [0, 0.1, 1, 0, 0, 0]])
        ),
    ],
    ids=lambda transform: type(transform).__name__,
)
def test_scikit_image_transforms_keep_their_meaning(device, rng, transform):
    image = rng.random((20, 30, 3))
    expected = skimage.transform.warp(image, transform, order=1, clip=False)
    assert_allclose(
        gh.warp(image, transform, order=1, mode="grid-constant", device=device),
        expected,
        atol=1e-12,
    )


@pytest.mark.parametrize("shape", [(31, 50), (9, 40), (10, 10)], ids=str)
def test_resize_aligns_edges_like_scikit_image(device, method, rng, shape):
    image = rng.random((20, 30, 3))
    expected = skimage.transform.resize(image, shape, order=3, anti_aliasing=False, clip=False)
    result = gh.resize(image, shape, antialias=False, derivatives="spline", device=device)
    assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(37, 29), (150, 20), (100, 20)], ids=str)
def test_antialiasing_keeps_slow_waves_and_removes_fast_ones(device, shape):
    def waves(lengths, cycles):
        y, x = np.ix_(*((np.arange(n) + 0.5) / n for n in lengths))
        return np.cos(4 * np.pi * y) * np.cos(2 * np.pi * cycles * x)

    data = waves((100, 120), 3) + waves((100, 120), 31)
    assert_allclose(
        gh.resize(data, shape, mode="grid-wrap", device=device), waves(shape, 3), atol=0.01
    )
    as_bytes = gh.resize(data * 50 + 128, shape, mode="wrap", output=np.uint8, device=device)
    assert_allclose(as_bytes, waves(shape, 3) * 50 + 128, atol=1)


@pytest.mark.parametrize("channel_axis", [0, 1, -1, (0, 3), (1, 2)], ids=str)
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_channels_are_carried_along(device, method, rng, channel_axis, dtype):
    axes = np.atleast_1d(channel_axis).tolist()
    last = list(range(-len(axes), 0))
    planes = (rng.random((13, 17, 11, 2)[: 2 + len(axes)]) * 255).astype(dtype)
    planes[:, :, 1] = 5
    data = np.ascontiguousarray(np.moveaxis(planes, last, axes))
    for function, argument in ((gh.rotate, 25), (gh.zoom, (1.5, 0.8)), (gh.resize, (7, 20))):
        result = function(data, argument, channel_axis=channel_axis, cval=3, device=device)
        for channel in np.ndindex(planes.shape[2:]):
            expected = function(planes[(..., *channel)], argument, cval=3, device=device)
            ours = np.moveaxis(result, axes, last)[(..., *channel)]
            assert_allclose(ours.astype(float), expected, atol=1 if dtype == np.uint8 else 1e-3)


@pytest.mark.parametrize("mode", oracle.MODES)
def test_a_colour_axis_that_is_only_copied(device, rng, mode):
    image, matrix = rng.random((9, 8, 3)), [[0.9, 0.2, 0], [-0.2, 1, 0], [0, 0, 1]]
    for offset in ((0.31, -0.437, 0), (0.31, -0.437, 0.5)):
        expected = oracle.map_coordinates(
            image, oracle.affine_coordinates(matrix, offset, image.shape), mode=mode
        )
        assert_allclose(
            gh.affine_transform(image, matrix, offset, mode=mode, device=device),
            expected,
            atol=1e-12,
        )


def test_channels_keep_their_side_when_the_rank_changes(device):
    points = np.ones((2, 7))
    assert gh.map_coordinates(np.ones((5, 6, 3)), points, channel_axis=2, device=device).shape == (
        7,
        3,
    )
    assert gh.map_coordinates(np.ones((3, 5, 6)), points, channel_axis=0, device=device).shape == (
        3,
        7,
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64, np.float32])
@pytest.mark.parametrize("mode", ["constant", "grid-constant", "mirror"])
def test_the_label_with_most_linear_weight_wins(device, method, rng, dtype, mode):
    labels, points = rng.integers(0, 4, (6, 7, 8)).astype(dtype), rng.uniform(-1, 8, (3, 500))
    points[:, :100] = np.round(points[:, :100] * 2) / 2  # which gives ties
    weights = np.array(
        [
            ndimage.map_coordinates(
                1.0 * (labels == label), points, order=1, mode=mode, cval=label == 2
            )
            for label in range(4)
        ]
    )
    nearest = ndimage.map_coordinates(labels, points, order=0, mode=mode, cval=2).astype(int)
    is_tied = weights[nearest, np.arange(500)] == weights.max(axis=0)
    result = gh.map_coordinates(labels, points, labels=True, mode=mode, cval=2, device=device)
    assert_array_equal(result, np.where(is_tied, nearest, weights.argmax(axis=0)))
    assert (result != weights.argmax(axis=0)).any() and (result != nearest).any()


def test_monotone_is_pchip_in_one_dimension(device, method, rng):
    data, x = rng.random(30).round(1), np.linspace(1, 28, 300)
    result = gh.map_coordinates(data, [x], derivatives="monotone", device=device)
    assert_allclose(result, interpolate.PchipInterpolator(np.arange(30), data)(x), atol=1e-14)


@pytest.mark.parametrize("derivatives", ["optimal", "central", "spline", "monotone"])
@pytest.mark.parametrize("multiplicity", [2, 3])
def test_estimated_derivatives_are_those_that_are_interpolated(
    device, rng, derivatives, multiplicity
):
    data, points = rng.random((6, 7, 8)) ** 4, rng.uniform(0, 5, (3, 60))
    for mode in oracle.MODES:
        options = {"derivatives": derivatives, "mode": mode, "device": device}
        jets = gh.estimate_derivatives(data, multiplicity, **options)
        spline = gh.HermiteSpline([range(n) for n in data.shape], jets, device=device)
        expected = gh.map_coordinates(data, points, order=2 * multiplicity - 1, **options)
        assert_allclose(spline(points), expected, atol=1e-8 if derivatives == "spline" else 1e-12)


def test_estimate_derivatives_of_a_polynomial(device):
    y, x = np.indices((30, 30), np.int32)
    data = np.stack([y**3 * x**2, y], axis=0)
    jets = gh.estimate_derivatives(data, (2, 3), channel_axis=0, device=device)
    assert jets.shape == (30, 30, 2, 3, 2)
    assert_allclose(jets[14, 15, ..., 0], np.outer([14**3, 3 * 14**2], [15**2, 30, 2]))
