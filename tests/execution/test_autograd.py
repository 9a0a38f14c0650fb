"""The array functions on tensors that require grad."""

import numpy as np
import pytest
from support.oracle import MODES

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
# No point lands on a node, where the second derivative jumps.
TURN = [[0.9, 0.21, 0.1337], [-0.2, 1.03, 0.3137]]
FIELD = np.random.default_rng(0).uniform(-2, 8, (2, 4, 5))
CALLS = {
    "coordinates": (gh.map_coordinates, FIELD),
    "displacements": (lambda x, d, **o: gh.warp(x, displacement=d, **o), FIELD / 3),
    "homogeneous": (gh.affine_transform, TURN),
    "diagonal": (
        lambda x, m, **o: gh.affine_transform(x, m[0], [m[1, 0], 0.3], **o),
        [[0.83, 1.17], [0.1, 0]],
    ),
    "projective": (gh.warp, [*TURN, [0.01, 0.02, 1.1]]),
    "shift": (gh.shift, [0.3, -1.2]),
    "angle": (lambda x, a, **o: gh.rotate(x, a, reshape=False, **o), 20.0),
    "splat": (lambda x, p, **o: gh.splat(x[:4, :5], p, (6, 5), **o), FIELD),
    "scipy": (gh.ndimage.map_coordinates, FIELD),
}


def leaf(values):
    return torch.tensor(np.array(values), requires_grad=True)


def check(function, *leaves):
    with torch.no_grad():
        expected = function(*leaves)
    torch.testing.assert_close(function(*leaves), expected, rtol=0, atol=1e-12)
    options = {"fast_mode": True, "eps": 1e-7, "nondet_tol": 1e-12}
    assert torch.autograd.gradcheck(function, leaves, **options)
    assert torch.autograd.gradgradcheck(function, leaves, **options)


@pytest.mark.parametrize("name", CALLS)
def test_by_the_input_and_the_positions(backend, rng, name):
    function, positions = CALLS[name]
    check(
        lambda x, p: function(x, p, mode="mirror", device=backend),
        leaf(rng.random((6, 7))),
        leaf(positions),
    )


@pytest.mark.parametrize("order", range(6))
def test_every_order_and_mode(backend, rng, order):
    for mode in MODES:
        options = {"order": order, "mode": mode, "cval": 0.7, "device": backend}
        check(
            lambda x, p, options=options: gh.map_coordinates(x, p, **options),
            leaf(rng.random((6, 7))),
            leaf(FIELD),
        )


@pytest.mark.parametrize("shape", [(9,), (3, 4, 2, 3), (2, 3, 2, 2, 2)], ids=str)
def test_other_numbers_of_axes(rng, shape):
    data, ndim = leaf(rng.random(shape)), len(shape)
    options = {"derivatives": "central", "mode": "reflect"}
    check(
        lambda x, p: gh.map_coordinates(x, p, **options), data, leaf(rng.uniform(-2, 4, (ndim, 3)))
    )
    check(
        lambda x, m: gh.affine_transform(x, m, 0.1, (3, 2, 2), **options),
        data,
        leaf(rng.random((ndim, 3))),
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda x, **o: gh.zoom(x, (1.5, 0.7), channel_axis=1, **o),
        lambda x, **o: gh.resize(x, (3, 4), channel_axis=1, **o),
        lambda x, **o: gh.resize(x, (9, 4), mode="constant", cval=2, channel_axis=1, **o),
        lambda x, **o: gh.resize(x, (4, 2, 6), order=0, **o),
        lambda x, **o: gh.rotate(x * (1 + 2j), 30, (0, 2), cval=1j, **o),
        lambda x, **o: gh.warp(x, lambda index: index * 0.9, channel_axis=1, **o),
    ],
)
def test_by_the_input_alone(backend, rng, call):
    check(lambda x: call(x, device=backend), leaf(rng.random((6, 2, 9))))


def test_the_slope_at_the_last_sample_is_the_one_inside(backend):
    points = leaf([[0.0, 2.0]])
    gh.map_coordinates(np.array([1.0, 2, 5]), points, order=1, device=backend).sum().backward()
    assert points.grad.tolist() == [[1, 3]]


def test_what_has_no_gradient_says_so():
    data = leaf(np.ones((4, 4)))
    for call, message in (
        (lambda: gh.shift(data, 1, labels=True), "labels"),
        (lambda: gh.shift(data, 1, derivatives="monotone"), "not built.*monotone"),
        (lambda: gh.shift(data, 1, np.uint8), "uint8 has no gradient"),
        (lambda: gh.shift(data, 1, torch.zeros(4, 4)), "output must be a data type"),
        (lambda: gh.zoom(data, leaf(2.0)), "zoom requires grad"),
        (lambda: gh.estimate_derivatives(data), "input requires grad.*not built"),
        (lambda: gh.HermiteSpline.from_values(data), "values requires grad"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
