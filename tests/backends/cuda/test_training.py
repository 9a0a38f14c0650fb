"""A training step on CUDA tensors: its gradients, its kernels, and what those do."""

import gc
import sys

import numpy as np
import pytest

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
assert_close = torch.testing.assert_close

STEP = ["build_volume", "batch_points", "push_to_jets", *["reverse_filter"] * 3]


def batch(shape, channels=1, samples=2, dtype=torch.float32, reach=1.3, seed=0):
    random = torch.Generator().manual_seed(seed)
    source = torch.rand(samples, channels, *shape, dtype=dtype, generator=random)
    grid = torch.rand(samples, *shape, len(shape), dtype=dtype, generator=random)
    return source.requires_grad_(), (reach * (2 * grid - 1)).requires_grad_()


def step(function, *given, **options):
    result = function(*given, **options)
    weights = torch.arange(result.numel()).reshape(result.shape).sin()
    return result, *torch.autograd.grad((result * weights).sum(), given)


def on_both(cuda_tensors, function, given, tolerance=2e-4, **options):
    expected = step(function, *given, **options)
    with cuda_tensors:
        found = step(function, *map(cuda_tensors.tensor, given), **options)
    for ours, theirs in zip(found, expected, strict=True):
        assert cuda_tensors.gpu_of(ours) == 0
        assert_close(ours, theirs, atol=tolerance * theirs.abs().max().item(), rtol=0)


def launched(machine):
    return [work.name for work in machine.launches]


@pytest.mark.parametrize("padding_mode", ["zeros", "border", "reflection"])
def test_a_step_builds_its_jets_once_and_is_repeated_on_new_tensors(
    emulated, cuda_tensors, padding_mode
):
    for seed in range(3):
        emulated.work.clear()
        given = batch((9, 12, 17), seed=seed)
        on_both(cuda_tensors, gh.torch.grid_sample, given, padding_mode=padding_mode)
        assert launched(emulated) == STEP
        assert {work.stream for work in emulated.work} == {cuda_tensors.streams[0].ptr}
    assert emulated.synchronisations == 0


def test_a_result_can_be_changed_in_place(cuda_tensors):
    with cuda_tensors:
        source, grid = map(cuda_tensors.tensor, batch((9, 12)))
        for given in ((source, grid), (source, grid), (source, grid.detach())):
            result = gh.torch.grid_sample(*given)
            result += 1
            result.sum().backward()
        shifted = gh.shift(source[0, 0], 0.3)
        shifted += 1
    assert source.grad.any()


@pytest.mark.parametrize("channels", [1, 3, 6])
@pytest.mark.parametrize("shape", [(21, 18), (9, 12, 10)], ids=str)
def test_gradients_by_matrices(cuda_tensors, shape, channels):
    theta = torch.eye(len(shape), len(shape) + 1) + 0.2 * torch.rand(2, len(shape), len(shape) + 1)
    for _ in range(2):
        on_both(
            cuda_tensors,
            gh.torch.affine_sample,
            (batch(shape, channels)[0], theta.requires_grad_()),
        )


@pytest.mark.parametrize("mode", ["mirror", "grid-wrap", "nearest", "constant"])
@pytest.mark.parametrize("shape", [(2, 30), (26, 1, 9)], ids=str)
@pytest.mark.parametrize("order", [3, 5])
def test_array_functions_in_float64(cuda_tensors, shape, order, mode):
    source = batch(shape, dtype=torch.float64)[0][0, 0].detach().requires_grad_()
    points = torch.rand(len(shape), 500, dtype=torch.float64) * 60 - 15
    if mode == "constant":
        points = points.abs() % (torch.tensor(shape)[:, None] - 1 + 1e-9) * (min(shape) > 1)
    given = source, points.requires_grad_()
    on_both(cuda_tensors, gh.map_coordinates, given, 1e-11, order=order, mode=mode)


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("padding_mode", ["zeros", "reflection"])
@pytest.mark.parametrize(("channels", "megabytes"), [(6, 4), (2, 0.5), (6, 0.5)])
@pytest.mark.sanitize
def test_jets_that_do_not_fit_go_by_channel_and_slab(
    emulated, cuda_tensors, monkeypatch, request, channels, megabytes, padding_mode, deterministic
):
    monkeypatch.setenv("GPUHERMITE_GPU_BYTES", str(int(megabytes * 2**20)))
    torch.use_deterministic_algorithms(deterministic)
    request.addfinalizer(lambda: torch.use_deterministic_algorithms(False))
    given = batch((20, 12, 14), channels)
    theta = (torch.eye(3, 4) + 0.2 * torch.rand(2, 3, 4)).requires_grad_()
    for _ in range(2):
        on_both(cuda_tensors, gh.torch.grid_sample, given, padding_mode=padding_mode)
    on_both(cuda_tensors, gh.torch.affine_sample, (given[0], theta), padding_mode=padding_mode)
    assert "push_by_taps" not in launched(emulated)
    assert launched(emulated).count("push_to_jets") > 3


def test_too_little_memory_makes_smaller_parts(emulated, cupy, rng):
    values, points = rng.random((4, 30, 20, 20), np.float32), rng.uniform(0, 19, (3, 30, 20, 20))
    given = cupy.asarray(values), cupy.asarray(points)
    pool = cupy.get_default_memory_pool()
    gc.collect()  # or what earlier tests have left would make room
    # The result takes 384,000 bytes on its way, and one whole channel's jets alone 437,000.
    pool.set_limit(pool.used_bytes() + 750_000)
    result = gh.splat(*given, (30, 20, 20), channel_axis=0).get()
    np.testing.assert_allclose(
        result, gh.splat(values, points, (30, 20, 20), channel_axis=0), atol=1e-4
    )
    assert launched(emulated).count("push_to_jets") > 4


def test_second_derivatives_and_holes_with_kept_slopes(cuda_tensors):
    def curvature(source, grid):
        loss = gh.torch.grid_sample(source, grid).square().sum()
        return torch.autograd.grad(loss, grid, create_graph=True)[0]

    on_both(cuda_tensors, curvature, batch((14, 12), dtype=torch.float64), 1e-10)
    source, grid = batch((14, 12))
    holed = source.detach().clone()
    holed[0, 0, 6, 5] = torch.nan
    grid.detach()[0, :3] = (2 * torch.tensor([4.0, 6]) + 1) / torch.tensor([12, 14]) - 1
    with cuda_tensors:
        result = gh.torch.grid_sample(cuda_tensors.tensor(holed), cuda_tensors.tensor(grid))
    assert_close(result[0, 0, 3:], gh.torch.grid_sample(holed, grid)[0, 0, 3:], equal_nan=True)


def test_a_compiled_step(emulated, cuda_tensors):
    given = batch((9, 12, 17))
    expected = step(gh.torch.grid_sample, *given)
    cuda_tensors.takes_all = True
    torch.compiler.reset()
    found = step(torch.compile(gh.torch.grid_sample, backend="aot_eager", fullgraph=True), *given)
    assert_close(found, expected, atol=1e-3, rtol=0)
    assert launched(emulated) == STEP


def test_a_matrix_goes_to_the_gpu_without_a_wait(cuda_tensors, monkeypatch):
    source, blocking, move = cuda_tensors.tensor(batch((9, 12))[0][0, 0]), [], torch.Tensor.to

    def watched(tensor, where, **settings):
        if isinstance(where, torch.device):
            blocking.append(not settings.get("non_blocking"))
        return move(tensor, where, **settings)

    monkeypatch.setattr(torch.Tensor, "to", watched)
    with cuda_tensors:
        gh.rotate(source, 20, clip=True)
    assert blocking and not any(blocking)


def test_the_cpu_serves_a_cuda_tensor_without_cupy(cuda_tensors, monkeypatch, rng):
    data = rng.random((2, 8, 9))
    tensor, output = map(cuda_tensors.tensor, data)
    monkeypatch.setitem(sys.modules, "cupy", None)
    np.testing.assert_allclose(gh.shift(tensor, 0.3, device="cpu"), gh.shift(data[0], 0.3))
    gh.shift(tensor, 0.3, output, device="cpu")
    np.testing.assert_allclose(output, gh.shift(data[0], 0.3))
