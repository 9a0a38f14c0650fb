"""The order of streams, PyTorch's memory, and CUDA graphs."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.emulation.cuda_tensors import stand_in_for_torch
from support.families import TURN, every_family

import gpuhermite as gh

DATA = np.random.default_rng(0).random((20, 30))
POINTS = np.indices(DATA.shape) - 0.3
SHIFTED = gh.shift(DATA, 0.3)


@pytest.fixture
def torch(emulated, cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", stand_in_for_torch(cupy))
    return sys.modules["torch"]


def on_gpu(cupy, gpu, array):
    with cupy.cuda.Device(gpu):
        return cupy.asarray(array)


def between_users(machine, streams, call):
    """Checks that all work of a call comes after what the streams had, and before what follows."""
    before = [machine.queue("before", stream.ptr) for stream in streams]
    start = len(machine.work)
    result = call()
    ours = machine.work[start:]
    after = [machine.queue("after", stream.ptr) for stream in streams]
    kernels = [work for work in ours if work.name.startswith(("evaluate", "convolve", "build"))]
    assert kernels and all(kernels[-1].follows(other) for other in before[:2])
    assert all(ours[-1].follows(other) for other in before)
    assert all(other.follows(work) for other in after for work in ours)
    return result


def test_the_check_notices_unordered_streams(emulated, cupy):
    data, other = cupy.asarray(DATA), cupy.cuda.Stream(non_blocking=True)
    with pytest.raises(AssertionError):
        between_users(emulated, [other], lambda: gh.shift(data, 0.3))


def test_tensors_stay_on_pytorchs_stream_and_in_its_memory(emulated, cupy, torch):
    tensor = torch.Tensor(on_gpu(cupy, 1, DATA))
    with cupy.cuda.Device(1):
        pool = cupy.get_default_memory_pool()
        held = pool.total_bytes()
    emulated.reset()
    result = gh.shift(tensor, 0.3)
    assert {(work.gpu, work.stream) for work in emulated.work} == {(1, torch.streams[1].ptr)}
    assert emulated.synchronisations == 0
    assert set(torch.allocating_devices) == {1} and torch.current_device == 0
    with cupy.cuda.Device(1):
        assert pool.total_bytes() == held
        assert torch.pool.used_bytes() >= DATA.nbytes  # so `record_stream` protects the result
    assert_allclose(result.array.get(), SHIFTED, atol=1e-13)


@pytest.mark.parametrize("output_gpu", [0, 1])
def test_a_tensor_with_cupys_coordinates_and_output(emulated, cupy, torch, output_gpu):
    tensor, points = torch.Tensor(cupy.asarray(DATA)), cupy.asarray(POINTS)
    with cupy.cuda.Device(output_gpu):
        output, own = cupy.zeros(DATA.shape), cupy.cuda.Stream(non_blocking=True)
        own.use()
    try:
        streams = [torch.streams[0], cupy.cuda.get_current_stream(0), own]
        between_users(emulated, streams, lambda: gh.map_coordinates(tensor, points, output))
    finally:
        with cupy.cuda.Device(output_gpu):
            cupy.cuda.Stream.null.use()
    assert_allclose(output.get(), SHIFTED, atol=1e-13)


def test_a_cupy_array_with_tensors(emulated, cupy, torch):
    data, points, output = map(cupy.asarray, (DATA, POINTS, 0 * DATA))
    with cupy.cuda.Stream(non_blocking=True) as own:
        call = lambda: gh.map_coordinates(data, torch.Tensor(points), torch.Tensor(output))  # noqa: E731
        between_users(emulated, [own, torch.streams[0]], call)
    assert_allclose(output.get(), SHIFTED, atol=1e-13)


@pytest.mark.parametrize("as_tensor", [False, True])
def test_work_on_another_gpu_than_the_inputs(emulated, cupy, torch, as_tensor):
    data = cupy.asarray(DATA.T.copy()).T
    with cupy.cuda.Stream(non_blocking=True) as own:
        given, stream = (torch.Tensor(data), torch.streams[0]) if as_tensor else (data, own)
        result = between_users(emulated, [stream], lambda: gh.shift(given, 0.3, device="cuda:1"))
    result = result.array if as_tensor else result
    assert (result.device.id, emulated.launches[-1].gpu) == (0, 1)
    assert_allclose(result.get(), SHIFTED, atol=1e-13)


def test_tensors_that_overlap(emulated, cupy, torch):
    tensor = torch.Tensor(cupy.asarray(DATA.ravel()))
    gh.shift(tensor[:-1], 0.5, tensor[1:], order=1)
    assert_allclose(tensor.array[1:].get(), gh.shift(DATA.ravel()[:-1], 0.5, order=1), atol=1e-13)


def test_a_repeated_call_can_be_captured_in_a_graph(emulated, cupy, rng):
    volume = rng.random((12, 14, 16), np.float32)
    data, points = cupy.asarray(volume), cupy.asarray(rng.random((3, 9)))

    def calls():
        yield from every_family(data, points)
        yield gh.shift(data.reshape(48, 56), (30.5, 0), output=np.int16)
        yield gh.resize(data, (3, 4, 5), derivatives="monotone")
        yield gh.affine_transform(data, [0.3, 0.3, 0.3], -2, (40, 40, 40), np.uint8)

    first = [result.get() for result in calls()]
    emulated.capturing = True
    again = list(calls())
    emulated.check()
    with pytest.raises(RuntimeError, match="capturing"):  # the checks can fail
        data.get()
    data.device.synchronize()
    assert emulated.faults == ["a synchronisation during a capture"]
    emulated.reset()
    for result, expected in zip(again, first, strict=True):
        assert_allclose(result.get(), expected, rtol=0, atol=0)


def test_a_repeated_call_follows_its_new_arrays(cupy, method, rng):
    held = []
    for _ in range(3):
        volume, points = rng.random((20, 14, 16), np.float32), rng.uniform(0, 13, (3, 16, 16, 16))
        held.append((cupy.asarray(volume)[::-1], cupy.asarray(points)))
        data, field = held[-1]
        for function, ours, theirs in (
            (gh.map_coordinates, field, points),
            (gh.zoom, 1.3, 1.3),
            (gh.affine_transform, TURN, TURN),
        ):
            assert_allclose(function(data, ours).get(), function(volume[::-1], theirs), atol=1e-5)


def test_a_source_that_is_its_own_coordinates_is_not_mistaken_for_them_later(cupy, rng):
    first, second = (rng.uniform(0, 1, (2, 40)) for _ in range(2))
    same = cupy.asarray(first)
    gh.map_coordinates(same, same)
    assert_allclose(
        gh.map_coordinates(same, cupy.asarray(second)).get(), gh.map_coordinates(first, second)
    )
