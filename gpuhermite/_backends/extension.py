"""Finding and loading the compiled modules.

`_host` runs on any processor. The CPU kernels are compiled once for each instruction set, into
modules such as `_cpu_avx2`, of which one is chosen here.
"""

import os
import sys
from enum import Enum
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np

_PACKAGE = "gpuhermite"
# AVX-512 was measured to sample points more slowly than AVX2, and has no module of its own.
_SERVED_BY = {"avx512": "avx2"}


@cache
def host() -> ModuleType:
    """Return the module `_host`, which has the kernels' enums, rules and checks of plans."""
    if find_spec(f"{_PACKAGE}._host") is None:
        # Run from a checkout, the sources hide the installed package, which has the modules.
        folders = (Path(entry, _PACKAGE) for entry in sys.path)
        found = [str(folder) for folder in folders if any(folder.glob("_host.*"))]
        if not found:
            raise ImportError("gpuhermite is not compiled: run 'pip install .' in its checkout")
        sys.modules[_PACKAGE].__path__.append(found[0])
    return import_module(f"{_PACKAGE}._host")


@cache
def exported(member: Enum | np.dtype) -> Enum:
    """Return the kernels' enum member that has the name of this Python member or NumPy type."""
    kind = "Dtype" if isinstance(member, np.dtype) else type(member).__name__
    theirs: type[Enum] = getattr(host(), kind)
    return theirs[member.name]


@cache
def code_of(member: Enum | np.dtype) -> int:
    """Return the number by which the kernels know an enum member or a NumPy type."""
    return int(exported(member).value)


def instruction_sets() -> list[str]:
    """Return the instruction sets that are built and that this processor has, the fastest last."""
    return [name for name in host().instruction_sets() if find_spec(f"{_PACKAGE}._cpu_{name}")]


@cache
def chosen_instruction_set() -> str:
    """Return the instruction set that GPUHERMITE_ISA names, or else the fastest usable one."""
    usable = instruction_sets()
    if not usable:
        raise ImportError("gpuhermite was compiled for another processor: install it again")
    asked = os.environ.get("GPUHERMITE_ISA") or usable[-1]
    if (name := _SERVED_BY.get(asked, asked)) not in usable:
        raise ValueError(
            f"GPUHERMITE_ISA is {asked!r}, but of the instruction sets that were built, this "
            f"machine has {', '.join(usable)}"
        )
    return name


@cache
def _load(instruction_set: str) -> ModuleType:
    """Return the module of CPU kernels for an instruction set."""
    return import_module(f"{_PACKAGE}._cpu_{instruction_set}")


def kernels() -> ModuleType:
    """Return the module of CPU kernels for the chosen instruction set."""
    return _load(chosen_instruction_set())
