"""The CUDA back end's handling of arrays and devices."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import emulation
from support.families import TURN, every_family

import gpuhermite as gh
from gpuhermite._backends.cuda import catalog
from gpuhermite._diagnostics import self_check


def test_cupy_arrays_in_and_out(cupy, rng):
    data, points = rng.random((12, 14, 16), np.float32), rng.uniform(0, 11, (3, 40))
    pairs = zip(
        every_family(cupy.asarray(data), cupy.asarray(points)),
        every_family(data, points),
        strict=True,
    )
    for result, expected in pairs:
        assert isinstance(result, cupy.ndarray)
        assert_allclose(result.get(), expected, atol=1e-5)
    for device in ("cpu", "cuda"):
        result = gh.map_coordinates(cupy.asarray(data), points, device=device)
        assert_allclose(result.get(), gh.map_coordinates(data, points), atol=1e-5)


def test_views_and_outputs_on_the_device(cupy, method, rng):
    data = rng.random((20, 30))
    view, expected = cupy.asarray(data)[::-1].T, gh.shift(data[::-1].T, 0.3)
    for output in (cupy.zeros((60, 20))[::2], cupy.zeros((20, 30)).T, view):
        assert gh.shift(view, 0.3, output) is output
        assert_allclose(output.get(), expected, atol=1e-13)


def test_lists_of_device_arrays(cupy, rng):
    data, points = rng.random((9, 9)), rng.uniform(0, 8, (2, 7))
    expected, (rows, columns) = gh.map_coordinates(data, points), cupy.asarray(points)
    for coordinates in ([rows, columns], (points[0], columns), [list(rows), list(columns)]):
        assert_allclose(gh.map_coordinates(cupy.asarray(data), coordinates).get(), expected)
    assert_allclose(
        gh.shift(list(cupy.asarray(data)), list(rows[:2])).get(), gh.shift(data, points[0, :2])
    )
    with pytest.raises(ValueError, match="coordinates is not an array"):
        gh.map_coordinates(data, [rows, columns[1:]])


def test_large_host_arrays_leave_no_memory_page_locked(emulated):
    before, data = emulated.pinned_bytes, np.ones((130, 512, 512), np.float32)
    emulated.runs_kernels = False
    gh.affine_transform(data, TURN, device="cuda")
    gh.shift(data.T, 0.5, np.empty_like(data.T), device="cuda")
    assert emulated.pinned_bytes - before < 1 << 20


def test_work_runs_on_the_inputs_gpu(emulated, cupy, rng):
    points = cupy.asarray(rng.random((3, 9)))
    with cupy.cuda.Device(1):
        data = cupy.asarray(rng.random((12, 14, 16)))
    assert {result.device.id for result in every_family(data, points)} == {1}
    assert {work.gpu for work in emulated.launches} == {1}
    assert gh.shift(data, 0.5, device="cuda:0").device.id == 1
    assert emulated.launches[-1].gpu == 0


@pytest.mark.parametrize("place", ["cpu", "cuda"])
def test_real_tensors(backend, rng, place):
    torch = pytest.importorskip("torch")
    if place == "cuda" and not (emulation.has_gpu() and torch.cuda.is_available()):
        pytest.skip("needs a GPU")
    data = rng.random((20, 30), np.float32)
    tensor, output = torch.tensor(data, device=place).T, torch.zeros(30, 20, device=place)
    result = gh.shift(tensor, torch.tensor(0.3, dtype=torch.float64), device=backend)
    assert gh.shift(tensor, 0.3, output, device=backend) is output
    for each in (result, output):
        assert each.device == tensor.device
        assert_allclose(each.cpu().numpy(), gh.shift(data.T, 0.3), atol=1e-6)
    narrow = gh.shift(tensor.bfloat16(), 0.3, device=backend)
    assert (narrow.dtype, narrow.device) == (torch.bfloat16, tensor.device)
    assert_allclose(narrow.float().cpu().numpy(), gh.shift(data.T, 0.3), atol=2**-7)


def test_info_check(cupy, command):
    printed = command("info", "--check")
    assert printed.count("CuPy: ") == 21 and "FAILED" not in printed
    assert "paste from here" in printed


def test_info_check_with_pytorch(emulated, cuda_tensors, monkeypatch):
    """Only PyTorch's own streams and graphs have no stand-in, and they fail without ending it."""
    monkeypatch.setattr(self_check, "_why_no_pytorch", lambda: None)
    with cuda_tensors:
        outcomes = list(self_check._pytorch_checks(0))
    assert [each.verdict for each in outcomes] == ["ok"] * 12 + ["FAILED"] * 2
    assert "Traceback" in outcomes[-1].trace
    assert {"push_to_jets", "push_by_taps", "add_tile_sums"} < {w.name for w in emulated.launches}


def test_info_check_notices_a_wrong_kernel(emulated, monkeypatch, refused):
    source = catalog.Kernel.source
    monkeypatch.setattr(
        catalog.Kernel,
        "source",
        lambda self: (
            source(self).replace("twists_[inner]", "-twists_[inner]")
            if self.name == "evaluate_fused"
            else source(self)
        ),
    )
    assert "disagrees with the CPU in: CuPy: fused, 2-D" in refused("info", "--check")


@pytest.mark.skipif(not shutil.which("bash") or os.name == "nt", reason="./run is for Unix")
@pytest.mark.parametrize(
    ("driver", "capabilities", "extra"),
    [
        ("13.0", "7.0", "cuda12"),
        ("13.1", "12.0\\n6.1", "cuda12"),
        ("13.0", "7.5\\n10.0", "cuda13"),
        ("12.4", "9.0", "cuda12"),
    ],
)
def test_the_set_up_script_chooses_a_compiler_for_the_oldest_gpu(
    tmp_path, driver, capabilities, extra
):
    script = (Path(__file__).parents[3] / "run").read_text()
    function = script[script.index("cuda_extra() {") :].partition("\n}\n")[0] + "\n}\n"
    banner = f"| CUDA Version: {driver} |"
    smi = f'nvidia-smi() {{ [[ $# == 0 ]] && echo "{banner}" || printf "{capabilities}\\n"; }}\n'
    assert (
        subprocess.check_output(["bash", "-c", smi + function + "cuda_extra"], text=True).strip()
        == extra
    )
