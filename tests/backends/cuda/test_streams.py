"""The order of streams, PyTorch's memory, and CUDA graphs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.emulation.machine import A100
from support.families import TURN, every_family

import gpuhermite as gh

DATA = np.random.default_rng(0).random((20, 30))
POINTS = np.indices(DATA.shape) - 0.3
SHIFTED = gh.shift(DATA, 0.3)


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


def test_tensors_stay_on_pytorchs_stream_and_in_its_memory(emulated, cupy, cuda_tensors):
    tensor = cuda_tensors.tensor(DATA, 1)
    with cupy.cuda.Device(1):
        pool = cupy.get_default_memory_pool()
        held = pool.total_bytes()
    emulated.reset()
    result = gh.shift(tensor, 0.3)
    assert {(work.gpu, work.stream) for work in emulated.work} == {(1, cuda_tensors.streams[1].ptr)}
    assert emulated.synchronisations == 0
    assert set(cuda_tensors.allocations) == {1} and cuda_tensors.gpu_of(result) == 1
    with cupy.cuda.Device(1):
        assert pool.total_bytes() == held
    assert_allclose(result, SHIFTED, atol=1e-13)


@pytest.mark.parametrize("output_gpu", [0, 1])
def test_a_tensor_with_cupys_coordinates_and_output(emulated, cupy, cuda_tensors, output_gpu):
    tensor, points = cuda_tensors.tensor(DATA), cupy.asarray(POINTS)
    with cupy.cuda.Device(output_gpu):
        output, own = cupy.zeros(DATA.shape), cupy.cuda.Stream(non_blocking=True)
        own.use()
    try:
        streams = [cuda_tensors.streams[0], cupy.cuda.get_current_stream(0), own]
        between_users(emulated, streams, lambda: gh.map_coordinates(tensor, points, output))
    finally:
        with cupy.cuda.Device(output_gpu):
            cupy.cuda.Stream.null.use()
    assert_allclose(output.get(), SHIFTED, atol=1e-13)


def test_a_cupy_array_with_tensors(emulated, cupy, cuda_tensors):
    data, points, output = cupy.asarray(DATA), *map(cuda_tensors.tensor, (POINTS, 0 * DATA))
    with cupy.cuda.Stream(non_blocking=True) as own:
        streams = [own, cuda_tensors.streams[0]]
        between_users(emulated, streams, lambda: gh.map_coordinates(data, points, output))
    assert_allclose(output, SHIFTED, atol=1e-13)


@pytest.mark.parametrize("as_tensor", [False, True])
def test_work_on_another_gpu_than_the_inputs(emulated, cupy, cuda_tensors, as_tensor):
    given = (cuda_tensors.tensor if as_tensor else cupy.asarray)(DATA.T.copy()).T
    with cupy.cuda.Stream(non_blocking=True) as own:
        stream = cuda_tensors.streams[0] if as_tensor else own
        result = between_users(emulated, [stream], lambda: gh.shift(given, 0.3, device="cuda:1"))
    assert (cuda_tensors.gpu_of(result) if as_tensor else result.device.id) == 0
    assert emulated.launches[-1].gpu == 1
    assert_allclose(result if as_tensor else result.get(), SHIFTED, atol=1e-13)


def test_tensors_that_overlap(cuda_tensors):
    tensor = cuda_tensors.tensor(DATA.ravel())
    gh.shift(tensor[:-1], 0.5, tensor[1:], order=1)
    assert_allclose(tensor[1:], gh.shift(DATA.ravel()[:-1], 0.5, order=1), atol=1e-13)


def test_a_stream_that_use_chose_stays_current(emulated, cupy, cuda_tensors, rng):
    data, own = cupy.asarray(rng.random((90, 91))), cupy.cuda.Stream(non_blocking=True)
    own.use()
    try:
        emulated.work.clear()
        gh.zoom(data, 1.517)  # whose tables go up on another stream
        assert {work.stream for work in emulated.launches} == {own.ptr}
        gh.shift(cuda_tensors.tensor(DATA), 0.3)
        gh.shift(data, 0.3, device="cuda:1")
        assert cupy.cuda.get_current_stream().ptr == own.ptr
    finally:
        cupy.cuda.Stream.null.use()


def test_page_locked_arrays_may_be_refilled_at_once(emulated, cupy):
    import cupyx

    emulated.runs_late = True
    data, points = cupy.asarray(DATA), cupyx.empty_like_pinned(POINTS)
    points[...] = POINTS
    result, plain = gh.map_coordinates(data, points), cupy.empty_like(data)
    plain.set(points[0])
    points[...] = 0
    assert_allclose(result.get(), SHIFTED, atol=1e-13)
    assert not plain.get().any()  # so the emulation does copy late


def test_all_families_when_the_work_runs_late(emulated, cupy, rng):
    volume, points = rng.random((12, 14, 16), np.float32), rng.random((3, 9))
    emulated.runs_late = True
    results = list(every_family(cupy.asarray(volume), cupy.asarray(points)))
    for result, expected in zip(results, every_family(volume, points), strict=True):
        assert_allclose(result.get(), expected, atol=1e-4)


def test_a_graph_touches_only_its_own_memory(emulated, cupy, rng):
    emulated.model = A100
    first, second = rng.random((2, 12, 14, 16), np.float32)
    points = rng.uniform(0, 11, (3, 12, 14, 16)).astype(np.float32)

    def calls(data, field):
        yield from every_family(data, field[:, 0, 0])
        yield gh.map_coordinates(data, list(field))
        yield gh.splat(data, field, data.shape)

    with cupy.cuda.Stream(non_blocking=True) as stream:
        data, field = cupy.asarray(first), cupy.asarray(points)
        list(calls(data, field))
        stream.begin_capture()
        results = list(calls(data, field))
        graph = stream.end_capture()
        # These take all that has gone back to this stream's pool, until that has to grow.
        pool, others = cupy.get_default_memory_pool(), []
        size = pool.total_bytes()
        while pool.total_bytes() == size:
            others.append(cupy.zeros(512, np.uint8))
        data.set(second)
        graph.launch()
        assert not any(other.get().any() for other in others)
        for result, expected in zip(results, calls(second, points), strict=True):
            assert_allclose(result.get(), expected, atol=1e-4)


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
