"""gpuhermite.ndimage against SciPy."""

import ctypes
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support.oracle import MODES

import gpuhermite as gh


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_scipys_own_suite_passes_in_full(request, device, tmp_path):
    if device == "cuda":
        request.getfixturevalue("cupy")
    paths = os.pathsep.join([str(Path(__file__).parents[1]), str(Path(gh.__file__).parents[1])])
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "support.scipy_suite",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:zarr",
    ]
    run = subprocess.run(
        [*command, "--pyargs", "scipy.ndimage.tests.test_interpolation"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths, "SUITE_DEVICE": device},
        capture_output=True,
        text=True,
    )
    summary = run.stdout.splitlines()[-1]
    assert run.returncode == 0, run.stdout[-5000:]
    assert int(re.match(r"(\d+) passed", summary)[1]) > 900
    assert "skipped" not in summary and "xfailed" not in summary


@pytest.mark.parametrize("name", gh.ndimage.__all__)
def test_signatures_start_with_scipys(name):
    def described(function):
        return [
            (p.name, p.default, p.kind) for p in inspect.signature(function).parameters.values()
        ]

    theirs = described(getattr(ndimage, name))
    for module in (gh, gh.ndimage):
        if hasattr(module, name):
            assert described(getattr(module, name))[: len(theirs)] == theirs


def random_call(rng):
    ndim, order, mode = rng.integers(1, 4), int(rng.integers(6)), str(rng.choice(MODES))
    # SciPy starts its recursion inexactly in this mode, which shows on short axes.
    shortest = 16 if mode in ("reflect", "grid-mirror") and order > 1 else 1
    shape = rng.integers(shortest, 22, ndim)
    data = (rng.random(shape * 2) * 100).astype(rng.choice(["f8", "f4", "i2", "u1", "i8", "c16"]))
    data = data[tuple(slice(None, None, rng.choice([2, -2])) for _ in shape)].T
    output = complex if data.dtype.kind == "c" else float
    options = {"order": order, "mode": mode, "cval": 7.5, "output": output}
    options["prefilter"] = bool(rng.random() < 0.8)
    calls = [
        ("map_coordinates", rng.uniform(-30, 50, (ndim, 99))),
        ("map_coordinates", rng.integers(-60, 90, (ndim, 99)) / 2),
        ("affine_transform", rng.normal(size=(ndim, ndim + 1))),
        ("affine_transform", rng.normal(size=ndim), rng.normal(size=ndim)),
        ("shift", rng.integers(-20, 20, ndim) / 4),
    ]
    if "constant" not in mode and mode != "wrap":  # where SciPy may round past the edge
        calls.append(("zoom", rng.uniform(0.5, 2, ndim)))
    if ndim > 1:
        calls.append(("rotate", rng.uniform(-400, 400), (0, -1), bool(rng.integers(2))))
    name, *arguments = calls[rng.integers(len(calls))]
    if name == "zoom" and output is float:  # SciPy ignores grid_mode for complex input
        options["grid_mode"] = bool(rng.integers(2))
    return name, (data, *arguments), options


@settings(max_examples=120)
@given(seed=st.integers(0, 2**20))
def test_matches_scipy(device, method, seed):
    name, arguments, options = random_call(np.random.default_rng(seed))
    result = getattr(gh.ndimage, name)(*arguments, **options, device=device)
    assert_allclose(result, getattr(ndimage, name)(*arguments, **options), rtol=0, atol=1e-10 * 100)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_spline_filters(device, rng, order):
    data = rng.random((40, 37, 35)) + 1j
    for mode in MODES:
        ours = gh.ndimage.spline_filter(data, order, complex, mode, device=device)
        assert_allclose(ours, ndimage.spline_filter(data, order, complex, mode), atol=1e-11)
        ours = gh.ndimage.spline_filter1d(data.real[0, :2], order, mode=mode, device=device)
        assert_allclose(
            ours, ndimage.spline_filter1d(data.real[0, :2], order, mode=mode), atol=1e-12
        )


@pytest.mark.parametrize("order", range(6))
def test_nan_spreads_as_in_scipy(device, method, rng, order):
    data = rng.random((9, 11))
    data[3, 4] = data[7, 9] = np.nan
    for prefilter in (True, False):
        options = {"order": order, "prefilter": prefilter}
        ours = gh.ndimage.shift(data, (1, -0.5), **options, device=device)
        assert_allclose(ours, ndimage.shift(data, (1, -0.5), **options))


@pytest.mark.parametrize(
    ("order", "options"),
    [(2, {}), (4, {}), (3, {"prefilter": False}), (5, {"derivatives": "spline"})],
)
def test_the_main_namespace_reaches_scipys_splines(device, rng, order, options):
    data = rng.random((9, 11), np.float32)
    expected = ndimage.rotate(data, 20, order=order, prefilter=options.get("prefilter", True))
    assert_allclose(gh.rotate(data, 20, order=order, **options, device=device), expected, atol=1e-5)


def low_level(function, *argument_types):
    types = argument_types or (ctypes.POINTER(ctypes.c_ssize_t), ctypes.POINTER(ctypes.c_double))
    signature = ctypes.CFUNCTYPE(ctypes.c_int, *types, ctypes.c_int, ctypes.c_int, ctypes.c_void_p)
    return signature(function)


def test_low_level_callable(device, rng):
    def mapping(index, position, output_rank, input_rank, user_data):
        for axis in range(input_rank):
            position[axis] = (
                index[output_rank - 1 - axis] - ctypes.c_double.from_address(user_data).value
            )
        return 1

    amount, data = ctypes.c_double(0.4), rng.random((6, 7))
    wrapped = scipy.LowLevelCallable(low_level(mapping), ctypes.c_void_p(ctypes.addressof(amount)))
    ours = gh.ndimage.geometric_transform(data, wrapped, (3, 4, 5), device=device)
    assert_allclose(ours, ndimage.geometric_transform(data, wrapped, (3, 4, 5)), atol=1e-13)


def test_low_level_callables_that_fail():
    with pytest.raises(RuntimeError, match="mapping"):
        gh.geometric_transform([1, 2], scipy.LowLevelCallable(low_level(lambda *_: 0)))
    with pytest.raises(ValueError, match="signature"):
        gh.geometric_transform(
            [1, 2], scipy.LowLevelCallable(low_level(lambda *_: 1, ctypes.c_int))
        )


def test_right_angles_are_exact(device, rng):
    data = rng.integers(0, 255, (5, 8, 3), np.uint8)
    for turns in range(-4, 5):
        assert_array_equal(
            gh.ndimage.rotate(data, 90 * turns, device=device), np.rot90(data, turns)
        )
