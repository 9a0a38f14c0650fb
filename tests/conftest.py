"""Fixtures that run a test on every back end.

The CUDA back end runs on a GPU if the machine has one, and otherwise in emulation.
"""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from support import emulation, methods, quick

from gpuhermite._backends import extension
from gpuhermite._backends.cuda import device as cuda_device, launch, replay
from gpuhermite._cli import main

MACHINE = emulation.install()
# PyTorch's idle threads would spin on the cores that other test processes need.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--all", action="store_true", help="run all tests, and not only the quick ones"
    )
    parser.addoption("--combinations", type=int, help="the number of generated combinations to run")


def pytest_configure(config):
    if quick.is_wanted(config):
        config.pluginmanager.register(quick.Selection())


def pytest_report_header():
    cuda = "a GPU" if emulation.has_gpu() else "host emulation"
    return f"instruction sets: {', '.join(extension.instruction_sets())}; CUDA kernels: {cuda}"


def pytest_collection_modifyitems(items):
    """Only a GPU has the fused method."""

    def is_fused_on_a_cpu(item):
        given = item.callspec.params if hasattr(item, "callspec") else {}
        on_cpu = given.get("device", given.get("backend", "cuda")) != "cuda"
        return on_cpu and "fused" in [value for value in given.values() if isinstance(value, str)]

    items[:] = [item for item in items if not is_fused_on_a_cpu(item)]


@pytest.fixture
def cupy():
    if os.environ.get("GPUHERMITE_TEST_ALL"):
        import cupy
    else:
        cupy = pytest.importorskip(
            "cupy", reason="the CUDA back end needs CuPy, with or without a GPU"
        )
    if MACHINE:
        MACHINE.reset()
    yield cupy
    if MACHINE:
        MACHINE.check()


@pytest.fixture
def emulated(cupy):
    """The emulated machine, with nothing compiled or recorded."""
    if MACHINE is None:
        pytest.skip("looks inside the emulation, which cannot run beside a real GPU")

    def forget():
        launch.compiled.cache_clear()
        cuda_device.hardware_of.cache_clear()
        replay.forget()
        cupy.get_default_memory_pool().set_limit(0)
        cupy.get_default_memory_pool().free_all_blocks()

    forget()
    yield MACHINE
    forget()


@pytest.fixture
def cuda_tensors(emulated, cupy, monkeypatch):
    """Makes real tensors that go the way of CUDA tensors."""
    pytest.importorskip("torch", reason="PyTorch is not installed")
    from support.emulation.cuda_tensors import CudaTensors

    tensors = CudaTensors(emulated, cupy)
    tensors.install(monkeypatch)
    return tensors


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
