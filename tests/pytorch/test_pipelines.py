"""interpolate, warp, the samplers' further options, and export to PyTorch's own operators."""

import io

import numpy as np
import pytest
from support.data import optional_package

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
F, close = torch.nn.functional, torch.testing.assert_close
PADDINGS = ["zeros", "border", "reflection"]
GRIDS = [
    {"size": (13, 6)},
    {"size": 1, "align_corners": True},
    {"scale_factor": (1.7, 0.6)},
    {"scale_factor": 1.7, "recompute_scale_factor": True},
    {"scale_factor": 1.7, "align_corners": True},
]


def random(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def as_module(function):
    return type("Model", (torch.nn.Module,), {"forward": lambda _, x, y: function(x, y)})().eval()


@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_interpolate_has_pytorchs_grid_and_kernel(kernels, grid):
    """A volume of one slice takes our way, and its image takes PyTorch's."""
    image, deep = random(2, 3, 9, 11), dict(grid)
    for name in grid.keys() & {"size", "scale_factor"}:
        deep[name] = (1, *np.broadcast_to(grid[name], 2).tolist())
    expected = F.interpolate(image, mode="bicubic", **grid)
    assert torch.equal(gh.torch.interpolate(image, mode="bicubic", **grid), expected)
    for given in (image, image.clone().requires_grad_()):
        close(gh.torch.interpolate(given[:, :, None], mode="bicubic", **deep)[:, :, 0], expected)


@pytest.mark.parametrize(("flat", "deep"), [("bilinear", "trilinear"), ("bicubic", "bicubic")])
def test_antialiasing_in_3d_is_pytorchs_away_from_the_edge(flat, deep):
    image = random(1, 2, 40, 50)
    found = gh.torch.interpolate(image[:, :, None], (1, 15, 21), mode=deep, antialias=True)
    expected = F.interpolate(image, (15, 21), mode=flat, antialias=True)
    close(found[:, :, 0, 2:-2, 2:-2], expected[..., 2:-2, 2:-2])


@pytest.mark.parametrize("shape", [(7,), (6, 7), (4, 5, 6)])
@pytest.mark.parametrize("keywords", [{}, {"antialias": True}, {"clip": True}], ids=str)
def test_interpolate_is_resize_with_gradients(kernels, shape, keywords):
    data, new = random(2, 2, *shape).requires_grad_(), (9, 3, 4)[-len(shape) :]
    expected = gh.resize(
        data.detach().numpy(),
        new,
        mode="nearest",
        channel_axis=(0, 1),
        **{"antialias": False} | keywords,
    )
    close(gh.torch.interpolate(data, new, **keywords), torch.from_numpy(expected))
    assert torch.autograd.gradcheck(
        lambda x: gh.torch.interpolate(x, new, **keywords), data, fast_mode=True, nondet_tol=1e-12
    )


@pytest.mark.parametrize("mode", ["nearest", "nearest-exact"])
@pytest.mark.parametrize("grid", [GRIDS[0], *GRIDS[2:4], {"scale_factor": (1.03, 2.04)}], ids=str)
def test_nearest_labels_are_those_that_pytorch_takes(mode, grid):
    labels = (random(2, 1, 9, 11) * 5).long()
    found = gh.torch.interpolate(labels + 2**60, mode=mode, labels=True, **grid)
    assert torch.equal(found - 2**60, F.interpolate(labels.float(), mode=mode, **grid).long())


def test_labels_have_the_largest_linear_weight():
    labels = (random(2, 1, 9, 11) > 0).long() * 7
    weights = F.interpolate(labels.double() / 7, (20, 17), mode="bilinear")
    is_clear = (weights - 0.5).abs() > 1e-6
    found = gh.torch.interpolate(labels, (20, 17), labels=True)
    assert torch.equal(found[is_clear], (weights[is_clear] > 0.5) * 7)


@pytest.mark.parametrize("shape", [(6, 7), (4, 5, 6)])
@pytest.mark.parametrize("padding", PADDINGS)
@pytest.mark.parametrize("mode", ["nearest", "bilinear", "hermite"])
def test_warp_is_voxelmorphs_transformer(kernels, shape, padding, mode):
    data = random(2, 3, *shape).requires_grad_()
    field = (2 * random(2, len(shape), *shape, seed=1)).requires_grad_()
    points = (field + torch.from_numpy(np.indices(shape))).movedim(1, -1)
    grid = (2 * points / (torch.tensor(shape) - 1) - 1).flip(-1)
    sample = gh.torch.grid_sample if mode == "hermite" else F.grid_sample
    found, expected = (
        gh.torch.warp(data, field, mode, padding),
        sample(data, grid, mode, padding, True),
    )
    close(found, expected)
    close(*(torch.autograd.grad(y.square().sum(), (data, field)) for y in (found, expected)))


@pytest.mark.parametrize("mode", ["nearest", "bilinear", "bicubic", "hermite"])
@pytest.mark.parametrize("padding", ["zeros", "circular"])
def test_cval_and_circular_are_a_padded_input(kernels, mode, padding):
    data = random(2, 2, 20, 22).requires_grad_()
    grid = random(2, 5, 6, 2, seed=1).clamp(-1.6, 1.6).requires_grad_()
    pads = (22, 22, 20, 20)
    padded = F.pad(data, pads, "circular") if padding == "circular" else F.pad(data, pads, value=3)
    sample = gh.torch.grid_sample if mode == "hermite" else F.grid_sample
    grid_of_padded = (grid + 1e-9) / 3  # off the ties that clamping made
    expected = sample(padded, grid_of_padded, mode, align_corners=False)
    found = gh.torch.grid_sample(data, grid + 1e-9, mode, padding, cval=3)
    close(found, expected)
    close(*(torch.autograd.grad(y.square().sum(), (data, grid)) for y in (found, expected)))


def test_affine_sample_antialiases_each_sample_by_its_own_matrix(kernels):
    data = random(2, 2, 24, 30)
    theta = torch.tensor([[[1.0, 0, 0], [0, 1, 0]], [[0.2, 0.1, 0], [0, 0.2, 0.1]]]).double()
    keywords = {"size": (2, 2, 8, 10), "padding_mode": "border"}
    found = gh.torch.affine_sample(data, theta, antialias=True, **keywords)
    close(found[0], gh.resize(data[0], (8, 10), mode="nearest", channel_axis=0))
    close(found[1], gh.torch.affine_sample(data, theta, **keywords)[1])


def test_antialiased_gradients():
    data = random(1, 1, 24, 24).requires_grad_()
    theta = torch.tensor([[[0.8, 0.3], [-0.3, 0.9]]]).double()

    def sample(image, offset):
        matrix = torch.cat([theta, offset], dim=2)
        return gh.torch.affine_sample(image, matrix, (1, 1, 6, 6), antialias=True, cval=1)

    assert torch.autograd.gradcheck(
        sample, (data, (random(1, 2, 1) / 9).requires_grad_()), fast_mode=True
    )


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_half_input_takes_a_float32_grid(dtype):
    data, grid = random(1, 2, 9, 700).to(dtype), random(1, 4, 5, 2).float().requires_grad_()
    found = gh.torch.grid_sample(data, grid)
    assert torch.equal(found, gh.torch.grid_sample(data.float(), grid).to(dtype))
    assert torch.autograd.grad(found.sum(), grid)[0].dtype == torch.float32


def test_labels_take_a_grid_that_requires_grad():
    labels, grid = (random(1, 1, 6, 7) > 0).double(), random(1, 4, 5, 2).requires_grad_()
    expected = gh.torch.grid_sample(labels, grid.detach(), labels=True)
    assert torch.equal(gh.torch.grid_sample(labels.long(), grid, labels=True), expected.long())
    found = gh.torch.grid_sample(labels, grid, labels=True)
    assert torch.equal(found, expected)
    assert torch.equal(torch.autograd.grad(found.sum(), grid)[0], torch.zeros_like(grid))


def with_pytorchs_modes(image, field):
    image = gh.torch.warp(image, field, "bilinear", "reflection")
    image = gh.torch.warp(image, field, "bilinear")
    image = gh.torch.grid_sample(image, field.movedim(1, -1) / 2, "bicubic", "border")
    image = gh.torch.affine_sample(image, field[:, :, 0, :3], mode="nearest")
    return gh.torch.interpolate(image, scale_factor=2, mode="bilinear")


def with_our_modes(image, field):
    image = gh.torch.warp(image, field, padding_mode="circular")
    image = gh.torch.grid_sample(image, field.movedim(1, -1) / 2, "bilinear", cval=2.0)
    return gh.torch.interpolate(image, scale_factor=1.5, clip=True)


def with_antialiasing(image, field):
    image = gh.torch.affine_sample(image, 3 * field[:, :, 0, :3], antialias=True)
    return gh.torch.interpolate(image, [4, 3], antialias=True)


def test_pytorchs_modes_export_to_onnx():
    runtime = optional_package("onnxruntime")
    optional_package("onnxscript")
    examples, others = ([random(2, 2, 8, 9, seed=s + i).float() for i in (0, 1)] for s in (0, 2))
    program = torch.export.export(as_module(with_pytorchs_modes), tuple(examples))
    assert "ops.gpuhermite" not in program.graph_module.code
    model = torch.onnx.export(program, opset_version=20, verbose=False).model_proto
    session = runtime.InferenceSession(model.SerializeToString())
    names = [each.name for each in session.get_inputs()]
    (found,) = session.run(None, {n: x.numpy() for n, x in zip(names, others, strict=True)})
    close(torch.from_numpy(found), with_pytorchs_modes(*others), atol=1e-4, rtol=0)


@pytest.mark.parametrize("function", [with_pytorchs_modes, with_our_modes, with_antialiasing])
@pytest.mark.parametrize("way", ["export", "trace", "script", "compile"])
def test_programs_give_the_eager_result(function, way):
    examples, others = ([random(2, 2, 8, 9, seed=s + i) for i in (0, 1)] for s in (0, 2))
    if way == "export":
        saved = io.BytesIO()
        torch.export.save(torch.export.export(as_module(function), tuple(examples)), saved)
        program = torch.export.load(saved).module()
    elif way == "trace":
        program = torch.jit.trace(function, examples)
    elif way == "script":
        program = torch.jit.script(function)
    else:
        is_whole = function is not with_antialiasing
        program = torch.compile(function, backend="aot_eager", fullgraph=is_whole)
    leaves = [each.requires_grad_() for each in others]
    found, expected = program(*leaves), function(*leaves)
    close(found, expected)
    close(*(torch.autograd.grad(y.square().sum(), leaves) for y in (found, expected)))


def test_compiled_calls_may_change_their_numbers():
    def function(image, field, cval, size):
        return gh.torch.interpolate(gh.torch.warp(image, field, cval=cval), size)

    compiled = torch.compile(function, backend="aot_eager", fullgraph=True)
    for number in range(1, 4):
        arguments = random(2, 2, 4 + number, 9), random(2, 2, 8, 6 + number), number / 2, 5 * number
        close(compiled(*arguments), function(*arguments))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: gh.torch.interpolate(x), "size or scale_factor"),
        (lambda x: gh.torch.interpolate(x, (3, 3, 3)), "size"),
        (lambda x: gh.torch.interpolate(x, 2.5), "size"),
        (lambda x: gh.torch.interpolate(x, scale_factor=0.01), "scale_factor"),
        (lambda x: gh.torch.interpolate(x, scale_factor=-1), "scale_factor"),
        (lambda x: gh.torch.interpolate(x, 3, mode="cubic"), "mode"),
        (lambda x: gh.torch.interpolate(x, 3, mode="area", labels=True), "mode"),
        (lambda x: gh.torch.interpolate(x[0, 0], 3), "input"),
        (lambda x: gh.torch.interpolate(x.long(), 3), "labels=True"),
        (lambda x: gh.torch.warp(x, x.movedim(1, -1)), "displacement"),
        (lambda x: gh.torch.warp(x, x.float()), "displacement"),
        (lambda x: gh.torch.warp(x, x, cval="a"), "cval"),
        (lambda x: gh.torch.warp(x.byte(), x, labels=True, cval=-1), "cval=-1"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
        call(random(1, 2, 5, 6))


@pytest.mark.parametrize("mode", ["nearest", "mirror", "grid-wrap", "grid-constant", "constant"])
@pytest.mark.parametrize("scales", [(0.45, 0.6), (-0.7, 1.9)])
def test_large_jobs_along_the_axes_have_the_gradients_of_any_other(kernels, mode, scales):
    """These go through tables, and their coordinates do not."""
    data, weights = random(2, 70, 90).requires_grad_(), random(2, 150, 130, seed=1)
    offsets, keywords = (-3.2, 1.3), {"mode": mode, "cval": 1.0, "channel_axis": 0}
    points = (np.indices((150, 130)).T * scales + offsets).T
    found = gh.affine_transform(data, scales, offsets, (150, 130), **keywords)
    expected = gh.map_coordinates(data, points, **keywords)
    close(found, expected)
    close(*(torch.autograd.grad((y * weights).sum(), data) for y in (found, expected)))


def test_channels_stay_last():
    data = random(2, 3, 5, 6).contiguous(memory_format=torch.channels_last)
    assert gh.torch.interpolate(data, 9).is_contiguous(memory_format=torch.channels_last)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
def test_a_trace_takes_a_size_from_another_tensor():
    def function(image, other):
        moved = gh.torch.affine_sample(image, other[:, 0, :2, :3], other.shape)
        return moved + gh.torch.interpolate(image, other.shape[2:])

    arguments = random(1, 1, 4, 5), random(1, 1, 8, 7)
    close(torch.jit.trace(function, arguments)(*arguments), function(*arguments))


@pytest.mark.parametrize("padding", PADDINGS)
def test_an_exported_nearest_warp_rounds_halves_alike(padding):
    model = as_module(lambda image, field: gh.torch.warp(image, field, "nearest", padding))
    arguments = random(1, 1, 10, 12), (4 * random(1, 2, 10, 12, seed=1)).round() / 2
    assert torch.equal(
        torch.export.export(model, arguments).module()(*arguments), model(*arguments)
    )
