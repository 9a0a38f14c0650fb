"""gpuhermite.nnunet, against the real nnunetv2."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support.data import optional_package

import gpuhermite as gh

ours = gh.nnunet.resample_data_or_seg_to_shape
SHAPE = (9, 14, 12)
GRIDS = {
    "even": ((13, 9, 20), (1, 1, 1), (0.7, 1.5, 0.6)),
    "halved": ((9, 7, 6), (1, 1, 1), (1, 2, 2)),
    "thick first": ((22, 21, 9), (5, 1, 1), (2, 0.7, 1.3)),
    "thick last, kept": ((12, 7, 12), (1, 1, 4), (0.7, 2, 4)),
    "thick afterwards": ((11, 4, 15), (1, 1, 1), (0.8, 3.5, 0.8)),
    "two thick axes": ((11, 20, 15), (0.2, 1, 1), (0.2, 0.7, 0.8)),
}


@pytest.fixture(scope="module")
def theirs():
    module = optional_package("nnunetv2.preprocessing.resampling.default_resampling")
    return module.resample_data_or_seg_to_shape


def test_the_arguments_are_the_same(theirs):
    def defaults(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert defaults(ours)[:-2] == defaults(theirs)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("dtype", "order", "order_z", "tolerance"),
    [
        ("f4", 3, 0, 1e-3),
        ("f8", 3, 1, 1e-8),
        ("f8", 5, 3, 1e-8),
        ("f2", 1, 0, 0.25),
        ("f4", 0, 0, 0),
        ("i2", 3, 0, 1),
    ],
)
def test_images_and_scores(theirs, backend, rng, grid, dtype, order, order_z, tolerance):
    data = (rng.normal(0, 100, (2, *SHAPE)) * [[[[1]]], [[[0.2]]]]).astype(dtype)
    for force in (None, True, False):
        arguments = data, *GRIDS[grid], False, order, order_z, force
        found, expected = ours(*arguments, device=backend), theirs(*arguments)
        assert found.dtype == expected.dtype
        assert_allclose(found.astype(float), expected, rtol=0, atol=tolerance)
        assert dtype != "i2" or np.mean(found != expected) < 0.01


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("order", "order_z"), [(1, 0), (0, 0), (1, 1), (3, 0)])
def test_labels(theirs, backend, rng, grid, order, order_z):
    smooth = ndimage.gaussian_filter(rng.normal(size=(5, *SHAPE)), (0, 1, 1, 1))
    labels = (smooth.argmax(axis=0)[None] - 1).astype("i1")
    arguments = labels, *GRIDS[grid], True, order, order_z, None
    found, expected = ours(*arguments, device=backend), theirs(*arguments)
    assert found.dtype == expected.dtype
    # Where two shares are equal but for rounding errors, nnU-Net lets those errors decide.
    differs = found != expected
    assert differs.mean() < 0.003
    shares = theirs(
        (labels == np.arange(-1, 4)[:, None, None, None]) * 1.0,
        *GRIDS[grid],
        False,
        order,
        order_z,
        None,
    )
    ours_has, theirs_has = (np.take_along_axis(shares, each + 1, 0) for each in (found, expected))
    assert_allclose(ours_has[differs], theirs_has[differs], rtol=0, atol=1e-12)


def test_the_kind_of_array_is_kept(theirs):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    scores = torch.randn(3, *SHAPE, generator=torch.Generator().manual_seed(0)).half()
    found = ours(scores, *GRIDS["even"], order=1)
    assert found.dtype == torch.float16
    assert_allclose(found, theirs(scores, *GRIDS["even"], order=1), atol=2e-3)
    assert ours(scores.bfloat16(), *GRIDS["even"]).dtype == torch.bfloat16
    assert ours(scores, SHAPE, (1, 1, 1), (1, 1, 1)) is scores


@pytest.mark.parametrize("grid", ["even", "thick first"])
def test_an_export_by_resize_argmax(theirs, rng, grid):
    scores = ndimage.gaussian_filter(rng.normal(size=(6, *SHAPE)), (0, 1, 1, 1)).astype("f4")
    expected = theirs(scores, *GRIDS[grid], order=1, force_separate_z=None).argmax(axis=0)
    order = 1 if grid == "even" else (0, 1, 1)
    assert_array_equal(gh.resize_argmax(scores, GRIDS[grid][0], order=order), expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"data": np.ones(SHAPE)},
        {"new_shape": (4, 4)},
        {"current_spacing": (1, 1)},
        {"new_spacing": (1, 0, 1)},
        {"order": 6},
        {"order_z": 0.5},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_errors_name_the_argument(changes):
    names = "data", "new_shape", "current_spacing", "new_spacing"
    arguments = dict(zip(names, (np.ones((1, *SHAPE)), *GRIDS["even"]), strict=True))
    with pytest.raises((ValueError, TypeError, RuntimeError), match=next(iter(changes))):
        ours(**arguments | changes)
