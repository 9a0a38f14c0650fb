"""What the users of SciPy, scikit-image, PyTorch and xarray type."""

import pickle
import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import gpuhermite as gh
from gpuhermite import ndimage


def test_the_rest_of_scipy_ndimage_is_scipys():
    ours = {name for name in scipy.ndimage.__all__ if name in vars(ndimage)}
    others = set(scipy.ndimage.__all__) - ours
    assert len(ours) == 8 and ours | others <= set(dir(ndimage))
    assert all(getattr(ndimage, name) is getattr(scipy.ndimage, name) for name in others)
    stub = Path(gh.__file__).with_name("_scipy_ndimage.pyi").read_text()
    assert others <= set(re.findall(r" as (\w+)", stub))
    exec("from gpuhermite.ndimage import *", names := {})
    assert (names["zoom"], names["label"]) == (ndimage.zoom, scipy.ndimage.label)
    assert not hasattr(ndimage, "gaussian_fliter")


@pytest.mark.parametrize("kind", [np.float32, np.float64, lambda x: [np.float32(x)]])
def test_zoom_rounds_as_scipy_does(kind):
    for length in range(5, 400, 10):
        for factor in (0.9, 0.7, 1.1):
            data = np.ones(length)
            expected = scipy.ndimage.zoom(data, kind(factor), order=0).shape
            assert ndimage.zoom(data, kind(factor), order=0).shape == expected


def test_iterables_and_whole_floats(rng):
    data = rng.random((6, 8))
    for factors in ({"y": 2, "x": 0.5}.values(), (f for f in (2, 0.5)), map(float, ["2", ".5"])):
        assert_array_equal(gh.zoom(data, factors, workers=-1), gh.zoom(data, (2, 0.5)))
    assert_array_equal(gh.resize(data, np.divide(data.shape, 2)), gh.resize(data, (3, 4)))
    assert_array_equal(gh.resize(data[0], 4), gh.resize(data[0], (4,)))
    points = zip((1, 2), (3, 4), strict=True)
    assert_allclose(gh.map_coordinates(data, points), [data[1, 2], data[3, 4]])


def test_an_xarray_stays_lazy(rng):
    data = rng.random((6, 8))
    lazy = xarray.DataArray(da.from_array(data, 4))
    for result in (gh.shift(lazy, 0.5), gh.resize(lazy, (6, 8)), ndimage.rotate(lazy.variable, 9)):
        assert isinstance(result, da.Array)
    assert_allclose(gh.shift(lazy, 0.5).compute(), gh.shift(data, 0.5))


def test_pytorch_types(backend):
    torch = pytest.importorskip("torch")
    data = torch.arange(24.0).reshape(4, 6)
    expected = gh.shift(data, 0.3)
    for dtype in (torch.float64, torch.float16, torch.bfloat16):
        torch.testing.assert_close(
            gh.shift(data, 0.3, dtype, device=backend), expected.to(dtype), rtol=1e-2, atol=1e-5
        )
    assert gh.shift(data, 0.3, torch.uint8, device=backend).dtype == torch.uint8
    output = torch.empty(4, 6, dtype=torch.bfloat16)
    assert gh.shift(data, 0.3, output, device=backend) is output
    torch.testing.assert_close(output, expected.bfloat16())
    narrow = data.bfloat16().requires_grad_()
    result = gh.resize(narrow, (2, 3), device=backend)
    result.sum().backward()
    assert result.dtype == narrow.grad.dtype == torch.bfloat16
    assert float(narrow.grad.sum()) == pytest.approx(6, abs=0.1)


def test_a_spline_of_one_axis_takes_plain_vectors(backend):
    x = np.linspace(0, 2, 9)
    spline = gh.HermiteSpline.from_values(x**2, x, device=backend)
    assert_allclose(spline([0.3, 1.1]), [0.09, 1.21])
    assert_allclose(spline(0.3, nu=1), 0.6)


@pytest.mark.parametrize("unit", [1e-10, 1e-25, 1e12])
@pytest.mark.parametrize("derivatives", ["optimal", "monotone"])
def test_a_spline_does_not_depend_on_its_unit(backend, rng, unit, derivatives):
    values, axes = rng.random((7, 8), np.float32), [np.arange(7.0) ** 1.2, np.arange(8.0)]
    points = np.c_[rng.uniform(0, 6, (2, 20)), [-1, 0]]
    settings = {"order": 5, "derivatives": derivatives, "fill_value": 3, "device": backend}
    plain = gh.HermiteSpline.from_values(values, axes, **settings)
    scaled = gh.HermiteSpline.from_values(values, [axis * unit for axis in axes], **settings)
    for spline in (scaled, pickle.loads(pickle.dumps(scaled))):
        assert_allclose(spline(points * unit), plain(points), atol=1e-5)
        gradient = spline.gradient(points * unit)
        assert_allclose(gradient[:, :-1] * unit, plain.gradient(points)[:, :-1], atol=1e-4)
        assert_array_equal(gradient[:, -1], 3)
        on_grid = spline.on_grid(points[:, :4] * unit, (1, 0)) * unit
        assert_allclose(on_grid, plain.on_grid(points[:, :4], (1, 0)), atol=1e-4)


def test_given_derivatives_in_a_small_unit(backend):
    nodes = np.array([0, 1e-15, 3e-15])
    data = np.stack([nodes**2 * 1e30, 2e30 * nodes, np.full(3, 2e30)], axis=1).astype(np.float32)
    spline = gh.HermiteSpline(
        [nodes, nodes],
        data[:, None, :, None] * np.float32([[1, 0, 0]] * 3)[:, None],
        device=backend,
    )
    assert_allclose(spline([[2e-15], [1e-16]]), 4, rtol=1e-5)


def test_millions_of_chunks(tmp_path):
    with pytest.raises(ValueError, match="4,000,000 chunks, and the limit is 1,000,000"):
        gh.shift(da.ones((4000, 4000), chunks=2), 0.5)
    stored = zarr.create_array(
        tmp_path / "a.zarr", shape=(4000, 4000), chunks=(2, 2), dtype="f4", fill_value=3
    )
    assert gh.shift(da.from_zarr(stored), 0.5).npartitions < 10_000
