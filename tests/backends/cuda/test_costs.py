"""Which kernels a job takes, and what they move and execute."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import counts, nvrtc
from support.data import coordinates_of, rotation
from support.emulation import machine

import gpuhermite as gh


def turned(cupy, rng, shape, mode="constant"):
    data = cupy.asarray(rng.random(shape, np.float32))
    return lambda: gh.affine_transform(data, *rotation(shape), mode=mode)


@pytest.mark.parametrize("degrees", [20, 45])
def test_an_image_takes_one_launch(emulated, cupy, rng, degrees):
    emulated.model = machine.GTX_1080
    data, turn = cupy.asarray(rng.random((256, 256), np.float32)), rotation((256, 256), degrees)
    points = coordinates_of(*turn, data.shape)
    field, moves = cupy.asarray(points), cupy.asarray(points - np.indices(data.shape, np.float32))
    for call, coordinates in (
        (lambda: gh.affine_transform(data, *turn, mode="mirror"), 0),
        (lambda: gh.map_coordinates(data, field), 2),
        (lambda: gh.warp(data, displacement=moves), 2),
    ):
        cost = counts.cost_of(emulated, call, coordinates=coordinates)
        assert cost.kernels == ["evaluate_fused"]
        assert 1 < cost.loads <= 4 and 7 < cost.bytes <= 8 and cost.stores == 1


def test_a_volume_takes_one_launch_where_memory_is_slow(emulated, cupy, rng):
    emulated.model = machine.RTX_4090
    cost = counts.cost_of(emulated, turned(cupy, rng, (32, 32, 32), "mirror"))
    assert cost.kernels == ["evaluate_fused"]
    assert 10 < cost.loads <= 25 and 7 < cost.bytes <= 8


@pytest.mark.parametrize("model", [machine.A100, machine.RTX_2080, machine.GTX_1080])
def test_a_volume_takes_two_launches_elsewhere(emulated, cupy, rng, model):
    emulated.model = model
    cost = counts.cost_of(emulated, turned(cupy, rng, (64, 64, 64)))
    assert cost.kernels == ["build_volume", "evaluate_jets"]
    assert 50 < cost.bytes <= 76


@pytest.mark.parametrize("shape", [(70, 90), (20, 18, 22)], ids=str)
@pytest.mark.sanitize
def test_a_tile_that_does_not_fit_is_still_right(cupy, force, rng, shape):
    data = rng.random((2, *shape), np.float32)
    points = 2.5 * coordinates_of(*rotation(shape), shape)
    points[0, 3] = rng.uniform(-99, 99, shape[1:])
    options = {"mode": "grid-wrap", "channel_axis": 0}
    expected = gh.map_coordinates(data, points, **options)
    force("fused")
    assert_allclose(gh.map_coordinates(data, points, **options, device="cuda"), expected, atol=1e-5)


@pytest.mark.parametrize("by_matrix", [True, False])
def test_threads_grow_with_the_voxels(emulated, cupy, by_matrix):
    emulated.model, emulated.runs_kernels = machine.A100, False
    threads = []
    for side in (256, 512, 2048):
        shape = (side,) * 3
        data, moves = (counts.phantom(cupy, s) for s in (shape, (3, *shape)))
        output = counts.phantom_output(emulated, cupy, shape)
        emulated.work.clear()
        if by_matrix:
            gh.affine_transform(data, *rotation(shape), output=output)
        else:
            gh.warp(data, displacement=moves, output=output)
        threads.append(sum(work.threads for work in emulated.launches) / side**3)
    assert min(threads) > 1 and max(threads) < 1.05


def test_boxes_share_few_tiles(emulated, cupy, monkeypatch, rng):
    """Launching few threads would mean little if each went through many tiles."""
    emulated.model = machine.A100
    monkeypatch.setenv("GPUHERMITE_GPU_BYTES", str(4 << 20))
    result, launches = counts.launches_of(emulated, turned(cupy, rng, (64, 64, 64)))
    evaluations = [each for each in launches if each.name == "evaluate_jets"]
    assert len(evaluations) >= 8
    assert sum(each.steps[:, 1].sum() for each in evaluations) < 1.6 * result.size


@pytest.mark.parametrize("output", [np.float32, np.uint8])
def test_passes_redo_only_what_a_nan_touched(emulated, cupy, rng, output):
    clean = rng.random((200, 200), np.float32) * 200
    holed = clean.copy()
    holed[99, 99] = np.nan
    loads = [
        counts.cost_of(emulated, lambda data=data: gh.zoom(cupy.asarray(data), 1.5, output)).loads
        for data in (clean, holed)
    ]
    assert loads[0] < loads[1] < loads[0] + 5  # all of it by taps would be 144 more
    result = gh.zoom(cupy.asarray(holed), 1.5, output).get()
    assert_allclose(result, gh.zoom(holed, 1.5, output), atol=1 if output == np.uint8 else 1e-3)


@pytest.mark.parametrize("architecture", ["sm_80", "sm_89"])
def test_the_evaluators_interior_path(architecture):
    nvrtc.require(nvrtc.find_library(13) and counts.disassembler(), "NVRTC 13 and nvdisasm")
    source = dict(nvrtc.default_kernels())["evaluate_jets, 3-D"].source()
    assert nvrtc.compile_source(source, 13, architecture).figure("registers") <= 80
    for by_matrix in (True, False):
        assert 16 + 84 < counts.interior_path(source, architecture, by_matrix) <= 450


@pytest.mark.parametrize("name", ["matrix", 1.2, 0.65, "channel"])
def test_a_volume_that_is_half_nan_takes_few_more_loads(emulated, cupy, rng, name):
    shape = (40, 40, 40)
    clean = rng.random((2 if name == "channel" else 1, *shape), np.float32)
    holed = clean.copy()
    holed[0, np.linalg.norm(np.indices(shape) - 19.5, axis=0) < 19.7] = np.nan

    def call(data):
        if isinstance(name, float):
            return gh.zoom(data, name, channel_axis=0)
        return gh.affine_transform(data, *rotation(shape), channel_axis=0)

    loads = [counts.cost_of(emulated, partial(call, cupy.asarray(d))).loads for d in (clean, holed)]
    assert loads[1] < 4 * loads[0]
    np.testing.assert_allclose(call(cupy.asarray(holed)).get(), call(holed), atol=2e-5)
