"""The CUDA back end's handling of arrays, devices, streams and memory."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.emulation import real_api
from support.oracle import MODES

import gpuhermite as gh
from gpuhermite._backends.cuda import catalog, launch

TURN = np.array([[0.9, 0.2, -0.1], [-0.2, 1.0, 0.3], [0.1, -0.2, 1.1]])


def every_family(data, points):
    yield gh.affine_transform(data, TURN)
    yield gh.map_coordinates(data, points, order=4)
    yield gh.zoom(data, 3)
    yield gh.resize(data, (5, 30, 6))
    yield gh.rotate(data, 30, (0, 2), labels=True)
    yield gh.estimate_derivatives(data)
    yield gh.ndimage.spline_filter(data)
    spline = gh.HermiteSpline.from_values(data)
    yield spline.gradient(points)
    yield spline.on_grid([[-1, 2.5]] * 3)


def test_cupy_arrays_in_and_out(cupy, rng):
    data, points = rng.random((12, 14, 16), np.float32), rng.uniform(0, 11, (3, 40))
    pairs = zip(
        every_family(cupy.asarray(data), cupy.asarray(points)),
        every_family(data, points),
        strict=True,
    )
    for result, expected in pairs:
        assert isinstance(result, cupy.ndarray)
        assert_allclose(result.get(), expected, atol=1e-5)
    for device in ("cpu", "cuda"):
        result = gh.map_coordinates(cupy.asarray(data), points, device=device)
        assert_allclose(result.get(), gh.map_coordinates(data, points), atol=1e-5)


def test_views_and_outputs_on_the_device(cupy, method, rng):
    data = rng.random((20, 30))
    view, expected = cupy.asarray(data)[::-1].T, gh.shift(data[::-1].T, 0.3)
    for output in (cupy.zeros((60, 20))[::2], cupy.zeros((20, 30)).T, view):
        assert gh.shift(view, 0.3, output) is output
        assert_allclose(output.get(), expected, atol=1e-13)


def test_no_copy_and_no_synchronisation(emulated, rng):
    cupy = sys.modules["cupy"]
    data, points = cupy.asarray(rng.random((12, 14, 16))), cupy.asarray(rng.random((3, 9)))
    output = cupy.zeros(9)
    emulated.reset()
    gh.map_coordinates(data, points, output)
    assert emulated.peak == emulated.used
    list(every_family(data, points))
    assert emulated.synchronisations == 0


def test_work_runs_on_the_inputs_gpu(emulated, rng):
    cupy = sys.modules["cupy"]
    points = cupy.asarray(rng.random((3, 9)))
    with cupy.cuda.Device(1):
        data = cupy.asarray(rng.random((12, 14, 16)))
    assert {result.device.id for result in every_family(data, points)} == {1}
    assert {gpu for _, gpu, _ in emulated.launches} == {1}
    assert gh.shift(data, 0.5, device="cuda:0").device.id == 1
    assert emulated.launches[-1][1] == 0


class CudaTensor:
    """As much of a PyTorch CUDA tensor as the package touches."""

    requires_grad, is_cuda, layout = False, True, "torch.strided"

    def __init__(self, array):
        self.array, self.shape, self.ndim = array, array.shape, array.ndim
        self.dtype, self.device = f"torch.{array.dtype}", SimpleNamespace(type="cuda", index=0)
        self.resolve_conj = self.resolve_neg = lambda: self
        self.is_conj = self.is_neg = lambda: False
        self.consumer_streams = []

    def export(self, stream):
        self.consumer_streams.append(stream)
        return self.array


def test_cuda_tensors_stay_on_pytorchs_stream(emulated, monkeypatch, rng):
    stream = SimpleNamespace(cuda_stream=77)
    torch = SimpleNamespace(
        Tensor=CudaTensor,
        from_dlpack=CudaTensor,
        cuda=SimpleNamespace(current_stream=lambda gpu: stream),
    )
    monkeypatch.setitem(sys.modules, "torch", torch)
    data, cupy = rng.random((20, 30)), sys.modules["cupy"]
    tensor, output = CudaTensor(cupy.asarray(data)), CudaTensor(cupy.zeros((20, 30)))
    result = gh.shift(tensor, 0.3)
    assert gh.shift(tensor, 0.3, output) is output
    assert {stream for _, _, stream in emulated.launches} == {77}
    assert set(tensor.consumer_streams + output.consumer_streams) == {77}
    assert emulated.synchronisations == 0
    for each in (result, output):
        assert_allclose(each.array.get(), gh.shift(data, 0.3), atol=1e-13)


@pytest.mark.parametrize("place", ["cpu", "cuda"])
def test_real_tensors(backend, rng, place):
    torch = pytest.importorskip("torch")
    if place == "cuda" and not (real_api.has_gpu() and torch.cuda.is_available()):
        pytest.skip("needs a GPU")
    data = rng.random((20, 30), np.float32)
    tensor, output = torch.tensor(data, device=place).T, torch.zeros(30, 20, device=place)
    result = gh.shift(tensor, torch.tensor(0.3, dtype=torch.float64), device=backend)
    assert gh.shift(tensor, 0.3, output, device=backend) is output
    for each in (result, output):
        assert each.device == tensor.device
        assert_allclose(each.cpu().numpy(), gh.shift(data.T, 0.3), atol=1e-6)
    with pytest.raises(ValueError, match=r"input requires grad.*detach"):
        gh.shift(tensor.clone().requires_grad_(), 1)
    with pytest.raises(RuntimeError, match="bfloat16"):
        gh.shift(tensor.bfloat16(), 1)


def test_only_a_new_kind_of_job_compiles(emulated, rng):
    gh.affine_transform(rng.random((9, 9, 9), np.float32), TURN, device="cuda")
    assert emulated.compilations == 3
    data = rng.integers(0, 99, (20, 7, 33), np.int16)
    gh.affine_transform(data, TURN.T, 2, (5, 40, 6), mode="wrap", cval=4, device="cuda")
    gh.map_coordinates(data, rng.random((3, 999)), device="cuda")
    assert emulated.compilations == 3


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.sanitize
def test_thin_slabs_change_nothing(cupy, monkeypatch, force, rng, mode):
    data = cupy.asarray(rng.random((24, 12, 14, 2), np.float32))
    for method, matrix in (("jets", TURN), ("passes", [0.7, 1.3, 0.9])):
        force(method)
        monkeypatch.delenv("GPUHERMITE_GPU_BYTES", raising=False)
        whole = gh.affine_transform(data, matrix, -2, mode=mode, cval=3, channel_axis=3)
        monkeypatch.setenv("GPUHERMITE_GPU_BYTES", "400000" if method == "jets" else "20000")
        slabs = gh.affine_transform(data, matrix, -2, mode=mode, cval=3, channel_axis=3)
        assert_allclose(slabs.get(), whole.get(), atol=1e-6)


@pytest.mark.parametrize("matrix", [TURN, [0.9, 1.1, 0.8]], ids=["jets", "passes"])
def test_out_of_memory_retries_with_thinner_slabs(emulated, rng, matrix):
    host = rng.random((40, 30, 30), np.float32)
    data = sys.modules["cupy"].asarray(host)
    emulated.capacity = emulated.used + host.nbytes + 150_000
    assert_allclose(
        gh.affine_transform(data, matrix).get(), gh.affine_transform(host, matrix), atol=1e-5
    )
    assert len(emulated.launches) > 5
    emulated.capacity = emulated.used + host.nbytes + 100
    with pytest.raises(MemoryError):
        gh.affine_transform(data, matrix)


@pytest.mark.parametrize("mode", ["constant", "mirror", "wrap", "grid-wrap"])
def test_a_host_volume_larger_than_the_device_streams(emulated, rng, mode):
    data = rng.random((150, 64, 60), np.float32)
    emulated.capacity = emulated.used + data.nbytes * 2 // 3
    points = rng.uniform(-20, 170, (3, 2000)).astype(np.float32)
    for function, *geometry in (
        (gh.affine_transform, TURN * 3, -4, (50, 20, 20)),
        (gh.map_coordinates, points),
        (gh.resize, (200, 50, 60)),
    ):
        result = function(data, *geometry, mode=mode, device="cuda")
        assert_allclose(result, function(data, *geometry, mode=mode), atol=1e-5)


def test_wide_indices_and_small_grids_change_nothing(cupy, monkeypatch, rng):
    data, points = (
        cupy.asarray(rng.random((12, 40, 16), np.float32)),
        cupy.asarray(rng.random((3, 999))),
    )
    narrow = [result.get() for result in every_family(data, points)]
    monkeypatch.setattr(launch, "LARGEST_NARROW_INDEX", 0)
    monkeypatch.setattr(launch, "MOST_BLOCKS", 3)
    for result, expected in zip(every_family(data, points), narrow, strict=True):
        assert_array_equal(result.get(), expected)


def test_offsets_beyond_32_bits(cupy):
    data = cupy.zeros((2049, 1024, 1024), np.uint8)
    data[-1, -1, -1] = 200
    assert launch.index_type(data) == catalog.INT64
    for order in (0, 1, 3):
        assert gh.map_coordinates(data, [[2048], [1023], [1023]], order=order).get() == 200


@given(st.lists(st.integers(1, 2**34), min_size=1, max_size=5), st.integers(3, 6))
def test_tiles_cover_any_shape(shape, row_bits):
    counts, _, bits = launch.tiles_of(tuple(shape), row_bits)
    assert sum(bits) == launch.BLOCK_BITS
    assert all(
        (n - 1) << bit < length <= n << bit
        for n, bit, length in zip(counts, bits, shape, strict=True)
    )


def test_info_check(cupy, command):
    assert command("info", "--check").count(" ok") == 10


def test_info_check_notices_a_wrong_kernel(emulated, monkeypatch, refused):
    source = catalog.Kernel.source
    monkeypatch.setattr(
        catalog.Kernel,
        "source",
        lambda self: source(self).replace("rows[k / M] +=", "rows[k / M] -="),
    )
    assert "disagrees with the CPU in: jets, 2-D" in refused("info", "--check")
