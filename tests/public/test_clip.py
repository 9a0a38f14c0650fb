"""`clip=True`, against its definition in NumPy and SciPy."""

import dask.array as da
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support import quality
from support.oracle import MODES_ONCE, clip_bounds

import gpuhermite as gh


def scattered(rng, shape, count=300):
    return rng.uniform(-3, np.add(shape, 2), (count, len(shape))).T


@pytest.mark.sanitize
@pytest.mark.parametrize("mode", MODES_ONCE)
@pytest.mark.parametrize("how", ["jets", "taps"])
@pytest.mark.parametrize(
    ("shape", "order", "derivatives"),
    [
        ((40,), 5, "central"),
        ((9, 140), 3, "optimal"),
        ((9, 11), 5, "optimal"),
        ((9, 11), 2, "spline"),
        ((9, 11), 3, "monotone"),
        ((6, 7, 5), 3, "optimal"),
        ((6, 7, 5), 3, "spline"),
    ],
)
def test_it_is_the_clamp(backend, force, rng, how, mode, shape, order, derivatives):
    force(how)
    data, points = (rng.random(shape) > 0.6) + rng.random(shape) / 9, scattered(rng, shape)
    settings = {
        "order": order,
        "mode": mode,
        "cval": 0.5,
        "derivatives": derivatives,
        "device": backend,
    }
    expected = np.clip(
        gh.map_coordinates(data, points, **settings), *clip_bounds(data, points, mode, 0.5)
    )
    assert_allclose(gh.map_coordinates(data, points, clip=True, **settings), expected, atol=1e-12)


@pytest.mark.sanitize
@pytest.mark.parametrize("shape", [(70, 300), (40, 37, 45), (5, 6, 7, 20), (4, 3, 5, 4, 6)])
def test_float32_holds_its_bounds_to_the_bit(device, rng, shape):
    data = np.where(rng.random(shape) > 0.97, np.float32(0.7), np.float32(0.1))
    if device == "cuda":
        data = data[(slice(9),) * len(shape)]
    points = rng.uniform(
        0, np.subtract(data.shape, 1), (20_000 if device == "cpu" else 40, len(shape))
    ).T
    result = gh.map_coordinates(data, points, clip=True, device=device)
    assert (result.min(), result.max() <= data.max()) == (data.min(), True)
    assert_allclose(
        result,
        np.clip(gh.map_coordinates(data, points), *clip_bounds(data, points, "constant")),
        atol=1e-6,
    )


@pytest.mark.parametrize("derivatives", ["optimal", "spline"])
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_channels_integers_and_aligned_maps(backend, rng, derivatives, dtype):
    data = ((rng.random((70, 66, 10)) > 0.5) * 100).astype(dtype)
    data[..., 3] = 7
    settings = {"derivatives": derivatives, "channel_axis": -1, "device": backend}
    result, plain = gh.zoom(data, 2, clip=True, **settings), gh.zoom(data, 2, float, **settings)
    points = np.indices((140, 132)) * np.reshape([69 / 139, 65 / 131], (2, 1, 1))
    for c in range(10):
        expected = np.clip(plain[..., c], *clip_bounds(data[..., c], points, "mirror"))
        assert_allclose(result[..., c], expected, atol=0.501 if dtype == "int16" else 1e-3)


@pytest.mark.sanitize
@pytest.mark.parametrize(
    ("shape", "steps"),
    [
        ((5000,), (0.7,)),
        ((160, 1500), (40, 0.6)),
        ((20, 150, 30), (2.5, 35, 1)),
        ((9, 8, 10, 30), (2, 0.5, 3, 1.5)),
    ],
)
def test_windows_of_any_width_that_wrap(rng, shape, steps):
    data = np.sign(ndimage.gaussian_filter(rng.normal(size=shape), np.add(steps, 1), mode="wrap"))
    data = (data + rng.random(shape) / 9).astype(np.float32)
    small = np.divide(shape, steps).astype(int) + 2
    arguments, settings = (data, steps, -3.3, small), {"mode": "grid-wrap", "antialias": True}
    window = 2 * np.ceil(steps).astype(int) + 1
    low, high = (
        ndimage.affine_transform(
            extreme(data, window, mode="wrap"), np.diag(steps), -3.3, small, None, 1, "grid-wrap"
        )
        for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    plain = gh.affine_transform(*arguments, **settings)
    result = gh.affine_transform(*arguments, clip=True, **settings)
    assert_allclose(result, plain.clip(low, high), atol=1e-5)
    assert np.abs(result - plain).max() > 0.01


@pytest.mark.sanitize
@pytest.mark.parametrize("output", [None, np.int16])
def test_holes_and_cval_are_as_without_it(backend, method, rng, output):
    data = 100 + 100 * (rng.random((20, 24)) > 0.5).astype(float)
    data[5, 6], data[12, 3], data[15:, 18:] = np.nan, np.inf, np.nan
    settings = {"output": output, "cval": -5, "device": backend}
    plain, result = (gh.shift(data, (1.3, 0.4), clip=clip, **settings) for clip in (False, True))
    special = ~np.isfinite(gh.shift(data, (1.3, 0.4))) | (plain == -5)
    assert_array_equal(result[special], plain[special])
    assert (result[~special].min(), result[~special].max()) == (100, 200)
    assert_allclose(gh.shift(data, 0, clip=True, device=backend), data)


@pytest.mark.parametrize(
    ("name", "decibels"),
    list(zip(quality.PHOTOGRAPHS, (34.09, 35.44, 45.90, 27.65, 41.53), strict=True)),
)
def test_accuracy_after_rotations(name, decibels):
    def resample(image, points):
        return gh.map_coordinates(image, points, mode="mirror", clip=True)

    assert quality.after_rotations(resample, quality.photograph(name)) == pytest.approx(
        decibels, abs=0.05
    )


DISC = (np.hypot(*(np.indices((60, 64)) - 30)) < 17).astype(np.float32)
TURN = np.array([[2.4, 0.9, -9], [-0.9, 2.4, 9], [0, 0, 1]])
CALLS = {
    "rotate": lambda x, **k: gh.rotate(x, 20, **k),
    "SciPy's rotate": lambda x, **k: gh.ndimage.rotate(x, 20, **k),
    "resize": lambda x, **k: gh.resize(x, (23, 150), **k),
    "antialiased zoom": lambda x, **k: gh.zoom(x, 0.3, antialias=True, mode="grid-constant", **k),
    "antialiased warp": lambda x, **k: gh.warp(x, TURN * [1, 0.3, 1], antialias=True, **k),
    "function": lambda x, **k: gh.geometric_transform(x, lambda i: (i[0] + 0.5, i[1] * 0.7), **k),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_function_and_dask(backend, call):
    assert call(DISC).max() > 1.03
    result = call(DISC, clip=True, device=backend)
    assert (result.min(), result.max()) == (0, 1)
    assert_allclose(call(da.from_array(DISC, 25), clip=True).compute(), result, atol=1e-5)


def test_shrinking_is_clamped_within_the_kernel(backend, rng):
    data = np.kron(rng.random((4, 5)), np.ones((15, 12)))
    points = np.indices((20, 30)) * np.reshape([3, 2], (2, 1, 1)) + np.reshape([1, 0.5], (2, 1, 1))
    expected = np.clip(gh.resize(data, (20, 30)), *clip_bounds(data, points, "mirror", size=(7, 5)))
    assert_allclose(gh.resize(data, (20, 30), clip=True, device=backend), expected, atol=1e-12)


def test_medical_volumes_and_the_command(command, tmp_path):
    nib.save(nib.Nifti1Image(np.repeat(DISC[..., None], 3, 2), np.eye(4)), tmp_path / "in.nii")
    np.save(tmp_path / "in.npy", DISC)
    command("resample", tmp_path / "in.nii", tmp_path / "out.nii", "--spacing", 0.7, "--clip")
    command(
        "resample",
        tmp_path / "in.npy",
        tmp_path / "out.npy",
        "--zoom",
        0.7,
        "--rotate",
        9,
        "--clip",
    )
    for result in (nib.load(tmp_path / "out.nii").get_fdata(), np.load(tmp_path / "out.npy")):
        assert (result.min(), result.max()) == (0, 1)


@pytest.mark.parametrize("mode", MODES_ONCE)
def test_gradients(backend, rng, mode):
    torch = pytest.importorskip("torch")
    data = torch.tensor((rng.random((5, 6)) > 0.5) + rng.random((5, 6)) / 9, requires_grad=True)
    points = torch.tensor(scattered(rng, (5, 6), 60), requires_grad=True)

    def sample(*tensors, clip=True):
        return gh.map_coordinates(*tensors, mode=mode, cval=0.3, clip=clip, device=backend)

    assert not torch.allclose(sample(data, points), sample(data, points, clip=False))
    assert torch.equal(sample(data, points), sample(data.detach(), points.detach()))
    assert torch.autograd.gradcheck(sample, (data, points), fast_mode=backend == "cuda")


@pytest.mark.parametrize("padding", ["zeros", "border", "reflection"])
def test_batches(rng, padding):
    torch = pytest.importorskip("torch")
    data = torch.tensor(
        (rng.random((2, 2, 5, 6)) > 0.5) + rng.random((2, 2, 5, 6)) / 9, requires_grad=True
    )
    grid = torch.tensor(rng.uniform(-1.4, 1.4, (2, 4, 5, 2)), requires_grad=True)
    theta = torch.tensor(rng.normal(0, 0.6, (2, 2, 3)), requires_grad=True)
    for function, positions in ((gh.torch.grid_sample, grid), (gh.torch.affine_sample, theta)):

        def sample(*tensors, function=function):
            return function(*tensors, padding_mode=padding, clip=True)

        assert (
            function(data, positions, padding_mode=padding).max()
            > data.max()
            >= sample(data, positions).max()
        )
        assert torch.autograd.gradcheck(sample, (data, positions))
        compiled = torch.compile(sample, fullgraph=True, backend="aot_eager")
        torch.testing.assert_close(
            compiled(data, positions), sample(data.detach(), positions.detach())
        )
    assert torch.autograd.gradcheck(
        lambda x: gh.resize(x, (2, 9), channel_axis=(0, 1), clip=True), data
    )


@pytest.mark.parametrize(
    ("scale", "offset", "options"),
    [(1.3, -6.2, {"derivatives": "spline"}), (2, -9, {"antialias": True})],
)
def test_nothing_rings_beside_the_input(backend, scale, offset, options):
    options = options | {"mode": "grid-constant", "clip": True, "device": backend}
    result = gh.affine_transform(np.full((20, 20), 100.0), [scale] * 2, offset, (24, 24), **options)
    assert (result.min(), result.max()) == (0, 100)
