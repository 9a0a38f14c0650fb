"""`antialias=True`, against plane waves, whose fate under a matrix is known."""

import tracemalloc

import dask.array as da
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhermite as gh

MODES = ("constant", "grid-constant", "nearest", "mirror", "reflect", "wrap", "grid-wrap")


def turn(degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, sine], [-sine, cosine]])


def wave(frequency, degrees, points):
    """`frequency` is a fraction of Nyquist's."""
    return np.sin(np.pi * frequency * np.tensordot(turn(degrees)[0], points, 1) + 1)


def through(matrix, frequency, degrees, device, side=160):
    """The result's middle, and the wave at its positions."""
    offset = side / 2 - matrix @ [8, 8]
    image = wave(frequency, degrees, np.indices((side, side))).astype(np.float32)
    result = gh.affine_transform(image, matrix, offset, (16, 16), antialias=True, device=device)
    return result, wave(
        frequency, degrees, np.tensordot(matrix, np.indices((16, 16)), 1) + offset[:, None, None]
    )


@pytest.mark.parametrize("degrees", [0, 20, 45, 70, 90])
def test_turned_and_shrunk(backend, degrees):
    for frequency in (0.55, 0.7, 0.9):
        assert np.abs(through(3 * turn(20), frequency, degrees, backend)[0]).max() < 0.02
    assert_allclose(*through(3 * turn(20), 0.15, degrees, backend), atol=0.03)


@pytest.mark.parametrize("after", [0, 30])
@pytest.mark.parametrize("degrees", [0, 25, 45])
def test_only_the_direction_that_shrinks(backend, degrees, after):
    matrix = turn(degrees).T @ np.diag([4, 0.9]) @ turn(after)
    for frequency in (0.55, 0.9):
        assert np.abs(through(matrix, frequency, degrees, backend)[0]).max() < 0.02
    assert_allclose(*through(matrix, 0.1, degrees, backend), atol=0.03)
    assert_allclose(*through(matrix, 0.55, degrees + 90, backend), atol=0.03)


def test_a_slice_is_not_thickened(backend):
    z, _, x = np.indices((20, 60, 60))
    volume, matrix = np.cos(0.6 * np.pi * z) + np.cos(0.8 * np.pi * x), [[0, 0], *(3 * turn(20))]
    result = gh.affine_transform(
        volume, matrix, (10, 25, 30), (3, 3), antialias=True, device=backend
    )
    assert_allclose(result, 1, atol=0.02)


def test_what_shrinks_nothing_is_the_plain_result(backend, rng):
    image = rng.random((30, 32), np.float32)
    for call, given in (
        (gh.zoom, (1, 1.3)),
        (gh.affine_transform, turn(33).astype(np.float32)),
        (gh.affine_transform, turn(33) @ np.diag([0.5, 1])),
        (gh.warp, [[0.5, 0, 0], [0, 0.5, 0], [1e-3, 0, 1]]),
    ):
        assert_array_equal(
            call(image, given, antialias=True, device=backend), call(image, given, device=backend)
        )


MATRICES = {
    "aligned": [[2.5, 0, -9], [0, -0.7, 30]],
    "turned": np.c_[2.5 * turn(20), [-20, 9]],
    "oblique": np.c_[turn(40) @ np.diag([3, 0.8]) @ turn(15), [-9, 20]],
    "projective": [[2, 0.2, -5], [0.1, 2, -6], [-0.02, 0.004, 1]],
}
each_matrix = pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)


@pytest.mark.sanitize
@each_matrix
@pytest.mark.parametrize("mode", MODES)
def test_modes_channels_and_dask(backend, matrix, mode):
    """What is smooth even across the edges comes out as it does without antialiasing."""
    y, x = np.indices((61, 67))
    bump = (np.sin(np.pi * y / 60) * np.sin(np.pi * x / 66)) ** 4
    image = np.stack([bump + 1, 1 - bump])
    settings = {
        "output_shape": (30, 34),
        "mode": mode,
        "channel_axis": 0,
        "cval": np.nan if mode == "constant" else 1,
    }
    result = gh.warp(image, matrix, antialias=True, device=backend, **settings)
    rows = slice(12 if len(matrix) == 3 else None)
    assert_allclose(result[:, rows], gh.warp(image, matrix, **settings)[:, rows], atol=0.02)
    if backend == "cpu":
        lazy = gh.warp(da.from_array(image, (1, 30, 40)), matrix, antialias=True, **settings)
        assert_allclose(lazy.compute(), result, atol=1e-10)


def test_a_chequered_floor_fades_to_grey(backend):
    board = (np.indices((32, 32)) // 8).sum(axis=0) % 2 * np.uint8(200)
    floor = [[0, 0, 1500], [0, 30, -960], [1, 0, 0]]
    settings = {"output_shape": (64, 64), "mode": "grid-wrap", "device": backend}
    result = gh.warp(board.astype(np.uint8), floor, antialias=True, **settings)
    assert np.ptp(gh.warp(board, floor, **settings)[1:4]) > 150
    assert np.abs(result[1:4] - 100.0).max() <= 2
    if backend == "cpu":  # against so many samples a pixel that even the horizon hardly aliases
        finer = np.array([[1 / 300, 0, 0.5 / 300 - 8.5], [0, 1 / 20, 0.5 / 20 - 8.5], [0, 0, 1]])
        fine = gh.warp(
            board, floor @ finer, output_shape=(24_000, 1600), output="f4", mode="grid-wrap"
        )
        assert_allclose(result, gh.resize(fine, (80, 80))[8:-8, 8:-8].clip(0, 255), atol=6)


def test_no_scale_is_known():
    for given in ({"transform": lambda index: index}, {"displacement": np.zeros((2, 4, 4))}):
        with pytest.raises(ValueError, match="no scale"):
            gh.warp(np.ones((4, 4)), antialias=True, **given)


@each_matrix
def test_gradients(rng, matrix):
    torch = pytest.importorskip("torch")
    image = torch.tensor(rng.random((40, 36)), requires_grad=True)

    def call(image, moved):
        placed = torch.tensor(np.array(matrix, float))
        placed[:2, 2] += moved
        return gh.warp(image, placed, output_shape=(9, 10), mode="mirror", antialias=True)

    moved = torch.tensor([0.1, 0.2], dtype=torch.float64)
    assert_allclose(call(image, moved).detach(), call(image.detach(), moved), atol=1e-10)
    assert torch.autograd.gradcheck(lambda x: call(x, moved), image, fast_mode=True)
    if len(matrix) == 2:  # a projective map's filters follow its offset
        assert torch.autograd.gradcheck(call, (image, moved.requires_grad_()), fast_mode=True)


@pytest.mark.parametrize("with_field", [False, True])
def test_medical_volumes(backend, with_field):
    x, _, z = np.indices((72, 40, 12))
    slow = np.sin(0.1 * np.pi * x) + np.cos(0.5 * np.pi * z)
    like, scale = ((24, 40, 12), np.diag([1.5, 1, 1, 1])), np.diag([2.0, 1, 1, 1])
    chain = [np.zeros((24, 40, 12, 3)), scale] if with_field else scale
    image = nib.Nifti1Image(slow + np.cos(0.7 * np.pi * x), np.eye(4))
    result = gh.medical.resample(image, like=like, transform=chain, antialias=True, device=backend)
    assert_allclose(result.get_fdata()[7:-7], slow[::3][7:-7], atol=0.03)


def test_the_command(command, tmp_path):
    stripes = (np.indices((40, 40, 40))[0] % 2).astype(np.float32)
    nib.save(nib.Nifti1Image(stripes, np.eye(4)), tmp_path / "in.nii")
    command("resample", tmp_path / "in.nii", tmp_path / "out.nii", "--spacing", 3, "--antialias")
    assert_allclose(nib.load(tmp_path / "out.nii").get_fdata()[4:-4], 0.5, atol=0.02)


@pytest.mark.sanitize
@pytest.mark.parametrize("mode", ["mirror", "grid-constant", "grid-wrap"])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "new"),
    [
        ((50, 700, 3), (21, 333, 3)),
        ((5, 3), (2, 2)),
        ((40, 130, 600), (13, 70, 200)),
        ((7, 9, 8, 11), (3, 9, 5, 4)),
    ],
)
def test_every_layout_shrinks_alike(rng, shape, new, dtype, mode):
    """Dense rows have passes of their own. Every other sample of a wider array does not."""
    data = rng.uniform(0, 200, shape).astype(dtype)
    settings = {"mode": mode, "cval": 9, "output": np.result_type(dtype, np.float32)}
    for order in "CF":
        spread = np.repeat(data, 2, -1)[..., ::2]
        given = new[:2] if shape[-1] == 3 else new
        expected = gh.resize(spread, given, **settings)
        assert_allclose(
            gh.resize(np.asarray(data, order=order), given, **settings), expected, atol=2e-4
        )


@pytest.mark.parametrize("length", [50_000, 150_000, 49_999])
def test_a_long_signal(backend, rng, length):
    """A row of an image has a weight for each output, where a signal shares them."""
    signal = rng.random(400_000)
    expected = gh.resize(signal[None], (1, length))[0]
    assert_allclose(gh.resize(signal, (length,), device=backend), expected, atol=1e-9)


@pytest.mark.parametrize("derivatives", ["optimal", "monotone"])
def test_scratch_where_one_axis_shrinks_and_another_grows(derivatives):
    data = np.ones((2000, 20, 16), np.float32)
    tracemalloc.start()
    result = gh.resize(data, (20, 2000), derivatives=derivatives)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20
    assert_allclose(result, 1, atol=1e-5)


@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize("cval", [7.0, np.nan])
@pytest.mark.parametrize("second", [2.0, 0.7])
def test_beyond_an_edge_with_holes_lies_cval(backend, second, cval, clip):
    """The linear kernel, which stands in beside a NaN, does not reach as far as the cubic."""
    data = np.full((12, 12), 7.0)
    data[0] = data[:, -1] = np.nan
    options = {"mode": "grid-constant", "antialias": True, "clip": clip, "device": backend}
    found = gh.affine_transform(data, [2.0, second], -15, (24, 60), cval=cval, **options)
    assert_allclose(found[np.isfinite(found)], 7)
    assert_allclose(found[:6], cval)
