"""The operators among PyTorch's compilers, transforms, types and threads."""

import sys
from collections import Counter

import pytest

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
F, assert_close = torch.nn.functional, torch.testing.assert_close


@pytest.fixture
def tensors():
    torch.manual_seed(0)
    theta = torch.eye(2, 3) + 0.2 * torch.randn(3, 2, 3)
    data = torch.randn(3, 2, 9, 11)
    return [t.requires_grad_() for t in (data, F.affine_grid(theta, data.shape, False), theta)]


def loss(data, grid, theta):
    turned = gh.torch.affine_sample(data, theta, padding_mode="reflection")
    return gh.torch.grid_sample(turned, grid).square().sum()


def test_opcheck(tensors):
    from gpuhermite._execution.autograd import operators, settings

    data, grid, theta = tensors
    for positions, units in (
        (grid, "edges"),
        (theta.detach().double().requires_grad_(), "matrices"),
    ):
        rest = settings.Settings(3, "optimal", "reflect", units).encoded(), [0, 0]
        torch.library.opcheck(operators.pull, (data, positions, [9, 11], *rest))
        torch.library.opcheck(operators.push, (data, positions, [5, 4], *rest))
        torch.library.opcheck(operators.slope, (data, positions, data.detach() * 2, *rest))


@pytest.mark.parametrize("dynamic", [False, True])
def test_compiling_the_whole_graph(tensors, dynamic):
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager", dynamic=dynamic)
    results = [
        (value := f(*tensors), *torch.autograd.grad(value, tensors)) for f in (compiled, loss)
    ]
    assert_close(*results)


def test_vmap_and_functional_gradients(tensors):
    data, grid, theta = (tensor.detach() for tensor in tensors)
    stack = torch.stack([data, 2 * data + 1], dim=2)
    mapped = torch.vmap(gh.torch.grid_sample, (2, None))(stack, grid)
    assert_close(mapped[1], gh.torch.grid_sample(2 * data + 1, grid))
    each = torch.vmap(torch.func.grad(loss, (0, 1, 2)))(
        data[:, None], grid[:, None], theta[:, None]
    )
    assert_close([part[:, 0] for part in each], list(torch.autograd.grad(loss(*tensors), tensors)))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_narrow_floats_and_autocast(tensors, dtype):
    data, grid, _ = (tensor.detach().to(dtype).requires_grad_() for tensor in tensors)
    expected = gh.torch.grid_sample(data.float(), grid.float())
    result = gh.torch.grid_sample(data, grid)
    assert_close(result, expected.to(dtype))
    assert_close(
        torch.autograd.grad(result.sum(), (data, grid)),
        torch.autograd.grad(expected.sum(), (data, grid)),
    )
    with torch.autocast("cpu", dtype):
        result = gh.torch.grid_sample(data, grid.float())
        assert result.dtype == F.grid_sample(data, grid.float(), align_corners=False).dtype
    assert_close(result, expected)


def test_any_memory_layout(kernels, tensors):
    data, grid, theta = tensors
    last = data.contiguous(memory_format=torch.channels_last)
    planar = grid.permute(0, 3, 1, 2).contiguous().permute(0, 2, 3, 1)
    results = [
        torch.autograd.grad(loss(*given, theta), tensors)
        for given in ((last, planar), (data, grid))
    ]
    assert_close(*results, rtol=1e-4, atol=1e-3)
    assert_close(
        gh.torch.grid_sample(data, grid[:1].expand(3, -1, -1, -1))[2:],
        gh.torch.grid_sample(data[2:], grid[:1]),
    )


def test_only_what_is_asked_for_is_computed_or_saved(tensors):
    data, grid, _ = tensors
    for given, wanted, saved_sizes in (
        ((data, grid.detach()), ["push"], [grid.numel()]),
        ((data.detach().double(), grid.double()), ["slope"], [data.numel(), grid.numel()]),
        # Here the forward pass finds the slopes, as many as the grid's entries for each channel.
        ((data.detach(), grid), [], [data.numel(), grid.numel(), grid.numel() * data.shape[1]]),
    ):
        saved = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t, saved=saved: saved.append(t.numel()) or t, lambda t: t
        ):
            result = gh.torch.grid_sample(*given)
        with torch.profiler.profile() as profile:
            result.sum().backward()
        assert saved == saved_sizes
        assert {e.name for e in profile.events() if e.name.startswith("gpuhermite::")} == {
            f"gpuhermite::{name}" for name in wanted
        }


def step(samples, shape=(9, 11)):
    torch.manual_seed(0)
    data = torch.randn(samples, 2, *shape, requires_grad=True)
    ndim = len(shape)
    theta = (
        torch.eye(ndim, ndim + 1) + 0.1 * torch.randn(samples, ndim, ndim + 1)
    ).requires_grad_()
    grid = F.affine_grid(theta.detach(), data.shape, False).requires_grad_()
    return lambda: torch.autograd.grad(loss(data, grid, theta), (data, grid, theta))


def test_python_calls_do_not_grow_with_the_batch():
    def count(call):
        calls = Counter()
        call()
        sys.setprofile(
            lambda frame, event, _: calls.update(["gpuhermite" in frame.f_code.co_filename])
        )
        try:
            call()
        finally:
            sys.setprofile(None)
        return calls[True]

    assert count(step(2)) == count(step(50)) > 0


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
def test_launches_do_not_grow_with_the_batch(kernels, emulated):
    counts = []
    for samples in (2, 20):
        emulated.work.clear()
        step(samples)()
        counts.append(len(emulated.launches))
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize(("samples", "shape"), [(1, (90, 80, 70)), (9, (200, 150))], ids=str)
def test_threads_change_no_bit(samples, shape):
    before, results = torch.get_num_threads(), []
    call = step(samples, shape)
    try:
        for threads in (1, 2, 5):
            torch.set_num_threads(threads)
            results.append(call())
    finally:
        torch.set_num_threads(before)
    assert_close(results[1:], results[:1] * 2, rtol=0, atol=0)


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
def test_deterministic_sums_do_not_depend_on_the_order_of_the_points(kernels):
    torch.manual_seed(0)
    data, grid = torch.zeros(1, 1, 6, 6, requires_grad=True), torch.rand(1, 40, 40, 2) * 2 - 1
    weights = torch.randn(1, 1, 40, 40)

    def both_ways():
        pairs = (grid, weights), (grid.flip(1), weights.flip(2))
        return [torch.autograd.grad(gh.torch.grid_sample(data, g), data, w)[0] for g, w in pairs]

    plain = both_ways()
    torch.use_deterministic_algorithms(True)
    try:
        exact = both_ways()
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(*exact) and not torch.equal(*plain)
    assert_close(exact[0], plain[0], rtol=0, atol=1e-4)
