"""Compiles the CUDA kernels with NVRTC, which needs no GPU, as CuPy would."""

import ctypes
import os
import re
import site
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuhermite._backends.cuda import catalog
from gpuhermite._backends.cuda.builders import COLUMN_DEPTH, COLUMN_SIDE
from gpuhermite._backends.cuda.catalog import BatchKind, Kernel, Kind
from gpuhermite._backends.cuda.fused import LAYOUTS
from gpuhermite._backends.cuda.push import OUTER_STRIPS, STRIP
from gpuhermite._backends.plans import Action
from gpuhermite._math.basis import make_basis

ARCHITECTURES = ("sm_75", "sm_80", "sm_90", "sm_120")
CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")
FLOAT32, FLOAT64, INT32, INT64 = map(np.dtype, ("f4", "f8", "i4", "i8"))


def require(present, what):
    """In a test. CI installs everything, and may skip nothing."""
    import pytest

    if not present:
        (pytest.fail if os.environ.get("GPUHERMITE_TEST_ALL") else pytest.skip)(f"needs {what}")


class Build(NamedTuple):
    log: str
    ptx: str
    cubin: bytes

    def figure(self, label: str) -> int:
        """The number before `label` in ptxas's report, such as "bytes spill stores"."""
        found = re.search(rf"(\d+) {label}", self.log)
        if found is None:
            raise LookupError(f"ptxas reported no {label}:\n{self.log}")
        return int(found[1])


@cache
def find_library(major: int) -> Any:
    """NVRTC from NVIDIA's wheels, or None."""
    for folder in (*site.getsitepackages(), *sys.path):
        for path in Path(folder).glob(f"nvidia/*/lib/libnvrtc.so.{major}"):
            # NVRTC opens this one by name, and finds it only if it is loaded already.
            for builtins in path.parent.glob(f"libnvrtc-builtins.so.{major}*"):
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
    return None


def compile_source(source: str, major: int, architecture: str) -> Build:
    nvrtc, program = find_library(major), ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    # Without -no-cache, a machine with a driver may reuse a build and report nothing of it.
    options = [*CUPY_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v", "-no-cache"]
    encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    status = nvrtc.nvrtcCompileProgram(program, len(options), encoded)

    def fetch(what: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value + 1)
        getattr(nvrtc, f"nvrtcGet{what}")(program, text)
        return text.raw[: size.value]

    ptx, cubin = (b"", b"") if status else (fetch("PTX"), fetch("CUBIN"))
    build = Build(fetch("ProgramLog").decode().rstrip("\0"), ptx.decode(), cubin)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if status:
        raise RuntimeError(build.log)
    return build


def kind(ndim: int, order: int = 3, family: str = "optimal") -> Kind:
    return Kind.of(make_basis(order, family, FLOAT32), ndim)


def default_kernels() -> Iterator[tuple[str, Kernel]]:
    """Those of a float32 job of order 3, in 2-D and 3-D."""
    narrow = FLOAT32, INT32
    yield "build_volume", catalog.build_volume(*narrow, kind(3), COLUMN_SIDE, COLUMN_DEPTH)
    yield "convolve_planes", catalog.convolve_planes(*narrow, kind(2))
    for ndim in (2, 3):
        layout = LAYOUTS[ndim][0]
        yield (
            f"evaluate_fused, {ndim}-D",
            catalog.evaluate_fused(INT32, kind(ndim), layout.points, layout.side, False),
        )
        yield f"evaluate_jets, {ndim}-D", catalog.evaluate_jets(*narrow, kind(ndim), ndim, False)
        yield f"evaluate_taps, {ndim}-D", catalog.evaluate_taps(*narrow, kind(ndim), ndim)
        yield f"separable_pass, {ndim}-D", catalog.separable_pass(*narrow, ndim + 1)
    step = BatchKind(FLOAT32, *narrow, kind(3), 3)
    yield "batch_points, 3-D", catalog.batch_points(step, Action.PULL_WITH_SLOPES, True, False)
    yield "push_to_jets, 3-D", catalog.push(step, True, False, False)
    yield "reverse_filter", catalog.reverse_filter(*narrow, kind(3), STRIP, OUTER_STRIPS)


def other_kernels() -> Iterator[tuple[str, Kernel]]:
    """With the default ones: every family, rule, float type and index width."""
    wide, narrow = (FLOAT64, INT64), (FLOAT32, INT32)
    yield "depth, wide quintic", catalog.convolve_depth(*wide, kind(3, 5))
    yield "planes, wide quintic", catalog.convolve_planes(*wide, kind(2, 5))
    yield "jets, wide quintic", catalog.evaluate_jets(*wide, kind(3, 5), 2, False)
    yield (
        "jets, long indices",
        catalog.evaluate_jets(FLOAT32, INT64, kind(2, 5, "central"), 2, True),
    )
    yield "volume, wide", catalog.build_volume(*wide, kind(3), COLUMN_SIDE, COLUMN_DEPTH)
    yield (
        "fused, long indices",
        catalog.evaluate_fused(INT64, kind(3), 2, LAYOUTS[3][-1].side, True),
    )
    yield "lists", catalog.list_tiles(FLOAT32, INT64, kind(3), 3)
    volume, image = (
        BatchKind(FLOAT32, *narrow, kind(3), 3),
        BatchKind(FLOAT64, *wide, kind(2, 5), 2),
    )
    linear = image._replace(kind=kind(2, 1, "spline"))
    yield "batch, pull", catalog.batch_points(volume, Action.PULL, True, False)
    yield "batch, slope of a derivative", catalog.batch_points(volume, Action.SLOPE, True, True)
    yield "batch, linear slope", catalog.batch_points(linear, Action.SLOPE, False, False)
    yield "batch, tile sums", catalog.add_tile_sums()
    yield "push, exactly by taps", catalog.push(image, False, True, False)
    yield "push, wide quintic", catalog.push(image, True, True, True)
    yield (
        "reverse filter, wide quintic",
        catalog.reverse_filter(*wide, kind(2, 5), STRIP, OUTER_STRIPS),
    )
    yield "nodes", catalog.apply_to_nodes(FLOAT32, 2)
    yield "taps, nearest", catalog.evaluate_taps(*narrow, kind(1, 0, "spline"), 1)
    yield "taps, linear", catalog.evaluate_taps(*narrow, kind(3, 1, "spline"), 3)
    yield "taps, labels", catalog.evaluate_taps(*narrow, kind(3, 1, "labels"), 3)
    yield "taps, clip", catalog.evaluate_taps(*narrow, kind(3, 1, "clip"), 3)
    yield "taps, monotone", catalog.evaluate_taps(*narrow, kind(2, 3, "monotone"), 2)
    yield "taps, B-spline", catalog.evaluate_taps(*wide, kind(4, 4, "spline"), 4)
    yield "pass, wide", catalog.separable_pass(*wide, 2)
    yield "blend", catalog.blend_frames(FLOAT32)
    yield "candidates", catalog.argmax_step("find_candidates", FLOAT32)
    yield "best class", catalog.argmax_step("choose_class", FLOAT32)
    yield "prefilter", catalog.prefilter(FLOAT64)
    yield "spline, cells", catalog.evaluate_spline(FLOAT32, 3, 8, 4, 2, False)
    yield "spline, gradient", catalog.evaluate_spline(FLOAT64, 3, 0, 0, 0, True)
