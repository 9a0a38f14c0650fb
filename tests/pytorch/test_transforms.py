"""Under each of PyTorch's transforms, a function gives the eager result or says that it cannot."""

import io
import math

import numpy as np
import pytest

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
func, forward_ad, assert_close = torch.func, torch.autograd.forward_ad, torch.testing.assert_close
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*deprecated")


def wave(*shape):
    return torch.arange(math.prod(shape), dtype=torch.float64).pow(1.5).add(1).sin().reshape(shape)


def grid(p):
    return 0.9 * wave(1, 3, 2, 2) + 0.1 * p.reshape(2, 2).sum(0) + 0.05 * p[:2].square()


def theta(p):
    return torch.eye(2, 3, dtype=p.dtype) + 0.1 * torch.cat([p, p[:2] ** 2]).reshape(1, 2, 3)


def points(p):
    return 2 + 1.7 * wave(2, 5, 6) + p[:2, None, None]


# Each takes an image of 5 x 6 and four numbers, and has derivatives by both.
CALLS = {
    "grid_sample": lambda x, p: gh.torch.grid_sample(x[None, None], grid(p)),
    "grid_sample, clip": lambda x, p: gh.torch.grid_sample(x[None, None], grid(p), clip=True),
    "affine_sample": lambda x, p: gh.torch.affine_sample(x[None, None], theta(p), None, "bicubic"),
    "map_coordinates": lambda x, p: gh.map_coordinates(x, points(p), mode="grid-constant", cval=2),
    "shift, clip": lambda x, p: gh.shift(x, [p[0], p[1]], mode="nearest", clip=True),
    "rotate": lambda x, p: gh.rotate(x, 30 * p[0], reshape=False, order=5, mode="mirror"),
    "resize": lambda x, p: gh.resize(x * p[0].exp(), (3, 7)),
    "resize, clip": lambda x, p: gh.resize(x * p[0].exp(), (4, 4), clip=True),
    "antialias": lambda x, p: gh.affine_transform(
        x, np.array([[1.5, 0.4], [0.2, 1.0]]), p[:2], (3, 4), antialias=True
    ),
    "ndimage": lambda x, p: gh.ndimage.shift(x, p[:2], mode="reflect"),
    "splat": lambda x, p: gh.splat(x, points(p), (4, 5)),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.fixture
def given():
    return wave(5, 6), torch.tensor([0.31, -0.22, 0.13, 0.44], dtype=torch.float64)


def loss_of(call):
    return lambda *arguments: call(*arguments).square().sum()


def gradients(loss, *arguments):
    leaves = [argument.detach().requires_grad_() for argument in arguments]
    return torch.autograd.grad(loss(*leaves), leaves)


@each_call
def test_first_derivatives(call, given):
    expected = torch.autograd.functional.jacobian(call, given)
    assert all(part.abs().max() > 0.01 for part in expected)
    assert_close(func.jacrev(call, (0, 1))(*given), expected)
    assert_close(func.jacfwd(call, (0, 1))(*given), expected)
    assert_close(func.grad(loss_of(call), (0, 1))(*given), gradients(loss_of(call), *given))
    tangents = wave(5, 6).flip(0), wave(4)
    moved = torch.tensordot(expected[0], tangents[0]) + expected[1] @ tangents[1]
    assert_close(func.jvp(call, given, tangents), (call(*given), moved))
    with forward_ad.dual_level():
        result = call(*map(forward_ad.make_dual, given, tangents))
        assert_close(forward_ad.unpack_dual(result).tangent, moved)


@each_call
def test_second_derivatives(call, given):
    def loss(p):
        return loss_of(call)(given[0] * (1 + p[3] * wave(6)), p)

    p = given[1]
    expected = torch.autograd.functional.hessian(loss, p)
    for outer in (func.jacfwd, func.jacrev):
        for inner in (func.jacfwd, func.jacrev):
            assert_close(outer(inner(loss))(p), expected)
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(p.clone().requires_grad_(), wave(4))
        (gradient,) = torch.autograd.grad(loss(dual), dual)
        assert_close(forward_ad.unpack_dual(gradient).tangent, expected @ wave(4))


@each_call
def test_vmap_alone_and_nested(call, given):
    images, numbers = torch.stack([given[0], given[0].cos()]), torch.stack([given[1], -given[1]])
    loss = loss_of(call)

    def looped(function):
        return lambda xs, ps: torch.stack([function(x, p) for x, p in zip(xs, ps, strict=True)])

    def summed(function):
        return lambda xs, ps: function(xs, ps).square().sum()

    assert_close(torch.vmap(call)(images, numbers), looped(call)(images, numbers))
    pairs = torch.vmap(torch.vmap(call, (None, 0)), (2, None))(images.movedim(0, 2), numbers)
    assert_close(pairs[0, 1], call(images[0], numbers[1]))
    expected = gradients(summed(looped(call)), images, numbers)
    assert_close(gradients(summed(torch.vmap(call)), images, numbers), expected)
    assert_close(func.grad(summed(torch.vmap(call)), (0, 1))(images, numbers), expected)
    assert_close(torch.vmap(func.grad(loss, (0, 1)))(images, numbers), expected)
    assert_close(func.jacfwd(summed(torch.vmap(call)), 1)(images, numbers), expected[1])
    for second in (func.hessian(loss, 1), func.jacfwd(func.jacfwd(loss, 1), 1)):
        assert_close(torch.vmap(second)(images, numbers), looped(second)(images, numbers))


class Module(torch.nn.Module):
    def __init__(self, call):
        super().__init__()
        self.call, self.gain = call, torch.nn.Parameter(torch.ones((), dtype=torch.float64))

    def forward(self, x, p):
        return self.call(x, p) * self.gain, self.call(x * self.gain, p)


def exported(module, given):
    stored = io.BytesIO()
    torch.export.save(torch.export.export(module, given), stored)
    return torch.export.load(io.BytesIO(stored.getvalue())).module()


def traced(module, given):
    stored = io.BytesIO()
    torch.jit.save(torch.jit.trace(module, given), stored)
    return torch.jit.load(io.BytesIO(stored.getvalue()))


def compiled(module, given):
    torch.compiler.reset()
    result = torch.compile(module, backend="aot_eager")
    result(*given)
    return result


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("record", [exported, traced, compiled])
@each_call
def test_programs_follow_other_values_and_have_gradients(call, record, given):
    module = Module(call)
    program, others = record(module, given), (given[0].flip(1) ** 3, 0.5 - given[1])
    assert_close(program(*others), module(*others))
    found = [
        gradients(lambda *a, f=f: sum(f(*a)).square().sum(), *others) for f in (program, module)
    ]
    assert_close(*found)


def test_transforms_within_the_compiler(given):
    gradient = torch.vmap(func.grad(loss_of(CALLS["grid_sample, clip"]), (0, 1)), (0, None))
    images = torch.stack([given[0], given[0].cos()])
    fast = torch.compile(gradient, backend="aot_eager", fullgraph=True)
    assert_close(fast(images, given[1]), gradient(images, given[1]))


def scriptable(image, grid, theta):
    turned = gh.torch.affine_sample(image, theta, padding_mode="border", clip=True)
    return gh.torch.grid_sample(turned, grid, align_corners=True, derivatives="central")


def test_scripted_and_traced_calls_take_other_shapes(given):
    first = given[0][None, None], grid(given[1]), theta(given[1])
    other = wave(2, 3, 7, 4), wave(2, 4, 5, 2), theta(given[1]).repeat(2, 1, 1)
    for program in (torch.jit.script(scriptable), torch.jit.trace(scriptable, first)):
        assert_close(program(*other), scriptable(*other))
        assert_close(
            *(gradients(lambda *a, f=f: f(*a).sum(), *other) for f in (program, scriptable))
        )


class Scan(torch.Tensor):
    pass


@pytest.mark.parametrize("requires_grad", [False, True])
@each_call
def test_subclasses_are_kept(call, given, requires_grad):
    result = call(given[0].clone().requires_grad_(requires_grad).as_subclass(Scan), given[1])
    assert type(result) is Scan and result.requires_grad == requires_grad
    assert_close(result.as_subclass(torch.Tensor), call(*given))


def test_what_has_no_gradient_still_runs_beside_a_transform(given):
    segments = (given[0] > 0).int()

    def loss(x):
        turned = gh.rotate(segments + 1, 20, reshape=False, labels=True)
        limited = gh.shift(x.detach(), 0.4, derivatives="monotone")
        return (x * turned * limited).sum()

    expected = gradients(loss, given[0])[0]
    assert_close(func.grad(loss)(given[0]), expected)
    assert_close(func.jacfwd(loss)(given[0]), expected)
    both = torch.vmap(lambda s: gh.zoom(s, 2, labels=True))(torch.stack([segments, 1 - segments]))
    assert_close(both[1], gh.zoom(1 - segments, 2, labels=True))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: gh.shift(x, 0.3, labels=True),
        lambda x: gh.zoom(x, 2, derivatives="monotone"),
        lambda x: gh.zoom(wave(3, 3), 2 + 0 * x[0, 0]),
        lambda x: gh.shift(wave(3, 3), 2, cval=x[0, 0]),
        lambda x: gh.estimate_derivatives(x),
        lambda x: gh.ndimage.spline_filter(x),
        lambda x: gh.HermiteSpline.from_values(x)([[1.0], [1.0]]),
        lambda x: gh.torch.grid_sample(x[None, None], wave(1, 2, 2, 2), labels=True),
    ],
)
def test_no_derivative_is_dropped_silently(call, given):
    for transform in (func.jacfwd, func.jacrev, lambda f: func.jacfwd(torch.vmap(f))):
        image = given[0] if transform in (func.jacfwd, func.jacrev) else given[0][None]
        with pytest.raises((ValueError, RuntimeError), match=r"gradient|vmap"):
            transform(call)(image)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("record", [exported, traced])
@pytest.mark.parametrize(
    "call",
    [
        lambda x, p: gh.rotate(x, p[0]),  # its shape depends on the angle
        lambda x, p: gh.warp(x, lambda indices: indices),
        lambda x, p: gh.HermiteSpline.from_values(x.detach())([[1.0], [1.0]]),
    ],
)
def test_what_cannot_be_recorded_says_so(call, record, given):
    with pytest.raises((TypeError, RuntimeError), match="traced or exported"):
        record(Module(call), given)


def test_a_spline_within_a_compiled_function(given):
    def call(x):
        return gh.HermiteSpline.from_values(x.sin())(points(given[1]).clip(0, 4)).cos()

    assert_close(torch.compile(call, backend="eager")(given[0]), call(given[0]))


@pytest.mark.parametrize("compiler", ["eager", "aot_eager"])
def test_forward_mode_within_the_compiler(given, compiler):
    def moved(x, p):
        call = CALLS["grid_sample"]
        return func.jvp(lambda *both: call(*both) + both[0].sum(), (x, p), (x.cos(), p.cos()))[1]

    torch.compiler.reset()
    assert_close(torch.compile(moved, backend=compiler, fullgraph=True)(*given), moved(*given))


def test_antialiasing_under_transforms_of_a_program(given):
    class Shrink(torch.nn.Module):
        def forward(self, x):
            return gh.resize(x, (2, 3))

    x, jacobian = given[0], torch.autograd.functional.jacobian
    expected = jacobian(Shrink(), x)
    assert_close(jacobian(Shrink(), x, vectorize=True), expected)
    for program in (torch.export.export(Shrink(), (x,)).module(), torch.jit.trace(Shrink(), x)):
        assert_close(func.jacrev(program)(x), expected)
        assert_close(func.jacfwd(program)(x), expected)


def test_linearizing_and_recording_an_output_are_refused(given):
    with pytest.raises(RuntimeError, match="linearized"):
        func.linearize(lambda x: gh.shift(x, 0.3), given[0])
    with pytest.raises(TypeError, match="output of shift must be a data type"):
        torch.jit.trace(lambda x: gh.shift(x, 0.3, output=np.zeros((5, 6))), given[0])


def test_gradients_beside_a_cval_of_nan_are_told(given):
    with pytest.warns(UserWarning, match="do not hold for cval=nan"):
        gh.shift(given[0].requires_grad_(), 0.3, mode="grid-constant", cval=math.nan)


def test_clipped_b_splines_stay_finite_with_gradients():
    image = wave(30, 30).float()
    image[10:14, 10:14] = torch.finfo(torch.float32).min
    result = gh.shift(image.requires_grad_(), 0.3, order=4, clip=True, mode="mirror")
    assert result.isfinite().all()
