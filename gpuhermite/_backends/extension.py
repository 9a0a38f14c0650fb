"""Finds and loads the compiled modules."""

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
    """The module that any processor runs: the enums, and the rules for planning."""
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
    """The member of the kernels' enum that has the same name."""
    kind = "Dtype" if isinstance(member, np.dtype) else type(member).__name__
    theirs: type[Enum] = getattr(host(), kind)
    return theirs[member.name]


@cache
def code_of(member: Enum | np.dtype) -> int:
    return int(exported(member).value)


def instruction_sets() -> list[str]:
    """Those that are built and that this processor has, the fastest last."""
    return [name for name in host().instruction_sets() if find_spec(f"{_PACKAGE}._cpu_{name}")]


@cache
def chosen_instruction_set() -> str:
    usable = instruction_sets()
    if not usable:
        raise ImportError("gpuhermite was compiled for another processor: install it again")
    asked = os.environ.get("GPUHERMITE_ISA") or usable[-1]
    if (name := _SERVED_BY.get(asked, asked)) not in usable:
        raise ValueError(f"GPUHERMITE_ISA is {asked!r}, but this machine has {', '.join(usable)}")
    return name


@cache
def _load(instruction_set: str) -> ModuleType:
    return import_module(f"{_PACKAGE}._cpu_{instruction_set}")


def kernels() -> ModuleType:
    return _load(chosen_instruction_set())
