"""Every writer against every fault: the old output stays as it was, and no draft remains."""

import errno
import os
import resource
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image
from support.ffmpeg import PICTURE, ffmpeg

import gpuhermite as gh

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PICTURES = [".png", ".jpg", ".tif", ".ome.tif", ".npy", ".zarr", ".ome.zarr"]
VOLUMES = [".nii", ".nii.gz", ".mgz", ".mgh", ".nrrd", ".mha"]
VIDEOS = [".mp4", ".mkv", ".webm", ".avi", ".ts", ".gif", "", "%03d.jpg"]
# The function, its input, its output and its argument.
JOBS = [
    *(("files.resample", "in.png", f"out{suffix}", "zoom") for suffix in PICTURES),
    *(("files.resample", "in.nii", f"out{suffix}", "zoom") for suffix in VOLUMES),
    *(("video.retime", "in.mp4", f"out{suffix}", "factor") for suffix in VIDEOS),
]


class Job:
    """Has an output already, which differs from the one that `run` makes."""

    def __init__(self, function, source, target, argument):
        self.call = f"gh.{function}({source!r}, {target!r}, {argument}=2, overwrite=True"
        module, name = function.split(".")
        self._function = getattr(getattr(gh, module), name)
        self._files, self._argument = (source, target), argument
        self.run()
        self.largest = max(
            len(data) for path, data in files().items() if "out" in str(path) and data
        )
        self.run(1.5)

    def run(self, factor=2, **keywords):
        self._function(*self._files, **{self._argument: factor}, overwrite=True, **keywords)


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(params=JOBS, ids=lambda job: job[2])
def job(request, rng):
    source = request.param[1]
    if source == "in.png":
        Image.fromarray(rng.integers(0, 255, (70, 90, 3), np.uint8)).save(source)
    elif source == "in.nii":
        nib.save(nib.Nifti1Image(rng.random((12, 14, 10, 2), np.float32), np.eye(4)), source)
    else:
        ffmpeg(f"{PICTURE}0.2 -pix_fmt yuv420p {source}")
    return Job(*request.param)


@contextmanager
def room_for(size):
    """No file can grow beyond this size, as on a disk that fills there."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_disk_that_fills(job):
    before = files()
    for size in (0, 1, job.largest // 2, job.largest - 30, job.largest - 3, job.largest - 1):
        with pytest.raises(OSError, match=f"out.* {os.strerror(errno.EFBIG)}"), room_for(size):
            job.run()
        assert files() == before


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_disk_that_fails_at_the_end(job, monkeypatch, failing):
    before, working = files(), getattr(os, failing)

    def fail(*arguments):
        if failing == "replace" and (
            ".gpuhermite-" in str(arguments[1]) or "/new/" not in str(arguments[0])
        ):
            return working(*arguments)  # within the draft, or putting the old output back
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, failing, fail)
    with pytest.raises(OSError, match=f"out.* {os.strerror(errno.EIO)}"):
        job.run()
    assert files() == before


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_an_error_on_the_way(job, kind):
    calls = []
    job.run(1.5, progress=lambda *counts: calls.append(counts))
    assert [done for done, _ in calls] == sorted(done for done, _ in calls)
    assert calls[-1][0] == calls[-1][1]
    before = files()

    def fail(done, total):
        if done >= calls[-1][0] // 2:
            raise kind

    with pytest.raises(kind):
        job.run(progress=fail)
    assert files() == before


def test_a_signal_that_ends_the_program(job):
    before = files()
    # It arrives at the last step that is reported, when most writers have a draft.
    end = "lambda done, total: done < total - 1 or os.kill(os.getpid(), signal.SIGTERM)"
    code = f"import os, signal, gpuhermite as gh; {job.call}, progress={end})"
    assert subprocess.run([sys.executable, "-Wignore", "-c", code]).returncode == -signal.SIGTERM
    assert files() == before


def test_permissions_are_kept(job):
    for path in Path().rglob("*"):
        path.chmod(0o600 if path.is_file() else 0o700)
    before = files()
    job.run()
    assert files() != before
    for path in before.keys() & files().keys():
        assert stat.S_IMODE(path.stat().st_mode) == (0o600 if path.is_file() else 0o700)
