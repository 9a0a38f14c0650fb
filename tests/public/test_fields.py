"""gpuhermite.fields, against fields that are known everywhere."""

import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.fields import Waves

import gpuhermite as gh
from gpuhermite import fields

PERIODIC = {"mode": "grid-wrap"}
FUNCTIONS = {
    "compose": lambda field, **k: fields.compose(field, field / 2, **k),
    "invert": fields.invert,
    "exponential": fields.exponential,
    "jacobian_determinant": fields.jacobian_determinant,
    "resize": lambda field, **k: fields.resize(field, (4, 9), **k),
}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="PyTorch is not installed")


@pytest.mark.parametrize("shape", [(60, 50), (40, 36, 44)])
def test_one_warp_by_the_composition_is_two_warps(backend, shape):
    first, second, image = (Waves(shape, seed=seed, most_periods=1) for seed in range(3))
    composed = fields.compose(first.on_grid(), second.on_grid(), device=backend, **PERIODIC)
    assert_allclose(composed, second.on_grid() + first(first.indices + second.on_grid()), atol=1e-4)
    twice = image.on_grid()[0]
    for field in (first, second):
        twice = gh.warp(twice, displacement=field.on_grid(), **PERIODIC)
    assert_allclose(
        gh.warp(image.on_grid()[0], displacement=composed, **PERIODIC), twice, atol=1e-3
    )


def test_the_exponential_is_the_flow():
    waves = Waves((48, 48, 48))
    errors = fields.exponential(waves.on_grid().astype("f4"), **PERIODIC) - waves.flow(8)
    assert rms(errors) < 2e-4


def test_the_exponential_of_a_linear_velocity_is_the_matrix_exponential(backend):
    points, angle = np.indices((31, 31)) - 15.0, 0.3
    velocity = angle * np.stack([-points[1], points[0]])
    turned = np.tensordot(
        [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], points, 1
    )
    found = fields.exponential(velocity, device=backend)
    assert_allclose(found[:, 9:-9, 9:-9], (turned - points)[:, 9:-9, 9:-9], atol=2e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shape", "largest"), [((90,), 3), ((64, 70), 9), ((20, 24, 22), 2)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_inverse_of_a_flow_is_the_reversed_flow(backend, shape, largest, dtype):
    """These stretch so much that stepping by the miss alone would diverge."""
    waves = Waves(shape, largest, most_periods=1 if len(shape) == 3 else 2)
    field = waves.flow().astype(dtype)
    inverse = fields.invert(field, device=backend, **PERIODIC)
    assert inverse.dtype == dtype
    left = fields.compose(field, inverse, **PERIODIC)
    assert np.abs(left).max() < (1.1e-4 if dtype == "f4" else 1.1e-9)
    waves.amplitudes *= -1
    assert rms(inverse - waves.flow()) < 5e-3


def test_a_fold_is_told_with_its_place():
    field = np.zeros((2, 40, 50))
    field[0] = 9 * np.exp(-np.sum((np.indices((40, 50)).T - [12, 35]).T ** 2, axis=0) / 18)
    with pytest.warns(UserWarning, match="folds at") as caught:
        fields.invert(field)
    box = re.search(
        r"folds at \d+ of 2000 voxels, within \[(\d+):(\d+), (\d+):(\d+)\]", str(caught[0].message)
    )
    top, bottom, left, right = map(int, box.groups())
    assert 12 <= top < 15 < bottom < 20 and 30 < left < 35 < right < 41


def test_points_that_do_not_converge_are_told_with_their_place():
    field = np.zeros((2, 20, 30), "f4")
    field[:, 5, 20] = np.nan
    with pytest.warns(
        UserWarning, match=r"did not converge at 1 of 600 voxels, within \[5:6, 20:21\]"
    ):
        inverse = fields.invert(field, order=1)
    assert_array_equal(np.isnan(inverse), np.isnan(field))


@pytest.mark.filterwarnings("error")
def test_a_linear_field_with_a_kink_does_not_fold():
    field = 4.0 * (np.arange(32) >= 16)[None]
    assert_allclose(fields.compose(field, fields.invert(field, order=1), order=1), 0, atol=1e-8)


def test_the_jacobian_determinant():
    waves = Waves((48, 48, 48))
    errors = fields.jacobian_determinant(waves.on_grid(), **PERIODIC) - waves.determinants()
    assert rms(errors) < 5e-4


@pytest.mark.parametrize("shape", [(2, 3), (7, 4, 12)])
def test_an_affine_map_has_its_determinant_up_to_the_edge(rng, shape):
    matrix = rng.normal(0, 0.3, (len(shape),) * 2)
    found = fields.jacobian_determinant(np.tensordot(matrix, np.indices(shape), 1))
    assert_allclose(found, np.full(shape, np.linalg.det(np.eye(len(shape)) + matrix)), atol=1e-12)


def test_a_resized_field_is_the_same_map(backend):
    waves, new = Waves((30, 40), most_periods=1), (75, 60)
    scales = np.divide(new, (30, 40)).reshape(2, 1, 1)
    found = fields.resize(waves.on_grid(), new, device=backend, **PERIODIC)
    assert_allclose(found, waves((np.indices(new) + 0.5) / scales - 0.5) * scales, atol=1e-3)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_batches_and_dask(name):
    batch = np.stack([Waves((7, 6), 0.2, seed, most_periods=1).on_grid() for seed in range(3)])
    expected = np.stack([FUNCTIONS[name](field) for field in batch])
    assert_array_equal(FUNCTIONS[name](batch, batched=True), expected)
    assert FUNCTIONS[name](batch[:0], batched=True).shape == (0, *expected.shape[1:])
    lazy = FUNCTIONS[name](da.from_array(batch, 2), batched=True)
    assert isinstance(lazy, da.Array) and lazy.shape == expected.shape
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_first_and_second_derivatives(torch, name):
    field = Waves((7, 6), 0.2, most_periods=1).on_grid() + 0.43
    arguments = (torch.tensor(field, requires_grad=True),)

    def function(given):
        return FUNCTIONS[name](given, **PERIODIC)

    assert_allclose(function(*arguments).detach(), function(field), atol=1e-12)
    settings = {"eps": 1e-4, "atol": 1e-4, "fast_mode": True}
    assert torch.autograd.gradcheck(function, arguments, check_forward_ad=True, **settings)
    assert torch.autograd.gradgradcheck(function, arguments, **settings)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_pytorchs_transforms(torch, name):
    function = FUNCTIONS[name]
    batch = torch.tensor(
        np.stack([Waves((7, 6), 0.2, seed, most_periods=1).on_grid() for seed in range(2)])
    )
    torch.testing.assert_close(torch.vmap(function)(batch), function(batch, batched=True))
    leaf = batch.clone().requires_grad_()
    function(leaf, batched=True).square().sum().backward()
    by_sample = torch.vmap(torch.func.grad(lambda field: function(field).square().sum()))(batch)
    torch.testing.assert_close(by_sample, leaf.grad)
    module = type("Model", (torch.nn.Module,), {"forward": lambda _, field: function(field)})()
    program = torch.export.export(module, (batch[0],)).module()
    torch.testing.assert_close(program(batch[1]), function(batch[1]))
    assert function(batch[0].bfloat16()).dtype == torch.bfloat16


@pytest.mark.parametrize("name", FUNCTIONS)
def test_tensors_on_a_gpu(torch, cuda_tensors, name):
    field = torch.tensor(Waves((7, 6), 0.2, most_periods=1).on_grid() + 0.4, requires_grad=True)
    expected = FUNCTIONS[name](field)
    (expected_gradient,) = torch.autograd.grad(expected.square().sum(), field)
    cuda_tensors.takes_all = True
    found = FUNCTIONS[name](field)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(
        torch.autograd.grad(found.square().sum(), field)[0], expected_gradient
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fields.invert(np.zeros((8, 8, 2))), r"field must have the shape \(ndim"),
        (lambda: fields.exponential(np.zeros((4, 2, 8, 8))), "velocity .* pass batched=True"),
        (lambda: fields.exponential(np.zeros((2, 8, 8)), batched=True), r"velocity .*\(N, ndim"),
        (lambda: fields.invert(np.zeros((4, 3, 5, 5, 5))), "pass batched=True"),
        (lambda: fields.exponential(np.zeros((1, 8)), squarings=-1), "squarings"),
        (lambda: fields.compose(np.zeros((1, 8)), np.zeros((2, 8, 8))), "first and second"),
        (lambda: fields.compose(np.zeros((1, 8)), np.zeros((1, 8), complex)), "second"),
        (lambda: fields.jacobian_determinant(np.zeros((2, 0, 8))), "field has an empty"),
        (lambda: fields.resize(np.zeros((2, 8, 8)), (4,)), "output_shape"),
        (lambda: fields.invert(np.zeros((1, 8)), tolerance=0), "tolerance"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
