"""Dask arrays, on threads and on a cluster."""

import importlib
import itertools
import shutil
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, as_completed, futures_of
from numpy.testing import assert_allclose, assert_array_equal
from support.oracle import MODES

import gpuhermite as gh
from gpuhermite._formats.zarr import computing

field_tasks = importlib.import_module("gpuhermite._execution.dask.field_tasks")
TURN = np.array([[0.9, 0.4], [-0.4, 0.9]])


class Recorder:
    """An array that notes which of its chunks are read."""

    def __init__(self, data, chunk):
        self.data, self.chunk, self.chunks_read = data, chunk, set()
        self.shape, self.dtype, self.ndim = data.shape, data.dtype, data.ndim

    def __getitem__(self, slices):
        if self.data[slices].size:
            self.chunks_read.add(tuple(part.start // self.chunk for part in slices))
        return self.data[slices]

    def lazy(self):
        return da.from_array(self, self.chunk, name=False)


def calls(rng, shape):
    yield gh.affine_transform, (TURN, (-30, 40)), {}
    yield gh.affine_transform, ([-1.5, 2 / 3], (400, -170.5)), {}
    yield gh.shift, ((7.5, -20.25),), {}
    yield gh.zoom, ((0.5, 1.5),), {}
    yield gh.rotate, (33,), {}
    yield gh.resize, ((31, 150),), {}
    yield gh.map_coordinates, (rng.uniform(-60, 190, (2, 9, 7)),), {}
    yield gh.warp, (), {"displacement": rng.normal(0, 3, (2, *shape))}
    yield gh.warp, ([[1, 0.1, 0], [0, 1, 3], [0.002, -0.001, 1]],), {}
    yield gh.warp, (lambda indices: indices[::-1] * 1.1,), {}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "options",
    [
        {"order": 0},
        {"labels": True},
        {},
        {"order": 5},
        {"derivatives": "spline"},
        {"derivatives": "monotone"},
    ],
    ids=str,
)
def test_chunked_equals_unchunked(rng, mode, options):
    data = rng.random((130, 110))
    if options.get("derivatives") != "spline":
        data[40, 50] = np.nan
    lazy = da.from_array(data, (45, 32))
    for function, arguments, keywords in calls(rng, data.shape):
        keywords |= options | {"mode": mode, "cval": 0.3}
        result = function(lazy, *arguments, **keywords)
        assert isinstance(result, da.Array)
        expected = function(data, *arguments, **keywords)
        assert_allclose(result.compute(scheduler="synchronous"), expected, rtol=0, atol=1e-12)


def test_volumes_with_channels(backend, rng):
    data = rng.integers(0, 255, (3, 40, 36, 44), np.uint8)
    lazy, matrix = da.from_array(data, (2, 16, 20, 16)), np.eye(3) + rng.normal(0, 0.2, (3, 3))
    options = {"channel_axis": 0, "output": np.float32, "device": backend}
    for function, argument in ((gh.affine_transform, matrix), (gh.rotate, 20), (gh.zoom, 0)):
        result = function(lazy, argument, **options).compute(scheduler="synchronous")
        assert result.dtype == np.float32
        assert_allclose(result, function(data, argument, **options), atol=255e-5)


@pytest.mark.parametrize("mode", ["constant", "grid-wrap"])
def test_blocks_read_a_zarr_store_themselves(rng, tmp_path, mode):
    data = rng.random((90, 2, 100), np.float32)
    lazy = da.from_zarr(zarr.create_array(tmp_path / "a.zarr", data=data, chunks=(16, 1, 16)))
    result = gh.rotate(lazy, 33, (0, 2), mode=mode)
    assert lazy.name not in result.dask.layers
    assert_allclose(result.compute(), gh.rotate(data, 33, (0, 2), mode=mode), atol=1e-5)
    assert_allclose(gh.shift(lazy + 1, 0).compute(), data + 1)


def test_lazy_coordinates(rng):
    data, points = rng.random((90, 80)), rng.uniform(-5, 95, (2, 30, 20))
    result = gh.map_coordinates(da.from_array(data, 30), da.from_array(points, (1, 12, 20)))
    assert result.chunks == ((12, 12, 6), (20,))
    assert_allclose(result.compute(), gh.map_coordinates(data, points), atol=1e-13)


def test_blocks_read_only_the_chunks_that_they_need(rng):
    def chunks_for(make, block):
        source = Recorder(rng.random((400, 400)), 40)
        result = make(source.lazy())
        assert not source.chunks_read
        result.blocks[block].compute()
        return source.chunks_read

    around = {(row, column) for row in (2, 3) for column in (3, 4)}
    assert chunks_for(lambda a: gh.shift(a, 20.5), (3, 4)) == around
    assert chunks_for(lambda a: gh.shift(a, 0, order=0), (3, 4)) <= {
        (r, c) for r in (2, 3, 4) for c in (3, 4, 5)
    }
    assert chunks_for(lambda a: gh.shift(a, 20, mode="grid-wrap"), (0, 0)) == {
        (0, 0),
        (0, 9),
        (9, 0),
        (9, 9),
    }
    assert chunks_for(lambda a: gh.shift(a, 300), (0, 0)) == set()
    assert chunks_for(lambda a: gh.map_coordinates(a, [[20, 380], [20, 340]]), 0) == {
        (0, 0),
        (9, 8),
    }
    assert len(chunks_for(lambda a: gh.rotate(a, 45, reshape=False), (5, 5))) <= 8


def test_cupy_chunks(cupy, rng):
    data = rng.random((70, 60), np.float32)
    lazy = da.from_array(cupy.asarray(data), 32, asarray=False, name=False)
    points = rng.uniform(0, 59, (2, 5))
    for function, argument in ((gh.rotate, 20), (gh.map_coordinates, points)):
        result = function(lazy, argument).compute(scheduler="synchronous")
        assert isinstance(result, cupy.ndarray)
        assert_allclose(result.get(), function(data, argument), atol=1e-5)


@pytest.fixture
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(processes=True, **settings) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_survives_the_loss_of_a_worker(client, rng):
    data = rng.random((160, 160, 160), np.float32)
    matrix = np.eye(3) + rng.normal(0, 0.1, (3, 3))
    result = client.persist(gh.affine_transform(da.from_array(data, 32).persist(), matrix))
    first = next(iter(as_completed(futures_of(result))))
    (holder, *_) = client.who_has(first)[first.key]
    nanny = next(n for n in client.cluster.workers.values() if n.worker_address == holder)
    nanny.process.process._process.kill()
    assert_allclose(result.compute(), gh.affine_transform(data, matrix), atol=1e-5)
    assert holder not in client.scheduler_info()["workers"]


@pytest.mark.parametrize("mode", ["constant", "grid-wrap"])
def test_a_loop_that_drops_each_persisted_input(client, rng, mode):
    expected, moves = rng.random((60, 48, 2)), rng.normal(0, 2, (2, 60, 48))
    lazy = da.from_array(expected, (30, 24, 1)).persist()
    for _ in range(3):
        lazy = gh.warp(lazy, displacement=moves, mode=mode, channel_axis=-1).persist()
        expected = gh.warp(expected, displacement=moves, mode=mode, channel_axis=-1)
    assert_allclose(lazy.compute(), expected, atol=1e-12)


def test_a_large_persisted_input_that_is_gone(client, rng, monkeypatch):
    monkeypatch.setattr(field_tasks, "_MOST_WINDOW_BYTES", 1000)
    held = (da.from_array(rng.random((100, 100)), 50) + 1).persist()
    result = gh.map_coordinates(held, rng.uniform(0, 99, (2, 20)))
    client.cancel(held)
    with pytest.raises(RuntimeError, match="keep a reference"):
        result.compute()


@pytest.mark.parametrize("most_bytes", [1000, 1 << 28])
def test_coordinates_into_an_array_that_is_held_on_a_cluster(client, rng, monkeypatch, most_bytes):
    monkeypatch.setattr(field_tasks, "_MOST_WINDOW_BYTES", most_bytes)
    data, points = rng.random((100, 100)), rng.uniform(0, 99, (2, 20))
    result = gh.map_coordinates(da.from_array(data, 50).persist(), points)
    assert_allclose(result.compute(), gh.map_coordinates(data, points), atol=1e-13)


def test_the_command_joins_a_cluster(client, command, rng, tmp_path):
    data = rng.integers(0, 999, (70, 60, 20), np.int16)
    zarr.create_array(tmp_path / "in.zarr", data=data, chunks=(32, 32, 20))
    joined = ("--scheduler", client.scheduler.address)
    command("resample", tmp_path / "in.zarr", tmp_path / "out.zarr", "--rotate", 90, *joined)
    assert_array_equal(zarr.open(tmp_path / "out.zarr"), np.rot90(data))
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0


def test_everyday_calls_on_a_cluster(client, rng):
    """The lengths of the messages differ, and with them the alignment of the arrays in them."""
    for shape, dtype in itertools.product([(64, 64, 64), (16, 40, 40), (200, 200)], "fd"):
        data = rng.random(shape, dtype)
        for function, argument in ((gh.rotate, 30), (gh.zoom, 1.3), (gh.shift, 1.5)):
            result = function(da.from_array(data, 32), argument).compute()
            assert_allclose(result, function(data, argument), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"zoom": 0.7}])
@pytest.mark.parametrize("name", ["in.zarr", "in.ome.zarr"])
def test_a_store_that_is_out_of_reach_is_not_read_as_blank(tmp_path, monkeypatch, name, options):
    np.save(tmp_path / "ones.npy", np.ones((40, 40), np.uint8))
    gh.files.resample(tmp_path / "ones.npy", tmp_path / name)
    compute = computing._compute

    def without_the_input(*arguments):
        shutil.rmtree(tmp_path / name, ignore_errors=True)
        return compute(*arguments)

    monkeypatch.setattr(computing, "_compute", without_the_input)
    with pytest.raises(FileNotFoundError, match="can a worker not reach it"):
        gh.files.resample(tmp_path / name, tmp_path / "out.zarr", **options)
    assert [each.name for each in tmp_path.iterdir()] == ["ones.npy"]


def test_a_cluster_without_workers_and_one_that_goes_away(client, tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=np.ones((8, 8)))
    client.cluster.scale(0)
    while client.nthreads():
        time.sleep(0.05)
    joined = [sys.executable, "-m", "gpuhermite", "resample", "in.zarr", "out.zarr", "--scheduler"]
    with subprocess.Popen(
        [*joined, client.scheduler.address], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        while not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
            assert process.poll() is None
            time.sleep(0.05)
        client.cluster.close()
        printed = process.communicate(timeout=120)[1]
    assert "has no workers yet" in printed
    assert "error: --scheduler has gone away" in printed
    assert [each.name for each in tmp_path.iterdir()] == ["in.zarr"]


def test_a_cluster_writes_nothing_after_an_interruption(client, rng, tmp_path):
    data = rng.random((24, 200, 200), np.float32)
    stored = zarr.create_array(tmp_path / "in.zarr", data=data, chunks=(1, 50, 50))

    def interrupt(done, total):
        if any(tmp_path.glob(".gpuhermite-*/**/c/*")):
            raise KeyboardInterrupt

    settings = {"scheduler": client.scheduler.address, "progress": interrupt, "channel_axis": 0}
    with pytest.raises(KeyboardInterrupt):
        gh.files.resample(stored.store.root, tmp_path / "out.zarr", zoom=4, **settings)
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        time.sleep(0.05)
    assert [each.name for each in tmp_path.iterdir()] == ["in.zarr"]


@pytest.mark.sanitize
def test_antialiasing_beside_the_input():
    data = np.random.default_rng(0).random((37, 16, 31))
    matrix = [[1.6, -0.1, 0.16], [0.21, 1.36, -0.43], [0.01, 0.13, 1.05]]
    arguments = matrix, [-2.1, 2.5, 0.6], (25, 14, 24)
    options = {"mode": "grid-constant", "antialias": True}
    lazy = gh.affine_transform(da.from_array(data, (18, 8, 15)), *arguments, **options)
    assert_allclose(lazy, gh.affine_transform(data, *arguments, **options), atol=1e-12)


@pytest.mark.parametrize("mode", ["constant", "mirror", "grid-wrap"])
@pytest.mark.parametrize(
    ("shape", "chunks", "output_shape"),
    [((34, 6, 3), (17, 3, 1), (18, 31, 19)), ((700, 700, 700), 100, (400, 400, 400))],
)
def test_a_graph_is_in_proportion_to_the_work(mode, shape, chunks, output_shape):
    data = da.ones(shape, chunks=chunks)
    matrix = [[1.9, 0.3, 0.2], [0.1, 1.2, -0.2], [0.05, 0.1, 1.4]]
    options = {"order": 5, "mode": mode, "antialias": True}
    lazy = gh.affine_transform(data, matrix, 0, output_shape, **options)
    assert len(lazy.dask) <= 30 + 2 * data.npartitions


@pytest.mark.parametrize("mode", ["constant", "grid-constant", "nearest", "mirror"])
@pytest.mark.parametrize("plans_now", [True, False])
def test_an_output_that_is_mostly_beside_the_input(rng, monkeypatch, mode, plans_now):
    monkeypatch.setattr("gpuhermite._execution.dask.is_quick_to_plan", lambda *_: plans_now)
    data, arguments = rng.random((130, 110)), (4 * TURN, (-900, 100), (400, 420))
    lazy = gh.affine_transform(da.from_array(data, 20), *arguments, mode=mode, antialias=True)
    expected = gh.affine_transform(data, *arguments, mode=mode, antialias=True)
    assert expected.any()
    assert_allclose(lazy, expected, atol=1e-10)


def test_a_vast_projective_map_is_planned_by_its_tasks():
    matrix = np.diag([2.0, 2, 2, 1])
    matrix[3, :3] = 1e-4
    volume = da.ones((3500,) * 3, dtype="f4", chunks=500)
    lazy = gh.warp(volume, matrix, antialias=True, mode="nearest")
    assert volume.name not in lazy.dask.layers
