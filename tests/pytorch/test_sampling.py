"""`grid_sample` and `affine_sample`, against PyTorch's own and against the oracle."""

import itertools
from functools import partial

import numpy as np
import pytest
from support import oracle

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
F, assert_close = torch.nn.functional, torch.testing.assert_close
PADDINGS = list(itertools.product(["zeros", "border", "reflection"], [False, True]))


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def job(ndim, dtype=torch.float64, samples=2, channels=2):
    """An input, a grid that reaches well beyond it, and matrices."""
    data = torch.randn(samples, channels, *(5, 6, 7)[-ndim:], dtype=dtype)
    grid = torch.rand(samples, *(3, 4, 5)[-ndim:], ndim, dtype=dtype) * 7 - 3.5
    grid[:, ::2] /= 3
    theta = torch.eye(ndim, ndim + 1, dtype=dtype) + 0.3 * torch.randn(samples, ndim, ndim + 1)
    return data, grid, theta


def with_gradients(function, *tensors):
    leaves = [tensor.clone().requires_grad_() for tensor in tensors]
    result = function(*leaves)
    weights = torch.linspace(-1, 2, result.numel(), dtype=result.dtype).sin().reshape(result.shape)
    return result, *torch.autograd.grad(result, leaves, weights)


def their_affine(data, theta, size, align_corners, **options):
    grid = F.affine_grid(theta, size, align_corners)
    return F.grid_sample(data, grid, align_corners=align_corners, **options)


@pytest.mark.parametrize(
    ("mode", "ndim"),
    [("nearest", 2), ("nearest", 3), ("bilinear", 2), ("bilinear", 3), ("bicubic", 2)],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_pytorchs_values_and_gradients(kernels, mode, ndim, dtype):
    data, grid, theta = job(ndim, dtype, channels=9)
    close = {"rtol": 0, "atol": 3e-4 if dtype == torch.float32 else 1e-11}
    size = (2, 9, *(1, 6, 4)[:ndim])
    for padding, corners in PADDINGS:
        options = {"mode": mode, "padding_mode": padding, "align_corners": corners}
        ours, theirs = (partial(module.grid_sample, **options) for module in (gh.torch, F))
        assert_close(with_gradients(ours, data, grid), with_gradients(theirs, data, grid), **close)
        ours, theirs = (
            partial(f, size=size, **options) for f in (gh.torch.affine_sample, their_affine)
        )
        if not corners:  # with them, PyTorch warns of an axis of one element
            assert_close(
                with_gradients(ours, data, theta), with_gradients(theirs, data, theta), **close
            )
        ours, theirs = (
            partial(f, size=data.shape, **options) for f in (gh.torch.affine_sample, their_affine)
        )
        assert_close(
            with_gradients(ours, data, theta), with_gradients(theirs, data, theta), **close
        )


@pytest.mark.parametrize("mode", ["nearest", "bilinear"])
def test_ties_and_corners_fall_as_pytorchs(kernels, mode):
    """Positions on nodes, halfway between them and on the edges, all exact in binary."""
    for padding, corners in PADDINGS:
        data = torch.randn(1, 1, *(5 if corners else 4,) * 3, dtype=torch.float64)
        grid = torch.randint(-4, 5, (1, 6, 6, 6, 3)).double() / 4
        options = {"mode": mode, "padding_mode": padding, "align_corners": corners}
        ours, theirs = (partial(module.grid_sample, **options) for module in (gh.torch, F))
        assert_close(with_gradients(ours, data, grid), with_gradients(theirs, data, grid))


def test_bicubic_in_three_dimensions_is_pytorchs_along_each_axis(kernels):
    data, grid, _ = job(3, samples=1, channels=1)
    for padding, corners in PADDINGS:
        options = {"mode": "bicubic", "padding_mode": padding, "align_corners": corners}
        points = grid.reshape(1, -1, 1, 3)
        columns = F.grid_sample(data[0], points[..., :2], **options).permute(2, 0, 1, 3)
        depths = F.pad(points[0, :, None, :, 2:], (1, 0))
        expected = F.grid_sample(columns.expand(-1, -1, -1, 5), depths, **options)
        assert_close(gh.torch.grid_sample(data, grid, **options).ravel(), expected.ravel())


@pytest.mark.parametrize("ndim", [2, 3])
def test_hermite_is_order_three(kernels, ndim):
    data, grid, _ = job(ndim)
    lengths = np.reshape(data.shape[2:], (-1,) + (1,) * ndim)
    points = ((np.moveaxis(grid[1].numpy(), -1, 0)[::-1] + 1) * lengths - 1) / 2
    for padding, mode in (
        ("zeros", "grid-constant"),
        ("border", "nearest"),
        ("reflection", "reflect"),
    ):
        expected = oracle.map_coordinates(data[1, 1].numpy(), points, mode=mode)
        assert_close(gh.torch.grid_sample(data, grid, padding_mode=padding)[1, 1].numpy(), expected)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("mode", "padding", "derivatives"),
    [
        ("hermite", "zeros", "optimal"),
        ("hermite", "reflection", "optimal"),
        ("hermite", "border", "spline"),
        ("bilinear", "reflection", "optimal"),
    ],
)
def test_first_and_second_derivatives(kernels, ndim, mode, padding, derivatives):
    data, grid, theta = (tensor.requires_grad_() for tensor in job(ndim))
    options = {"mode": mode, "padding_mode": padding, "derivatives": derivatives}
    for function, positions in ((gh.torch.grid_sample, grid), (gh.torch.affine_sample, theta)):
        call = partial(function, **options)
        assert torch.autograd.gradcheck(
            call, (data, positions), fast_mode=True, eps=1e-7, nondet_tol=1e-12
        )
        assert torch.autograd.gradgradcheck(
            call, (data, positions), fast_mode=True, eps=1e-7, nondet_tol=1e-12
        )


@pytest.mark.parametrize("shape", [(300, 280), (70, 66, 75)], ids=str)
@pytest.mark.sanitize
def test_large_samples_against_float64_differences(kernels, shape):
    ndim = len(shape)
    data = torch.randn(1, 1, *(shape if kernels == "cpu" else [n // 3 for n in shape]))
    data[..., : data.shape[-1] // 2] = 1  # for uniform bricks
    theta = torch.eye(ndim, ndim + 1)[None] + 0.1 * torch.randn(1, ndim, ndim + 1)
    by_matrix = with_gradients(gh.torch.affine_sample, data, theta)
    by_grid = with_gradients(
        lambda x, m: gh.torch.grid_sample(x, F.affine_grid(m, x.shape, False)), data, theta
    )
    for ours, other in zip(by_matrix, by_grid, strict=True):
        assert_close(ours, other, rtol=0, atol=1e-3 * other.abs().max().item())
    change = torch.randn_like(theta).double()
    ahead, behind = (
        with_gradients(gh.torch.affine_sample, data.double(), theta + step * change)
        for step in (1e-7, -1e-7)
    )
    weights = torch.linspace(-1, 2, data.numel(), dtype=torch.float64).sin().reshape(data.shape)
    difference = ((ahead[0] - behind[0]) * weights).sum().item() / 2e-7
    assert (by_matrix[2] * change).sum().item() == pytest.approx(difference, rel=2e-3)


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int64, torch.bool, torch.float32], ids=str)
def test_labels_take_the_largest_linear_weight(kernels, dtype):
    _, grid, theta = job(3)
    labels = torch.randint(0, 3, (2, 1, 5, 6, 7)).to(dtype)
    hot = F.one_hot(labels[:, 0].long()).movedim(-1, 1).double()
    options = {"padding_mode": "border", "align_corners": False}
    expected = F.grid_sample(hot, grid, **options).argmax(1, keepdim=True).to(dtype)
    assert_close(gh.torch.grid_sample(labels, grid, labels=True, **options), expected)
    expected = their_affine(hot, theta, hot.shape, **options).argmax(1, keepdim=True).to(dtype)
    assert_close(gh.torch.affine_sample(labels, theta, labels=True, **options), expected)


@pytest.mark.parametrize("mode", ["hermite", "bilinear", "nearest"])
@pytest.mark.sanitize
def test_wild_grid_entries_spoil_nothing_else(kernels, mode):
    data, grid, _ = job(2, torch.float32)
    wild = grid.clone()
    wild[0, 0, :, 0] = torch.tensor([np.nan, np.inf, -np.inf, 1e30, -3e9])
    for padding, corners in PADDINGS:
        sample = partial(
            gh.torch.grid_sample, mode=mode, padding_mode=padding, align_corners=corners
        )
        clean, spoilt = with_gradients(sample, data, grid), with_gradients(sample, data, wild)
        assert all(tensor.isfinite().all() for tensor in spoilt)
        assert_close(spoilt[0][:, :, 1:], clean[0][:, :, 1:])
        assert_close(spoilt[2][:, 1:], clean[2][:, 1:])
        assert not spoilt[2][0, 0, 0].any()


def test_empty_batches_and_grids():
    for data, grid in (
        ((0, 2, 3, 3), (0, 4, 4, 2)),
        ((1, 0, 3, 3), (1, 4, 4, 2)),
        ((1, 2, 3, 3), (1, 0, 4, 2)),
    ):
        tensors = torch.zeros(data), torch.zeros(grid)
        ours, theirs = (partial(m.grid_sample, align_corners=False) for m in (gh.torch, F))
        assert_close(with_gradients(ours, *tensors)[:2], with_gradients(theirs, *tensors)[:2])


@pytest.mark.parametrize(
    "change",
    [
        lambda x, g: (x[0], g, {}),
        lambda x, g: (x, g[:1], {}),
        lambda x, g: (x, g[..., :1], {}),
        lambda x, g: (x[:, :, :0], g, {}),
        lambda x, g: (x, g.float(), {}),
        lambda x, g: (x.long(), g, {}),
        lambda x, g: (x, g.to("meta"), {}),
        lambda x, g: (x.numpy(), g, {}),
        lambda x, g: (x, g, {"mode": "cubic"}),
        lambda x, g: (x, g, {"padding_mode": "wrap"}),
    ],
)
def test_pytorchs_kinds_of_error(change):
    data, grid, options = change(*job(2)[:2])
    with pytest.raises((RuntimeError, ValueError, TypeError)) as theirs:
        F.grid_sample(data, grid, align_corners=False, **options)
    with pytest.raises(theirs.type, match=r"input|grid|mode"):
        gh.torch.grid_sample(data, grid, **options)


def test_other_errors():
    data, grid, theta = job(2)
    for call, kind, named in (
        (lambda: gh.torch.affine_sample(data, theta[:, :1]), ValueError, "theta"),
        (lambda: gh.torch.affine_sample(data, theta, (2, 2, 0, 3)), ValueError, "size"),
        (lambda: gh.torch.affine_sample(data, theta[:1]), RuntimeError, "batch size"),
        (
            lambda: gh.torch.grid_sample(data, grid.requires_grad_(), derivatives="monotone"),
            ValueError,
            "monotone",
        ),
    ):
        with pytest.raises(kind, match=named):
            call()
