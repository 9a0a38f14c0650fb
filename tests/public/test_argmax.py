"""resize_argmax, against SciPy's zoom followed by NumPy's argmax."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import gpuhermite as gh


def resized(scores, shape, order=1):
    factors = np.divide(shape, scores.shape[1:])
    keywords = {"order": order, "mode": "nearest", "grid_mode": True}
    return np.stack([ndimage.zoom(each.astype(float), factors, **keywords) for each in scores])


def assert_best(labels, scores, tolerance=1e-5):
    """Near ties may fall either way."""
    chosen = np.take_along_axis(scores, labels[None].astype(int), 0)[0]
    assert labels.shape == scores.shape[1:]
    assert (chosen >= scores.max(axis=0) - tolerance).all()


@pytest.mark.sanitize
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1"])
@pytest.mark.parametrize(
    ("shape", "new"),
    [
        ((1,), (5,)),
        ((300,), (2500,)),
        ((700,), (9,)),
        ((2, 1), (19, 17)),
        ((9, 140), (20, 131)),
        ((5, 6, 7), (11, 13, 29)),
        ((9, 8, 21), (4, 8, 5)),
    ],
)
def test_it_is_the_argmax_of_the_resized_scores(device, rng, dtype, shape, new):
    scores = ndimage.gaussian_filter(rng.normal(0, 30, (35, *shape)), (0, *[1] * len(shape)))
    scores = scores.astype(dtype)
    for order in (0, 1):
        labels = gh.resize_argmax(scores, new, order=order, device=device)
        assert labels.dtype == np.uint8
        assert_best(labels, resized(scores, new, order), 1e-12 if dtype == "f8" else 1e-5)


@pytest.mark.sanitize
def test_a_tie_goes_to_the_first_class(device, rng):
    # With small integers and a factor of 2, all arithmetic is exact and ties abound.
    scores = rng.integers(0, 2, (40, 3, 4, 9)).astype("f4")
    scores[:, :2, :2] = 0
    scores[5:, 2, :, :5] = 1
    expected = resized(scores, (6, 8, 18)).argmax(axis=0)
    assert_array_equal(gh.resize_argmax(scores, (6, 8, 18), device=device), expected)


@pytest.mark.sanitize
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_scores_that_are_not_finite(device, rng, value):
    scores = rng.normal(size=(4, 6, 7)).astype("f4")
    scores[rng.random(scores.shape) < 0.2] = value
    scores[rng.random(scores.shape) < 0.1] = -np.inf
    whole = gh.resize(scores, (18, 21), order=1, mode="nearest", channel_axis=0)
    assert_array_equal(gh.resize_argmax(scores, (18, 21), device=device), whole.argmax(axis=0))


@pytest.mark.parametrize(
    ("classes", "dtype"), [(1, "u1"), (256, "u1"), (257, "u2"), (65_537, "u4")]
)
def test_the_type_is_the_smallest_that_holds_the_classes(backend, classes, dtype):
    scores = np.zeros((2, classes), "f4")
    scores[1, -1] = 1
    labels = gh.resize_argmax(scores, (4,), class_axis=-1, device=backend)
    assert labels.dtype == dtype
    assert labels.tolist() == [0, *[classes - 1] * 3]


@pytest.mark.parametrize("order", [3, (0, 3), (0, 1), 4])
def test_other_orders(backend, rng, order):
    scores = rng.normal(size=(5, 9, 8))
    keywords = {"order": order, "mode": "nearest", "antialias": False, "channel_axis": 0}
    labels = gh.resize_argmax(scores, (20, 5), order=order, device=backend)
    assert_best(labels, gh.resize(scores, (20, 5), **keywords), 1e-10)


@pytest.mark.parametrize("new", [(30, 41), (3, 2), (1, 70)])
@pytest.mark.parametrize("chunks", [(-1, 4, 5), (2, (1, 0, 11), 1)])
def test_dask_has_no_seams(rng, new, chunks):
    scores = rng.normal(size=(5, 12, 17)).astype("f4")
    lazy = gh.resize_argmax(da.from_array(scores, chunks), new)
    assert isinstance(lazy, da.Array) and lazy.dtype == np.uint8
    assert_array_equal(lazy.compute(), gh.resize_argmax(scores, new))


@pytest.mark.parametrize("order", [1, 3])
def test_the_resized_scores_are_never_held(rng, order):
    scores = rng.normal(size=(40, 8, 8, 8)).astype("f2")
    tracemalloc.start()
    labels = gh.resize_argmax(scores, (64, 64, 64), order=order)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (2 if order == 1 else 20) * labels.size


def test_a_tensor_may_require_grad(rng):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    scores = torch.tensor(rng.normal(size=(2, 5, 6, 7)), requires_grad=True)
    expected = torch.nn.functional.interpolate(scores, (13, 11), mode="bilinear").argmax(1)
    labels = torch.vmap(lambda each: gh.resize_argmax(each, (13, 11)))(scores)
    assert labels.dtype == torch.uint8 and torch.equal(labels.long(), expected)
    assert torch.equal(gh.resize_argmax(scores[0], (13, 11)), labels[0])


@pytest.mark.parametrize(
    ("scores", "keywords", "message"),
    [
        (np.ones((2, 3, 3)), {"output_shape": (4,)}, "output_shape"),
        (np.ones((1, 3, 3)), {"output_shape": (1, 4, 4)}, "class_axis=0"),
        (np.ones((2, 3, 3)), {"class_axis": 3}, "class_axis"),
        (np.ones((2, 3, 3)), {"order": (1, 1, 1)}, "order"),
        (np.ones((0, 3, 3)), {}, "scores"),
        (np.ones((2, 0, 3)), {}, "scores"),
        (np.ones(2), {}, "scores"),
        (np.ones((2, 3, 3), complex), {}, "scores"),
    ],
)
def test_errors_name_the_argument(scores, keywords, message):
    with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
        gh.resize_argmax(scores, **{"output_shape": (4, 4)} | keywords)
