"""This module describes the machine's CPU, GPUs and libraries, for `info` and `demo`."""

import platform
from collections.abc import Iterator
from importlib import metadata

from .._backends import extension
from .._backends.cuda.device import cupy
from .._base.cpus import usable_cpus


def describe_cpu() -> str:
    """Return a phrase that names the instruction set in use and the number of threads."""
    return f"instruction set {extension.chosen_instruction_set()}, {usable_cpus()} threads"


def usable_instruction_sets() -> list[str]:
    """Return the names of the compiled instruction sets that this CPU can run."""
    return extension.instruction_sets()


def find_gpus() -> tuple[list[str], str]:
    """Return a line for each usable GPU, and the reason to show if that list is empty."""
    from .._backends.cuda import describe_gpus

    try:
        return describe_gpus(), "there is no GPU"
    except RuntimeError as error:
        return [], str(error)


def describe_software() -> Iterator[str]:
    """Yield lines with the versions that a report of a fault on a GPU needs."""
    yield f"Python {platform.python_version()} on {platform.platform()}"
    versions = {each.name.lower(): each.version for each in metadata.distributions()}
    wanted = ("numpy", "torch", "cupy", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime")
    names = sorted(name for name in versions if name.startswith(wanted))
    yield ", ".join(f"{name} {versions[name]}" for name in names)
    runtime = cupy().cuda.runtime
    yield f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"
