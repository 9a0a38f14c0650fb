"""Fixtures that run a test on every back end.

The CUDA back end runs on a GPU if the machine has one, and otherwise in emulation.
"""

import sys

import numpy as np
import pytest
from emulation import fake_cupy, real_api
from emulation.device_array import machine
from hypothesis import HealthCheck, settings

from gpuhermite import _engine, _extension, _plan
from gpuhermite._cli import main
from gpuhermite._cuda import launch

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

METHODS = {"jets": _plan.JETS, "taps": _plan.TAPS, "passes": _plan.PASSES}


def pytest_report_header():
    cuda = "a GPU" if real_api.has_gpu() else "host emulation"
    return f"instruction sets: {', '.join(_extension.instruction_sets())}; CUDA kernels: {cuda}"


@pytest.fixture
def emulated(monkeypatch):
    """The emulated machine, whether or not there is a real GPU."""
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    launch._compiled.cache_clear()
    machine.reset()
    yield machine
    launch._compiled.cache_clear()


@pytest.fixture
def cupy(request):
    if not real_api.has_gpu():
        request.getfixturevalue("emulated")
    return sys.modules["cupy"]


def _select(request, monkeypatch):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
        return "cuda"
    if request.param != "cpu":
        monkeypatch.setattr(_extension, "chosen_instruction_set", lambda: request.param)
    return "cpu"


@pytest.fixture(params=[*_extension.instruction_sets(), "cuda"])
def device(request, monkeypatch):
    """The `device` argument, for each instruction set and for CUDA."""
    return _select(request, monkeypatch)


@pytest.fixture(params=["cpu", "cuda"])
def backend(request, monkeypatch):
    """`device`, with only the fastest instruction set: for the layers above the kernels."""
    return _select(request, monkeypatch)


@pytest.fixture
def force(monkeypatch):
    """Makes the engine use one method wherever that applies."""
    return lambda name: monkeypatch.setattr(_engine, "forced_method", METHODS[name])


@pytest.fixture(params=METHODS)
def method(request, force):
    force(request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def command(capfd):
    """Runs `gpuhermite ...`, which must succeed, and returns what it printed."""

    def run(*arguments):
        status = main(list(map(str, arguments)))
        printed = capfd.readouterr()
        assert status == 0, printed.err
        return printed.out + printed.err

    return run


@pytest.fixture
def refused(capfd, tmp_path):
    """Runs a command that must fail and leave `tmp_path` as it was. Returns its one line."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(*arguments):
        before = files()
        capfd.readouterr()
        assert main(list(map(str, arguments))) == 1
        (line,) = capfd.readouterr().err.splitlines()
        assert files() == before
        return line

    return run
