"""Builds a kernel's source for the host. Ours are checked against the argument that they get."""

import ctypes
import hashlib
import importlib.util
import os
import re
import subprocess
import threading
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .machine import KernelFault

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parents[2] / "build" / "emulation"
SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")
FLAGS = ["-std=c++17", "-fPIC", "-ffp-contract=off", "-fno-gnu-unique", "-w", f"-I{HERE}"]
SANITIZERS = [
    "-g1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
# These make the compiler call a function at each load and store, which counters.h defines.
COUNTERS = [
    "-O2",
    "-DEMULATION_COUNTS",
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
]
MARKS = 16  # kMarks in counters.h; mark 0 is a thread's start and its end


def members(dtype, path="", offset=0):
    """Each scalar of a struct, as its C++ expression, offset and type."""
    if dtype.names:
        for name, (member, start) in dtype.fields.items():
            yield from members(member, f"{path}.{name}" if path else name, offset + start)
    elif dtype.subdtype:
        element, shape = dtype.subdtype
        for number, index in enumerate(np.ndindex(shape)):
            subscripts = "".join(f"[{i}]" for i in index)
            yield from members(element, path + subscripts, offset + number * element.itemsize)
    else:
        yield path, offset, dtype


@cache
def _pointer_members(dtype):
    return [(path, offset) for path, offset, member in members(dtype) if member.kind == "u"]


def pointers_in(parameters):
    raw = parameters.tobytes()
    for path, offset in _pointer_members(parameters.dtype):
        yield path, int.from_bytes(raw[offset : offset + 8], "little")


class Counts(NamedTuple):
    """What one launch did."""

    name: str
    source: str
    loads: int  # from device memory
    stores: int
    bytes: int  # that were read, and that were written: each once
    steps: np.ndarray  # [from mark, to mark]: how often a thread went that way


class HostKernel(NamedTuple):
    name: str
    source: str
    library: ctypes.PyDLL  # which keeps the GIL, and so guards the shim's global state
    counts: bool

    def argument_sizes(self, dtype):
        if dtype is not None:
            return [dtype.itemsize]
        sizes = (ctypes.c_int * 256)()
        count = self.library.argument_sizes(sizes)
        return sizes[:count]

    def run(self, machine, arguments, blocks, threads, shared_bytes):
        if self.counts:
            ranges = np.array(
                sorted(
                    (at, at + n) for at, (n, _) in (machine.allocations | machine.borrowed).items()
                ),
                np.uintp,
            )
            self.library.start_counting(ctypes.c_void_p(ranges.ctypes.data), len(ranges))
        self.library.launch.restype = ctypes.c_char_p
        if fault := self.library.launch(ctypes.c_void_p(arguments), blocks, threads, shared_bytes):
            raise KernelFault(fault.decode())
        if self.counts:
            totals = np.zeros(3 + MARKS**2, np.int64)
            self.library.stop_counting(ctypes.c_void_p(totals.ctypes.data))
            steps = totals[3:].reshape(MARKS, MARKS)
            machine.counts.append(Counts(self.name, self.source, *totals[:3].tolist(), steps))


def _layout_checks(dtype):
    checks = "".join(
        f"static_assert(__builtin_offsetof(Parameters, {path}) == {offset}"
        f" && sizeof(given->{path}) == {member.itemsize}"
        f" && emulation::kind_of((decltype(+given->{path})*)nullptr) == '{member.kind}',"
        f' "the argument differs at {path}");\n'
        for path, offset, member in members(dtype)
    )
    return f"""
using Parameters = Kernel::Parameters;
static const Parameters* given;
static_assert(sizeof(Parameters) == {dtype.itemsize}, "the argument differs in size");
{checks}"""


def _entry_point(code, name, most_threads):
    return f"""
extern "C" const char* launch(void** arguments, unsigned blocks, unsigned threads, int shared) {{
  if (threads > {most_threads}) return "the block exceeds the launch bounds";
  emulation::arguments = arguments;
  return emulation::run_grid([] {{ emulation::call({name}); }}, blocks, threads, shared,
                             {int("__syncthreads" in code)});
}}
extern "C" int argument_sizes(int* sizes) {{ return emulation::list_sizes({name}, sizes); }}
"""


@cache
def _headers():
    return "".join(path.read_text() for path in sorted(HERE.glob("*.h")))


def _compile(source, flags, stem, suffix):
    """`source` is code, or its path."""
    digest = hashlib.sha256(f"{flags}{source}{_headers()}".encode()).hexdigest()[:20]
    target = FOLDER / f"{stem[:40]}-{digest}{suffix}"
    if not target.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        command = [
            "g++",
            *FLAGS,
            *flags,
            source if isinstance(source, Path) else "-",
            "-o",
            partial,
        ]
        environment = os.environ | {"LD_PRELOAD": ""}
        run = subprocess.run(
            command, input=str(source), text=True, capture_output=True, env=environment
        )
        if run.returncode:
            raise KernelFault(run.stderr[:4000])
        partial.replace(target)
    return target


@cache
def _cupy_flags():
    """CuPy's headers are compiled once: they take most of the time of each of its kernels."""
    package = Path(importlib.util.find_spec("cupy").origin).parent
    flags = ["-O0", f"-I{package / '_core' / 'include'}"]
    header = _compile(HERE / "cupy_shim.h", [*flags, "-x", "c++-header"], "cupy", ".h.gch")
    return [*flags, "-Winvalid-pch", "-include", str(header.with_suffix(""))]


@cache
def build(code, name, dtype, counts):
    """`dtype` is that of our kernel's one argument, or None for a kernel of CuPy's."""
    if dtype is None:
        source = re.sub(r"#include.*", "", code) + _entry_point(code, name, 1024)
        flags, counts = _cupy_flags(), False
    else:
        entry = _entry_point(code, name, "gh::cuda::kBlockThreads")
        source = f'#include "cuda_shim.h"\n{code}{_layout_checks(dtype)}{entry}'
        flags = ["-O1", *(COUNTERS if counts else SANITIZERS if SANITIZED else [])]
    library = _compile(source, [*flags, "-shared", "-Wl,-Bsymbolic", "-x", "c++"], name, ".so")
    return HostKernel(name, code, ctypes.PyDLL(str(library)), counts)
