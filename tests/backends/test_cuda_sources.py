"""What can be known of the CUDA back end without a GPU, and that the emulation is strict."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import nvrtc
from support.emulation import fake_cupy, real_api
from support.emulation.host_build import KernelFault

import gpuhermite as gh
from gpuhermite._backends.cuda import catalog, launch, structs

DEFAULT, OTHER = dict(nvrtc.default_kernels()), dict(nvrtc.other_kernels())
TARGETS = [(major, architecture) for major in (12, 13) for architecture in nvrtc.ARCHITECTURES]


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("GPUHERMITE_TEST_ALL") else pytest.skip)(f"needs {what}")


def compiled(kernel, major, architecture):
    require(nvrtc.find_library(major), f"NVRTC {major}")
    build = nvrtc.compile_source(kernel.source(), major, architecture)
    assert "warning" not in build.log.lower(), build.log
    return build


@pytest.mark.parametrize(("major", "architecture"), TARGETS)
@pytest.mark.parametrize("name", DEFAULT)
def test_default_kernels_have_no_spills_and_no_local_memory(name, major, architecture):
    build = compiled(DEFAULT[name], major, architecture)
    assert build.figure("bytes spill stores") == build.figure("bytes stack frame") == 0
    assert ".local" not in build.ptx


@pytest.mark.parametrize("major", [12, 13])
@pytest.mark.parametrize("name", OTHER)
def test_other_kernels_compile_without_a_warning(name, major):
    """They take turns at the architectures; bench/kernels.py --all compiles every pair."""
    turn = (list(OTHER).index(name) + major) % len(nvrtc.ARCHITECTURES)
    assert compiled(OTHER[name], major, nvrtc.ARCHITECTURES[turn]).figure("registers") > 0


@pytest.mark.parametrize(("name", "loads"), [("evaluate_jets, 2-D", 4), ("evaluate_jets, 3-D", 16)])
def test_jets_are_loaded_128_bits_at_a_time_in_a_loop_without_doubles(name, loads):
    lines = compiled(DEFAULT[name], 12, "sm_80").ptx.splitlines()
    wide = [number for number, line in enumerate(lines) if "ld.global.nc.v4.f32" in line]
    assert len(wide) == loads
    store = next(
        n
        for n in range(wide[-1], len(lines))
        if "st.global.f32" in lines[n] or "st.f32" in lines[n]
    )
    assert not [line for line in lines[wide[0] : store] if ".f64" in line]


def test_we_compile_with_cupys_options():
    require(real_api.real_cupy, "CuPy")
    text = (Path(real_api.real_cupy.__file__).parent / "cuda" / "compiler.py").read_text()
    assert all(option in text for option in nvrtc.CUPY_OPTIONS[1:])


def cupy_uses():
    """Each dotted name of CuPy in the package's source, with the keywords that it is given."""
    roots = {
        "cupy()": "",
        "xp": "",
        "backend.xp": "",
        "placement.backend.xp": "",
        "cuda": "cuda.",
        "runtime": "cuda.runtime.",
    }
    for path in Path(gh.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text())
        keywords = {
            n.func: tuple(k.arg for k in n.keywords)
            for n in ast.walk(tree)
            if isinstance(n, ast.Call)
        }
        for node in ast.walk(tree):
            text = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
            for root, prefix in roots.items():
                if text.startswith(f"{root}.") and "(" not in text[len(root) :]:
                    yield prefix + text[len(root) + 1 :], keywords.get(node, ())


def test_every_cupy_name_and_keyword_exists():
    """The emulation checks array methods, as they are called."""
    require(real_api.real_cupy, "CuPy")
    uses = set(cupy_uses())
    assert {"RawKernel", "cuda.Stream.from_external", "cuda.runtime.memGetInfo"} <= dict(
        uses
    ).keys()
    assert ("take", ("axis",)) in uses
    for path, keywords in uses:
        real_api.check(path, keywords)
    for path, keywords in (
        ("cuda.runtime.getGpuCount", ()),
        ("asarray", ("device",)),
        ("ndarray.astype", ("like",)),
    ):
        with pytest.raises(AssertionError):
            real_api.check(path, keywords)


def prefilter_parameters(dtype, address):
    job = (address, 1, 8, 1, (-0.25, 0), 1, 3)
    return (np.array([(job, (1,), launch.tiles_of((1,)))], dtype),)


def test_planted_faults_in_a_launch(emulated):
    kernel = catalog.prefilter(np.dtype(float))
    raw, data = fake_cupy.RawKernel(kernel.source(), kernel.name), fake_cupy.ones(8)
    good = prefilter_parameters(kernel.parameters, data.data.ptr)
    raw((1,), (256,), good)

    def with_job(*groups):
        job = structs.struct(
            (structs.POINTER, "data"),
            *groups,
            ((float, (2,)), "poles"),
            (np.int32, "pole_count mode"),
        )
        dtype = catalog._over_a_list(job)
        return prefilter_parameters(dtype, data.data.ptr)

    for message, grid, block, arguments in (
        # Padding hides this narrow member from the struct's size and from every offset.
        ("differs at job.inner", 1, 256, with_job((np.int64, "outer length"), (np.int32, "inner"))),
        ("differs at job.inner", 1, 256, with_job((np.int64, "outer length"), (float, "inner"))),
        ("differs at job.length", 1, 256, with_job((np.int64, "outer inner length"))),
        ("current GPU", 1, 256, prefilter_parameters(kernel.parameters, np.ones(8).ctypes.data)),
        ("by value", 1, 256, (data,)),
        ("limits", 0, 256, good),
        ("limits", 2**31, 256, good),
        ("launch bounds", 1, 512, good),
    ):
        with pytest.raises(KernelFault, match=message):
            raw((grid,), (block,), arguments)


def plant(monkeypatch, right, wrong):
    source = catalog.Kernel.source
    monkeypatch.setattr(
        catalog.Kernel, "source", lambda self: source(self).replace(right, wrong, 1)
    )


def turn_an_image():
    image = np.random.default_rng(0).random((70, 70), np.float32)
    np.testing.assert_allclose(gh.rotate(image, 20, device="cuda"), gh.rotate(image, 20), atol=1e-5)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("jet.load(jets + y", "jet.load(jets + 1 + y", "misaligned"),
        ("__syncthreads();", "if (threadIdx.x) __syncthreads();", "diverge"),
        ("__syncthreads();", "", "Not equal"),
    ],
)
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizers would abort")
def test_planted_faults_in_a_kernel(emulated, monkeypatch, right, wrong, message):
    plant(monkeypatch, right, wrong)
    with pytest.raises(AssertionError, match=message):
        turn_an_image()


def test_a_planted_read_out_of_bounds():
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    require(Path(library).is_file(), "AddressSanitizer")
    code = """if True:
        import sys, pytest, backends.test_cuda_sources as tests
        sys.modules["cupy"] = tests.fake_cupy
        tests.plant(pytest.MonkeyPatch(), "first + count <=", sys.argv[1])
        tests.gh.shift(tests.np.ones(300), 0.5, device="cuda")
    """
    cxx = subprocess.check_output(["g++", "-print-file-name=libstdc++.so"], text=True).strip()
    sanitized = {"LD_PRELOAD": f"{library} {cxx}", "ASAN_OPTIONS": "detect_leaks=0"}
    environment = os.environ | sanitized | {"PYTHONPATH": os.pathsep.join(sys.path)}
    sound, faulty = (
        subprocess.run(
            [sys.executable, "-c", code, test], env=environment, capture_output=True, text=True
        )
        for test in ("first + count <=", "first + count - 1 <=")
    )
    assert sound.returncode == 0, sound.stderr
    assert "heap-buffer-overflow" in faulty.stderr
