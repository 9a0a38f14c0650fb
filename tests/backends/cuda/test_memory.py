"""Jobs that do not fit at once, and the widths of indices."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.families import TURN, every_family
from support.oracle import MODES

import gpuhermite as gh
from gpuhermite._backends.cuda import catalog, constants, launch, replay


def limit_memory(machine, cupy, free):
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    machine.capacity = pool.total_bytes() + free
    pool.set_limit(machine.capacity)


def test_only_a_new_kind_of_job_compiles(emulated, rng):
    gh.affine_transform(rng.random((9, 9, 9), np.float32), 2 * TURN, device="cuda")
    assert emulated.compilations == 2
    data = rng.integers(0, 99, (20, 7, 33), np.int16)
    gh.affine_transform(data, TURN.T, 2, (5, 40, 6), mode="wrap", cval=4, device="cuda")
    gh.map_coordinates(data, rng.random((3, 999)), device="cuda")
    assert emulated.compilations == 2


@pytest.mark.parametrize(
    ("shape", "order"), [((30, 26, 28), 3), ((12, 14, 9), 5), ((170, 150), 3)], ids=str
)
@pytest.mark.sanitize
def test_scattered_points_in_many_boxes(cupy, monkeypatch, force, rng, shape, order):
    data = rng.random(shape, np.float32)
    points = rng.uniform(-2, np.add(shape, 1), (3000, len(shape))).T.astype(np.float32)
    points[:, :1000].sort(axis=1)  # some tiles touch few boxes, and some touch all
    points[:, 1024:1536] = -99
    force("jets")
    monkeypatch.setenv("GPUHERMITE_GPU_BYTES", "100000")
    result = gh.map_coordinates(cupy.asarray(data), cupy.asarray(points), order=order, cval=3)
    assert_allclose(result.get(), gh.map_coordinates(data, points, order=order, cval=3), atol=1e-5)


def test_uploaded_tables_are_bounded(emulated, cupy, monkeypatch, force, rng):
    data = rng.random((20, 30))
    force("passes")
    monkeypatch.setattr(constants, "_MOST_BYTES", 20_000)
    kept_by_graphs = cupy.get_default_memory_pool().used_bytes()
    for step in [*range(20), 0]:
        assert_allclose(
            gh.shift(data, step / 9, device="cuda"), gh.shift(data, step / 9), atol=1e-13
        )
    assert cupy.get_default_memory_pool().used_bytes() < 3 * 20_000 + kept_by_graphs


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


@pytest.mark.parametrize("matrix", [2 * TURN, [0.9, 1.1, 0.8]], ids=["jets", "passes"])
def test_out_of_memory_retries_with_thinner_slabs(emulated, cupy, rng, matrix):
    host = rng.random((40, 30, 30), np.float32)
    data = cupy.asarray(host)
    limit_memory(emulated, cupy, host.nbytes + 150_000)
    assert_allclose(
        gh.affine_transform(data, matrix).get(), gh.affine_transform(host, matrix), atol=1e-5
    )
    assert len(emulated.launches) > 5
    limit_memory(emulated, cupy, host.nbytes + 100)
    with pytest.raises(MemoryError):
        gh.affine_transform(data, matrix)


@pytest.mark.parametrize("mode", ["constant", "mirror", "wrap", "grid-wrap"])
def test_a_host_volume_larger_than_the_device_streams(emulated, cupy, rng, mode):
    data = rng.random((150, 64, 60), np.float32)
    limit_memory(emulated, cupy, data.nbytes * 2 // 3)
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
    replay.forget()
    wide = [result.get() for result in every_family(data, points)]
    replay.forget()
    for result, expected in zip(wide, narrow, strict=True):
        assert_array_equal(result, expected)


def test_offsets_beyond_32_bits(cupy):
    data = cupy.zeros((2049, 1024, 1024), np.uint8)
    data[-1, -1, -1] = 200
    assert launch.index_type(data) == catalog.INT64
    for order in (0, 1, 3):
        assert gh.map_coordinates(data, [[2048], [1023], [1023]], order=order).get() == 200


@given(st.lists(st.integers(1, 2**34), min_size=1, max_size=5), st.integers(3, 6))
def test_tiles_cover_any_shape(shape, row_bits):
    counts, _, bits, *_ = launch.tiles_of(tuple(shape), row_bits)
    assert sum(bits) == launch.BLOCK_BITS
    assert all(
        (n - 1) << bit < length <= n << bit
        for n, bit, length in zip(counts, bits, shape, strict=True)
    )


@given(st.integers(1, 2**31 - 1), st.integers(0, 2**31 - 1))
def test_tiles_divide_by_multiplying(count, number):
    (multiplier,), (shift,) = launch.Tiles.of_bits((count,), [0])[3:]
    assert multiplier < 2**32
    assert number * multiplier >> shift == number // count


def test_thin_slabs_last_only_while_memory_is_short(emulated, cupy, rng):
    host = rng.random((40, 30, 30), np.float32)
    data, counts = cupy.asarray(host), []
    limit_memory(emulated, cupy, host.nbytes + 150_000)
    for _ in range(20):
        before = len(emulated.launches)
        gh.affine_transform(data, [0.9, 1.1, 0.8])
        counts.append(len(emulated.launches) - before)
        cupy.get_default_memory_pool().set_limit(0)
    assert counts[-1] < counts[0] / 2


def test_tensors_run_out_of_memory_with_pytorchs_error(cuda_tensors, monkeypatch):
    import torch

    def refuse(*shape, **settings):
        raise torch.OutOfMemoryError("CUDA out of memory")

    data = cuda_tensors.tensor(torch.ones(9, 9))
    monkeypatch.setattr(torch, "empty", refuse)
    with pytest.raises(torch.OutOfMemoryError) as caught:
        gh.rotate(data, 20)
    assert isinstance(caught.value, MemoryError)
