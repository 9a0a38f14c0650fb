"""What can be known of the CUDA back end without a GPU, and that the emulation is strict."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import nvrtc
from support.emulation.machine import GTX_1080, KernelFault
from support.nvrtc import require

import gpuhermite as gh
from gpuhermite._backends.cuda import catalog, fused, launch, structs

DEFAULT, OTHER = dict(nvrtc.default_kernels()), dict(nvrtc.other_kernels())
TARGETS = [(major, architecture) for major in (12, 13) for architecture in nvrtc.ARCHITECTURES]


def compiled(kernel, major, architecture):
    require(nvrtc.find_library(major), f"NVRTC {major}")
    build = nvrtc.compile_source(kernel.source(), major, architecture)
    about_the_code = build.log.replace("warning: Architectures prior to", "")
    assert "warning" not in about_the_code.lower(), build.log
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


@pytest.mark.parametrize("name", ["evaluate_fused, 2-D", "build_volume", "evaluate_jets, 3-D"])
def test_the_oldest_gpus(name):
    build = compiled(DEFAULT[name], 12, "sm_61")
    assert build.figure("bytes stack frame") <= 1024


@pytest.mark.parametrize("name", ["spline, cells", "spline, gradient"])
def test_splines_have_small_frames(name):
    assert compiled(OTHER[name], 12, "sm_80").figure("bytes stack frame") <= 1024


def test_one_polynomial_over_many_nodes_keeps_its_weights_in_memory(emulated, rng):
    axes, points = [np.cos(np.linspace(0, np.pi, 33))] * 3, rng.uniform(-1, 1, (3, 5))
    data = np.sin(sum(np.ix_(*axes)))[..., None, None, None]
    emulated.counting = True
    result = gh.HermiteSpline(axes, data, nodes=None, device="cuda")(points)
    np.testing.assert_allclose(result, np.sin(points.sum(axis=0)), atol=1e-10)
    require(nvrtc.find_library(12), "NVRTC 12")
    build = nvrtc.compile_source(emulated.counts[-1].source, 12, "sm_80")
    assert build.figure("bytes stack frame") <= 1024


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


def test_we_compile_with_cupys_options(cupy):
    text = (Path(cupy.__file__).parent / "cuda" / "compiler.py").read_text()
    assert all(option in text for option in nvrtc.CUPY_OPTIONS[1:])


def prefilter_parameters(dtype, address):
    job = (address, 1, 8, 1, (-0.25, 0), 1, 3)
    return (np.array([(job, (1,), launch.tiles_of((1,)))], dtype),)


def test_planted_faults_in_a_launch(emulated, cupy):
    kernel = catalog.prefilter(np.dtype(float))
    raw, data = cupy.RawKernel(kernel.source(), kernel.name), cupy.ones(8)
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
    image = np.random.default_rng(0).random((70, 70))
    np.testing.assert_allclose(gh.rotate(image, 20, device="cuda"), gh.rotate(image, 20), atol=1e-5)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("Jet::load(corner + (", "Jet::load(corner + 1 + (", "misaligned"),
        ("__syncthreads();", "if (threadIdx.x) __syncthreads();", "diverge"),
        ("__syncthreads();", "", "Not equal"),
    ],
)
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizers would abort")
def test_planted_faults_in_a_kernel(emulated, monkeypatch, right, wrong, message):
    plant(monkeypatch, right, wrong)
    with pytest.raises(AssertionError, match=message):
        turn_an_image()


@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizers would abort")
@pytest.mark.parametrize(
    ("change", "message"), [(-800, "beyond the shared"), (8000, "more shared")]
)
def test_planted_sizes_of_shared_memory(emulated, monkeypatch, change, message):
    emulated.model = GTX_1080
    layout = fused.LAYOUTS[2][0]
    size = layout.shared_bytes(5) + change
    monkeypatch.setattr(fused, "best_layout", lambda *_: layout)
    monkeypatch.setattr(fused.Layout, "shared_bytes", lambda *_: size)
    with pytest.raises(KernelFault, match=message):
        gh.affine_transform(np.ones((99, 99), np.float32), [[1.4, 0.1], [0.1, 1.4]], device="cuda")


def test_a_planted_read_out_of_bounds(emulated):
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    require(Path(library).is_file(), "AddressSanitizer")
    code = """if True:
        import sys, pytest, backends.cuda.test_sources as tests, support.emulation
        support.emulation.install()
        tests.plant(pytest.MonkeyPatch(), "first + count <=", sys.argv[1])
        tests.gh.shift(tests.np.ones(320), 0.5, device="cuda")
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
