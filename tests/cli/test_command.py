"""`gpuhermite demo`, `info` and `resample`."""

import signal
import subprocess
import sys
import time
from functools import partial

import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support.data import template_path
from support.volumes import MATRIX, ramp_image

import gpuhermite as gh
from gpuhermite._cli import main, progress


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_demo(command):
    lines = [
        line.split() for line in command("demo", "--device", "cpu").splitlines() if "order" in line
    ]
    errors = np.reshape([float(line[-2]) for line in lines], (2, 3))
    assert (errors[:, 0] < errors[:, 1:].min(axis=1)).all()
    assert np.asarray(Image.open("gpuhermite-demo.png")).std() > 20


def test_info_says_why_cuda_is_unavailable(command, refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    printed = command("info")
    assert "baseline" in printed
    assert "CuPy is not installed" in printed
    assert "needs a GPU" in refused("info", "--check")


@pytest.mark.parametrize(
    ("source", "target"), [(".nii.gz", ".nii"), (".nii", ".mgz"), (".mgz", ".nii.gz")]
)
def test_volumes(command, backend, source, target):
    nib.save(ramp_image(), f"in{source}")
    np.savetxt("matrix.txt", MATRIX)
    options = (
        "--spacing 2 1.5 3 --transform matrix.txt --order 5 --derivatives central --preview p.png"
    )
    command("resample", f"in{source}", f"out{target}", *options.split(), "--device", backend)
    expected = gh.medical.resample(
        ramp_image(), spacing=(2, 1.5, 3), transform=MATRIX, order=5, derivatives="central"
    )
    assert_allclose(nib.load(f"out{target}").dataobj, expected.dataobj, atol=2e-3)
    assert_allclose(nib.load(f"out{target}").affine, expected.affine, atol=1e-4)
    assert Image.open("p.png").width > 900


def test_volumes_zoom_turn_and_take_another_grid(command, rng):
    labels = rng.integers(0, 9, (8, 8, 6), np.uint8)
    nib.save(nib.Nifti1Image(labels, np.eye(4)), "in.nii")
    command("resample", "in.nii", "large.nii", "--zoom", 2, "--rotate", 90, "--labels")
    command("resample", "large.nii", "out.nii", "--like", "in.nii", "--labels")
    assert nib.load("large.nii").shape == (16, 16, 12)
    assert_array_equal(nib.load("out.nii").dataobj, np.rot90(labels))


@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy", ".zarr", ".jpg"])
def test_pictures_and_arrays(command, tmp_path, rng, suffix):
    picture = gh.resize(rng.integers(0, 255, (3, 4, 3), np.uint8), (60, 80))
    Image.fromarray(picture).save("in.png")
    command("resample", "in.png", f"copy{suffix}")
    options = ["--zoom", "0.5", "--rotate", "30", "--channel-axis", "2", "--preview", "p.png"]
    command("resample", f"copy{suffix}", f"out{suffix}", *options)
    load = {".npy": np.load, ".zarr": lambda name: zarr.open(name)[...]}.get(suffix, Image.open)
    result = np.asarray(load(f"out{suffix}"))
    expected = gh.rotate(gh.resize(picture, (30, 40)), 30)
    assert np.abs(result - expected.astype(float)).mean() < (8 if suffix == ".jpg" else 0.01)


def test_palettes_orientation_and_depth_are_honoured(command, rng):
    labels = Image.fromarray(rng.integers(0, 3, (9, 9), np.uint8) * 2)
    labels.putpalette(list(range(30, 0, -1)))
    labels.save("labels.png")
    command("resample", "labels.png", "out.png", "--zoom", 3, "--labels")
    assert set(np.unique(Image.open("out.png"))) == {0, 2, 4}
    assert Image.open("out.png").getpalette()[:3] == [30, 29, 28]

    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (40, 20)).save("sideways.jpg", exif=exif)
    command("resample", "sideways.jpg", "upright.png")
    assert Image.open("upright.png").size == (20, 40)

    tifffile.imwrite(
        "stack.tif", np.full((6, 2, 8, 8), 60000, np.uint16), imagej=True, metadata={"axes": "ZCYX"}
    )
    command("resample", "stack.tif", "out.tif", "--zoom", 0.5)
    assert_array_equal(tifffile.imread("out.tif"), np.full((3, 2, 4, 4), 60000))


@pytest.mark.parametrize(
    "name", ["in.nii", "in.nii.gz", "in.mgz", "in.png", "in.jpg", "in.tif", "in.npy"]
)
@pytest.mark.parametrize("kept", [0, 0.01, 0.7])
def test_truncated_files(refused, tmp_path, rng, name, kept):
    path = tmp_path / name
    if path.suffix == ".npy":
        np.save(path, rng.integers(0, 255, (90, 90), np.uint8))
    elif path.suffix in (".png", ".jpg", ".tif"):
        Image.fromarray(rng.integers(0, 255, (90, 90), np.uint8)).save(path)
    else:
        nib.save(ramp_image(), path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert name in refused("resample", name, "out.npy", "--zoom", 2)


def test_other_refusals(refused, tmp_path):
    nib.save(ramp_image(), "in.nii")
    flat = ramp_image()
    flat.header.set_sform(np.diag([1, 1, 0, 1]))
    nib.save(nib.Nifti1Image(flat.dataobj, None, flat.header), "flat.nii")
    (tmp_path / "notes.doc").write_text("not a volume")
    (tmp_path / "photos.zarr").mkdir()
    np.save("in.npy", np.ones((5, 5)))
    zarr.create_array("in.zarr", data=np.ones((5, 5, 5)))
    for arguments, message in (
        ("absent.nii out.nii", "absent.nii does not exist"),
        ("notes.doc out.nii", "notes.doc is not a known"),
        ("flat.nii out.nii", "singular"),
        ("in.nii out.nii --spacing 0.001", "GiB"),
        ("in.npy out.npy --zoom 1e6", "GiB"),
        ("in.zarr out.zarr --zoom 1e6", "too large"),
        ("in.nii out.nii --spacing 1 2", "--spacing"),
        ("in.nii flat.nii", "--overwrite"),
        ("in.nii out.nii --preview notes.doc", "--overwrite"),
        ("in.nii photos.zarr --overwrite", "folder"),
        ("in.nii no/out.nii", "no folder"),
        ("in.nii out.xyz", "suffixes"),
        ("in.nii out.png", "cannot hold"),
        ("in.npy out.npy --spacing 2", "medical volume"),
        ("in.nii out.nii --device tpu", "device"),
    ):
        assert message in refused("resample", *arguments.split())


def test_overwriting_in_place(command):
    zarr.create_array("data.zarr", data=np.ones((4, 4)))
    np.save("data.npy", np.ones((4, 4)))
    for name in ("data.zarr", "data.npy"):
        command("resample", name, name, "--zoom", 2, "--overwrite")
    assert zarr.open("data.zarr").shape == np.load("data.npy").shape == (8, 8)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [("pydicom", "resample a.dcm b.nii", "medical"), ("av", "video a.dcm b.mp4 --fps 9", "video")],
)
def test_a_missing_extra(tmp_path, module, arguments, extra):
    (tmp_path / "a.dcm").touch()
    code = f"import sys; sys.modules['{module}'] = None; import gpuhermite.__main__"
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments.split()], capture_output=True, text=True
    )
    (line,) = run.stderr.splitlines()
    assert run.returncode == 1
    assert f"[{extra}]" in line
    assert [path.name for path in tmp_path.iterdir()] == ["a.dcm"]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_terminated_command_leaves_nothing(tmp_path, name):
    arguments = ["resample", template_path(), "out.nii.gz", "--spacing", "0.4"]
    heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even under nohup
    with subprocess.Popen(
        [sys.executable, "-m", "gpuhermite", *arguments], preexec_fn=heed
    ) as process:
        while not list(tmp_path.rglob("out.nii.gz")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
    assert process.returncode == 128 + getattr(signal, name)
    assert not list(tmp_path.iterdir())


def test_long_work_shows_progress(command, monkeypatch):
    np.save("in.npy", np.ones((5, 5)))
    assert command("resample", "in.npy", "quick.npy") == ""
    monkeypatch.setattr(progress, "_PROGRESS_DELAY", 0)
    assert "100%" in command("resample", "in.npy", "slow.npy")


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_group_is_never_replaced(tmp_path, refused, version):
    group = zarr.open_group(tmp_path / "g.zarr", zarr_format=version)
    group.create_array("0", data=np.ones((8, 8)))
    assert "Zarr group" in refused("resample", "g.zarr/0", "g.zarr", "--zoom", 0.5, "--overwrite")
    assert zarr.open_array(tmp_path / "g.zarr/0")[:].sum() == 64


@pytest.mark.parametrize(
    "arguments",
    [
        "resample a b --zoom 2 --zoom 3",
        "resample a b --order 3 --order 1",
        "video a b --fps 9 --fps 8",
    ],
)
def test_a_repeated_flag_is_refused(capfd, arguments):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert "given twice" in capfd.readouterr().err
