"""Fixtures that run a test on every back end.

The CUDA back end runs on a GPU if the machine has one, and otherwise in emulation.
"""

import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from support import methods
from support.emulation import fake_cupy, real_api
from support.emulation.device_array import machine

from gpuhermite._backends import extension
from gpuhermite._backends.cuda import launch
from gpuhermite._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_report_header():
    cuda = "a GPU" if real_api.has_gpu() else "host emulation"
    return f"instruction sets: {', '.join(extension.instruction_sets())}; CUDA kernels: {cuda}"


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
        monkeypatch.setattr(extension, "chosen_instruction_set", lambda: request.param)
    return "cpu"


@pytest.fixture(params=[*extension.instruction_sets(), "cuda"])
def device(request, monkeypatch):
    """The `device` argument, for each instruction set and for CUDA."""
    return _select(request, monkeypatch)


@pytest.fixture(params=["cpu", "cuda"])
def backend(request, monkeypatch):
    """`device`, with only the fastest instruction set: for the layers above the kernels."""
    return _select(request, monkeypatch)


@pytest.fixture
def force(monkeypatch):
    """`force(name)` makes later calls use a method where it applies, and checks that they do."""
    return lambda name: methods.force(monkeypatch, name)


@pytest.fixture(params=methods.NAMES)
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
