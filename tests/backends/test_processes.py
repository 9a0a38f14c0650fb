"""Threads, forks, signals and memory."""

import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.data import optional_package
from support.oracle import MODES

import gpuhermite as gh
from gpuhermite._base import cpus


def run_python(code):
    prelude = "import os, signal, sys, threading, time, numpy as np, gpuhermite as gh\n"
    command = [sys.executable, "-c", prelude + textwrap.dedent(code)]
    run = subprocess.run(
        command, capture_output=True, text=True, timeout=240, cwd=Path(gh.__file__).parents[1]
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def random_job(rng, points):
    ndim = rng.integers(1, 5)
    shape = (rng.uniform(0.6, 1.4, ndim) * points ** (1 / ndim)).astype(int) + 1
    data = (rng.random(shape) * 200).astype(
        rng.choice(["f4", "f8", "u1", "i4"]), order=rng.choice(["C", "F"])
    )
    if data.dtype.kind == "f" and rng.random() < 0.3:
        data.flat[rng.integers(0, data.size, 3)] = np.nan
    options = {
        "order": int(rng.integers(6 if ndim < 4 else 4)),
        "mode": str(rng.choice(MODES)),
        "derivatives": str(rng.choice(["optimal", "optimal", "central", "spline", "monotone"])),
        "output": np.promote_types(data.dtype, np.float32),
    }
    return data, rng.uniform(-1.5, 1.5, ndim), rng.uniform(-2, shape), options


@settings(max_examples=40)
@given(seed=st.integers(0, 2**20))
def test_threads_change_no_bit(seed):
    rng = np.random.default_rng(seed)
    data, scales, offset, options = random_job(rng, 300_000)
    points = rng.uniform(-1, data.shape, (70_000, data.ndim)).T
    turn = np.eye(data.ndim) + rng.normal(0, 0.2, (data.ndim,) * 2)
    for function, *geometry in (
        (gh.affine_transform, scales, offset),
        (gh.affine_transform, turn),
        (gh.map_coordinates, points),
    ):
        alone = function(data, *geometry, **options, workers=1)
        assert_array_equal(function(data, *geometry, **options, workers=7), alone)


@settings(max_examples=40)
@given(seed=st.integers(0, 2**20))
def test_jets_taps_and_passes_agree(device, force, seed):
    data, scales, offset, options = random_job(np.random.default_rng(seed), 300)
    force("taps")
    expected = gh.affine_transform(data, scales, offset, **options, device="cpu")
    for method in ("jets", "taps", "passes", "fused"):
        force(method)
        result = gh.affine_transform(data, scales, offset, **options, device=device)
        assert_allclose(
            result, expected, rtol=0, atol=200 * (1e-5 if result.itemsize == 4 else 1e-12)
        )


def test_calls_from_several_threads(backend, rng):
    images = rng.random((12, 150, 160))
    expected = [gh.rotate(image, 20, device=backend) for image in images]
    with ThreadPoolExecutor(6) as pool:
        results = list(
            pool.map(lambda image: gh.rotate(image, 20, workers=3, device=backend), images)
        )
    assert_array_equal(results, expected)


def test_a_child_forked_while_another_thread_resamples():
    run_python("""
        data = np.random.default_rng(0).random((600, 600))
        expected = gh.rotate(data, 20, workers=4)
        busy = threading.Thread(target=lambda: [gh.rotate(data, 9, workers=4) for _ in range(50)])
        busy.start()
        for _ in range(5):
            if (child := os.fork()) == 0:
                signal.alarm(60)
                os._exit(int(not np.array_equal(gh.rotate(data, 20, workers=4), expected)))
            assert os.waitpid(child, 0)[1] == 0
        busy.join()
    """)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_pool_has_the_threads_asked_for_and_rests_between_calls():
    run_python("""
        def threads():
            return set(os.listdir("/proc/self/task"))

        def running_time():
            stats = (open(f"/proc/self/task/{each}/schedstat").read() for each in pool)
            return sum(int(each.split()[0]) for each in stats)

        data, before = np.ones((200,) * 3, np.float32), threads()
        gh.affine_transform(data, np.eye(3) + 0.1, workers=48)
        pool = threads() - before
        assert len(pool) == 47, len(pool)
        gh.zoom(data, 1.1, workers=48)
        assert pool <= threads() and len(threads() - before) == 47
        time.sleep(1)
        resting = running_time()
        time.sleep(0.2)
        assert running_time() == resting
    """)


def test_the_interpreter_ends_while_a_daemon_thread_resamples():
    run_python("""
        def work():
            while True:
                gh.rotate(np.ones((900, 900)), 20, workers=4)

        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.3)
    """)


@pytest.mark.parametrize(
    ("groups", "files", "variable", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, "", 64),
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, "", 3),
        ("0::/not/mounted", {"cpu.max": "50000 100000"}, "8", 1),
        (
            "3:cpu,cpuacct:/a",
            {"cpu/cpu.cfs_quota_us": "400", "cpu/cpu.cfs_period_us": "100"},
            "",
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, "6,2", 6),
        ("", {}, "many", 64),
        ("", {}, "0", 64),
        ("", {}, "200", 64),
    ],
)
def test_the_default_number_of_threads(monkeypatch, tmp_path, groups, files, variable, expected):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cpus, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cpus, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cpus, "_quota", cpus._quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert cpus.usable_cpus() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_data_loaders_worker_takes_one_thread():
    optional_package("torch")
    run_python("""
        import torch
        from gpuhermite._base.cpus import usable_cpus

        loader = torch.utils.data.DataLoader([0], num_workers=1, collate_fn=lambda _: usable_cpus())
        assert list(loader) == [1]
    """)


@settings(max_examples=60)
@given(seed=st.integers(0, 2**20))
def test_the_short_way_changes_no_bit(seed):
    rng = np.random.default_rng(seed)
    data, scales, offset, options = random_job(rng, 500)
    data = data.astype(options.pop("output"))
    calls = [
        (gh.affine_transform, scales, offset),
        (gh.map_coordinates, rng.uniform(-1, data.shape, (70, data.ndim)).T),
        *[(gh.rotate, rng.uniform(-400, 400))] * (data.ndim > 1),
    ]
    for function, *geometry in calls:
        by_placement = function(data, *geometry, **options, device="cpu")
        assert_array_equal(function(data, *geometry, **options), by_placement, strict=True)


@pytest.mark.parametrize(
    "call",
    [
        "gh.affine_transform(data, np.eye(3) + 0.01, order=5, workers=2)",
        "gh.zoom(data, 1.01, order=5, workers=1)",
        "gh.resize(data, (3, 3, 3), workers=2)",
        "gh.ndimage.shift(data, 0.5, workers=2)",
        "gh.map_coordinates(data.reshape((30,) * 3 + (10,) * 3), np.ones((6, 9999)))",
    ],
)
def test_ctrl_c_stops_a_long_call_within_a_second(call):
    delay = run_python(f"""
        data = np.random.default_rng(0).random((300, 300, 300))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        sent = time.monotonic() + 0.2
        try:
            while True:
                {call}
        except KeyboardInterrupt:
            print(time.monotonic() - sent)
    """)
    assert float(delay) < 1


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "call",
    [
        "gh.affine_transform(data, np.eye(3) + 0.2, output=output, workers=n)",
        "gh.shift(data, 0.5, output, workers=n)",
        "gh.map_coordinates(data, points, output.reshape(-1)[: points.shape[1]], workers=n)",
    ],
)
@pytest.mark.parametrize("workers", [2, 64])
def test_scratch_memory_of_a_512_cubed_volume(call, workers):
    growth = run_python(f"""
        def kibibytes(name):
            return int(open("/proc/self/status").read().split(name)[1].split()[0])

        rng = np.random.default_rng(0)
        data, output = rng.random((512,) * 3, np.float32), np.ones((512,) * 3, np.float32)
        points = rng.random((3, 20_000_000), np.float32)
        points *= 511
        n = {workers}
        before = kibibytes("VmRSS:")
        {call}
        print(kibibytes("VmHWM:") - before)
    """)
    assert int(growth) < (64 + 24 * workers) << 10


def test_importing_loads_no_heavy_package():
    loaded = run_python("print(*sys.modules)").split()
    assert not {"scipy", "skimage", "cupy", "torch", "dask", "sympy", "nibabel", "cv2"} & set(
        loaded
    )


def test_a_spline_of_a_tensor_reaches_a_spawned_process():
    optional_package("torch")
    run_python("""
        import multiprocessing, torch
        spline = gh.HermiteSpline.from_values(torch.ones(9, 9))
        worker = multiprocessing.get_context("spawn").Process(target=spline, args=([[3.], [4.]],))
        worker.start()
        worker.join()
        sys.exit(worker.exitcode)
    """)
