"""An order for each axis, against SciPy along one group of axes after another."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import gpuhermite as gh


def zoomed_by_scipy(data, shape, orders):
    for axis, (length, order) in enumerate(zip(shape, orders, strict=True)):
        keywords = {"order": order, "mode": "mirror", "grid_mode": True}
        data = np.apply_along_axis(ndimage.zoom, axis, data, length / data.shape[axis], **keywords)
    return data


@pytest.mark.parametrize("orders", [(0, 3, 3), (3, 1, 0), (5, 2, 3), (1, 1, 1)])
def test_resize(backend, rng, orders):
    data, shape = rng.random((5, 12, 9)), (11, 7, 20)
    found = gh.resize(
        data, shape, order=orders, derivatives="spline", antialias=False, device=backend
    )
    assert_allclose(found, zoomed_by_scipy(data, shape, orders), atol=1e-10)


def test_integers_are_rounded_once(rng):
    data = rng.integers(0, 256, (5, 12, 9), np.uint8)
    exact = gh.resize(data.astype(float), (11, 7, 20), order=(1, 3, 0))
    assert np.abs(gh.resize(data, (11, 7, 20), order=(1, 3, 0)) - exact.clip(0, 255)).max() < 0.501


def test_each_axis_is_antialiased_by_its_own_kernel(rng):
    data = rng.random((12, 30, 30))
    slices = gh.resize(data, (9, 11), channel_axis=0)
    assert_allclose(gh.resize(data, (4, 9, 11), order=(0, 3, 3)), slices[1::3], atol=1e-12)


def test_labels_stay_exact(backend, rng):
    labels = rng.integers(0, 3, (3, 8, 8)) + 2**60
    slices = gh.resize(labels, (13, 13), labels=True, channel_axis=0)
    found = gh.resize(labels, (9, 13, 13), labels=True, order=(0, 3, 3), device=backend)
    assert_array_equal(found, slices.repeat(3, axis=0))


def test_a_matrix_may_mix_axes_of_one_order_and_may_exchange_others(rng):
    data, turn = rng.random((2, 4, 10, 11)), np.array([[0.8, 0.5], [-0.5, 0.9]])
    slices = gh.affine_transform(data, turn, (0.5, 3), (9, 12), channel_axis=(0, 1))
    matrix = np.zeros((3, 3))
    matrix[0, 1], matrix[1:, ::2] = 0.4, turn
    found = gh.affine_transform(
        data, matrix, (0, 0.5, 3), (9, 8, 12), order=(0, 3, 3), channel_axis=0
    )
    taken = np.floor(np.arange(8) * 0.4 + 0.5).astype(int)
    assert_allclose(found, slices[:, taken].swapaxes(1, 2), atol=1e-12)
    assert_array_equal(
        gh.rotate(data[0], 20, (1, 2), order=(0, 3, 3)), gh.rotate(data[0], 20, (1, 2))
    )


def test_a_scan_with_thick_slices(rng):
    image = nib.Nifti1Image(rng.random((10, 12, 4)), np.diag([1.0, 1, 3, 1]))
    found = gh.medical.resample(image, spacing=(0.5, 0.5, 1), order=(3, 3, 0)).get_fdata()
    slices = gh.medical.resample(image, spacing=(0.5, 0.5, 3)).get_fdata()
    assert_allclose(found, slices.repeat(3, axis=2), atol=1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: gh.rotate(x, 10, order=(0, 3)),
        lambda x: gh.affine_transform(x, [[1, 0.1], [0, 1]], order=(0, 3)),
        lambda x: gh.map_coordinates(x, [[1.0], [1.0]], order=(0, 3)),
        lambda x: gh.warp(x, [[1, 0, 0], [0, 1, 0], [0.1, 0, 1]], order=(0, 3)),
        lambda x: gh.warp(x, displacement=np.zeros((2, 4, 4)), order=(0, 3)),
        lambda x: gh.zoom(x, 1, order=(3, 3, 3)),
        lambda x: gh.shift(x, 1, order=()),
        lambda x: gh.resize(x, (5, 5), order=(3, 6)),
        lambda x: gh.resize(x, (5, 5), order=(3, 1.5)),
        lambda x: gh.splat([1.0], [[1.0], [1.0]], x.shape, order=(0, 3)),
    ],
)
def test_what_has_no_meaning_is_refused(call):
    with pytest.raises((ValueError, TypeError, RuntimeError), match="order"):
        call(np.ones((4, 4)))


def test_gradients_by_a_whole_matrix_are_refused():
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    with pytest.raises(ValueError, match="whole matrix"):
        gh.affine_transform(torch.ones(4, 4), torch.eye(2, requires_grad=True), order=(1, 3))
