"""Finds and loads the compiled module for this processor."""

import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_PACKAGE = "gpuhermite"


def _is_built(instruction_set: str) -> bool:
    return find_spec(f"{_PACKAGE}._cpu_{instruction_set}") is not None


@cache
def load(instruction_set: str) -> Any:
    if not _is_built("baseline"):
        # Run from a checkout, the sources hide the installed package, which has the modules.
        folders = (Path(entry, _PACKAGE) for entry in sys.path)
        found = [str(folder) for folder in folders if any(folder.glob("_cpu_baseline.*"))]
        if not found:
            raise ImportError("gpuhermite is not compiled: run 'pip install .' in its checkout")
        sys.modules[_PACKAGE].__path__.append(found[0])
    return import_module(f"{_PACKAGE}._cpu_{instruction_set}")


def instruction_sets() -> list[str]:
    """Those that are built and that this processor has, the fastest last."""
    return [name for name in load("baseline").instruction_sets() if _is_built(name)]


@cache
def chosen_instruction_set() -> str:
    usable = instruction_sets()
    name = os.environ.get("GPUHERMITE_ISA") or usable[-1]
    if name not in usable:
        raise ValueError(f"GPUHERMITE_ISA is {name!r}, but this machine has {', '.join(usable)}")
    return name


def kernels() -> Any:
    return load(chosen_instruction_set())
