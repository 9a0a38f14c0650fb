"""Bad arguments are named, with SciPy's type of error where SciPy has one."""

import sys

import numpy as np
import pytest
from scipy import ndimage

import gpuhermite as gh

IMAGE = np.ones((4, 5))


@pytest.mark.parametrize(
    ("name", "arguments", "keywords", "named"),
    [
        ("shift", (IMAGE, 1), {"order": 6}, "order"),
        ("shift", (IMAGE, 1), {"order": 2.0}, "order"),
        ("shift", (IMAGE, 1), {"mode": "edge"}, "mode"),
        ("shift", (IMAGE, 1), {"cval": 1j}, "cval"),
        ("shift", (IMAGE, 1), {"cval": "0"}, "cval"),
        ("shift", (IMAGE, (1, 2, 3)), {}, "shift"),
        ("shift", (np.float64(1), 1), {}, "input"),
        ("shift", (IMAGE.astype(object), 1), {}, "input"),
        ("shift", (IMAGE.astype(np.longdouble), 1), {}, "input"),
        ("shift", (IMAGE, 1), {"output": np.ones(3)}, "output"),
        ("shift", (IMAGE, 1), {"output": np.broadcast_to(0.0, (4, 5))}, "output"),
        ("shift", (IMAGE, 1), {"output": "U3"}, "output"),
        ("shift", (IMAGE * 1j, 1), {"output": IMAGE}, "output"),
        ("map_coordinates", (IMAGE, np.ones((3, 2))), {}, "coordinates"),
        ("map_coordinates", (IMAGE, np.ones(2)), {}, "coordinates"),
        ("map_coordinates", (IMAGE, np.ones((2, 2), complex)), {}, "coordinates"),
        ("map_coordinates", (IMAGE, [[1, 2], [1]]), {}, "coordinates"),
        ("affine_transform", (IMAGE, np.eye(4)), {}, "matrix"),
        ("affine_transform", (IMAGE, np.ones((3, 3))), {}, "matrix"),
        ("affine_transform", (IMAGE, np.ones((2, 2, 2))), {}, "matrix"),
        ("affine_transform", (IMAGE, np.eye(2), (1, 2, 3)), {}, "offset"),
        ("affine_transform", (IMAGE, np.eye(2), 0, (3, -1)), {}, "output_shape"),
        ("affine_transform", (IMAGE, np.eye(2), 0, (3,)), {}, "output_shape"),
        ("zoom", (IMAGE, -1), {}, "zoom"),
        ("rotate", (IMAGE, 9, (0, 2)), {}, "axes"),
        ("rotate", (IMAGE[0], 9), {}, "input"),
        ("spline_filter", (IMAGE, 1), {}, "order"),
        ("spline_filter1d", (IMAGE, 3, 2), {}, "axis"),
    ],
)
def test_errors_have_scipys_type(name, arguments, keywords, named):
    with pytest.raises((RuntimeError, TypeError, ValueError)) as theirs:
        getattr(ndimage, name)(*arguments, **keywords)
    with pytest.raises(theirs.type, match=named):
        getattr(gh.ndimage, name)(*arguments, **keywords)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("device", "gpu"),
        ("device", "cuda:x"),
        ("derivatives", "best"),
        ("workers", 0),
        ("channel_axis", 2),
        ("channel_axis", (0, -2)),
    ],
)
def test_our_own_arguments(name, value):
    with pytest.raises(ValueError, match=name):
        gh.shift(IMAGE, 1, **{name: value})


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: gh.warp(IMAGE), "transform or displacement"),
        (lambda: gh.warp(IMAGE, np.eye(2)), "transform"),
        (lambda: gh.warp(IMAGE, lambda indices: indices[0]), "transform"),
        (lambda: gh.warp(IMAGE, displacement=np.ones((4, 5, 2))), "displacement"),
        (lambda: gh.resize(IMAGE, (1, 2, 3)), "output_shape"),
        (lambda: gh.rotate(IMAGE, np.nan), "angle"),
        (lambda: gh.geometric_transform(IMAGE, lambda index: 1), "mapping"),
        (lambda: gh.geometric_transform(IMAGE, 1), "mapping"),
        (lambda: gh.estimate_derivatives(IMAGE, 4), "multiplicity"),
    ],
)
def test_the_other_functions(call, named):
    with pytest.raises((RuntimeError, TypeError, ValueError), match=named):
        call()


def test_cuda_never_falls_back_to_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"device='cuda'.*CuPy is not installed.*cuda12"):
        gh.shift(IMAGE, 1, device="cuda")


def test_a_gpu_that_does_not_exist(cupy):
    with pytest.raises(ValueError, match="cuda:99"):
        gh.shift(IMAGE, 1, device="cuda:99")


def test_an_output_too_large_for_memory(backend):
    for call in (
        lambda: gh.zoom(IMAGE, 1e6, device=backend),
        lambda: gh.resize(IMAGE, (2**40, 2**40), device=backend),
        lambda: gh.warp(IMAGE, np.negative, output_shape=(10**6, 10**6), device=backend),
    ):
        with pytest.raises(MemoryError, match="GiB"):
            call()
