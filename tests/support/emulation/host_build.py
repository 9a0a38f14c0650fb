"""Builds a kernel's source for the host, checked against the argument that it is given."""

import ctypes
import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

SHIM = Path(__file__).with_name("cuda_shim.h")
FOLDER = Path(__file__).resolve().parents[3] / "build" / "emulation"
FLAGS = ["-std=c++17", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-fno-gnu-unique", "-w"]
SANITIZERS = [
    "-g1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]


class KernelFault(AssertionError):
    """Something that a GPU would reject, or get silently wrong."""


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


def _harness(code, name, dtype):
    barriers = int("__syncthreads" in code)
    checks = "".join(
        f"static_assert(__builtin_offsetof(Parameters, {path}) == {offset}"
        f" && sizeof(given->{path}) == {member.itemsize}"
        f" && emulation::kind_of((decltype(+given->{path})*)nullptr) == '{member.kind}',"
        f' "the argument differs at {path}");\n'
        for path, offset, member in members(dtype)
    )
    return f"""{SHIM.read_text()}{code}
using Parameters = Kernel::Parameters;
static const Parameters* given;
static_assert(sizeof(Parameters) == {dtype.itemsize}, "the argument differs in size");
{checks}
extern "C" const char* launch(const Parameters* parameters, unsigned blocks, unsigned threads) {{
  if (threads > gh::cuda::kBlockThreads) return "the block exceeds the launch bounds";
  given = parameters;
  return emulation::run_grid([] {{ {name}(*given); }}, blocks, threads, {barriers});
}}
"""


@cache
def build(code, name, dtype):
    source = _harness(code, name, dtype)
    flags = FLAGS + (SANITIZERS if "asan" in os.environ.get("LD_PRELOAD", "") else [])
    library = FOLDER / f"{name}-{hashlib.sha256(f'{flags}{source}'.encode()).hexdigest()[:20]}.so"
    if not library.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        command = [os.environ.get("CXX", "g++"), *flags, "-x", "c++", "-", "-o", partial]
        environment = os.environ | {"LD_PRELOAD": ""}
        run = subprocess.run(command, input=source, text=True, capture_output=True, env=environment)
        if run.returncode:
            raise KernelFault(run.stderr[:4000])
        partial.replace(library)
    # PyDLL keeps the GIL, which guards the shim's global state.
    launch = ctypes.PyDLL(str(library)).launch
    launch.argtypes, launch.restype = (
        [ctypes.c_char_p, ctypes.c_uint, ctypes.c_uint],
        ctypes.c_char_p,
    )
    return launch
