"""Volumes beyond memory, on two worker processes; and the template from file to file.

python bench/scale.py [FOLDER]   needs about 20 GiB of disk in FOLDER
"""

import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask_image.ndinterp
import nibabel
import nibabel.processing
import numpy as np
import zarr
from distributed import Client, LocalCluster
from harness import THREADS, best_seconds, describe_machine, print_table
from support.data import rotation, template_path

import gpuhermite as gh

CHUNK = 128
LARGE, SMALL = 1291, 599  # sides of 8 GiB of float32, and of a tenth of that


def new_store(path: Path, shape: tuple[int, ...]) -> Any:
    layout = {"shape": shape, "chunks": (CHUNK,) * 3, "dtype": "f4"}
    return zarr.create_array(path, **layout, compressors=None, config={"write_empty_chunks": True})


def import_libraries() -> None:
    for name in ("dask.array", "dask_image.ndinterp", "gpuhermite._execution.dask", "zarr"):
        importlib.import_module(name)


def make_volume(path: Path, side: int) -> None:
    """Noise, which has no background to skip. It is stored raw, as it would not compress."""
    shape, chunks = (side,) * 3, (CHUNK,) * 3
    store = new_store(path, shape)
    da.random.default_rng(0).random(shape, np.float32, chunks=chunks).store(store, lock=False)


def peak_gibibytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def rotate_file(path: Path, transform: Callable[..., Any]) -> tuple[float, float]:
    """The ns a voxel from store to store, and the largest resident size of any worker."""
    settings = {"n_workers": THREADS, "threads_per_worker": 1, "memory_limit": "2GiB"}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster,
        Client(cluster) as client,
    ):
        os.sync()  # or the writing of the input would be timed too
        client.run(import_libraries)
        workers, start = set(client.scheduler_info()["workers"]), time.perf_counter()
        source = da.from_zarr(path)
        result = transform(source, *rotation(source.shape), order=3)
        target = path.with_name("rotated.zarr")
        result.store(new_store(target, result.shape), lock=False)
        seconds, peaks = time.perf_counter() - start, client.run(peak_gibibytes)
    shutil.rmtree(target)
    if set(peaks) != workers:
        raise SystemExit("a worker was restarted, so its peak is unknown")
    return seconds / source.size * 1e9, max(peaks.values())


def cluster_rows(folder: Path) -> Iterator[tuple[str, ...]]:
    make_volume(folder / "small.zarr", SMALL)
    make_volume(folder / "large.zarr", LARGE)
    theirs = partial(dask_image.ndinterp.affine_transform, output_chunks=(CHUNK,) * 3)
    first = None
    for name, file, transform in (
        ("0.8 GiB", "small.zarr", gh.affine_transform),
        ("8 GiB", "large.zarr", gh.affine_transform),
        ("0.8 GiB, dask-image", "small.zarr", theirs),
    ):
        nanoseconds, peak = rotate_file(folder / file, transform)
        first = first or nanoseconds
        yield name, f"{nanoseconds:.1f}", f"{nanoseconds / first:.2f}", f"{peak:.2f}"


def file_rows(folder: Path) -> Iterator[tuple[str, ...]]:
    source, target = template_path(), folder / "out.nii.gz"
    command = [sys.executable, "-m", "gpuhermite", "resample", source, target, "--overwrite"]
    calls = {
        "`medical.resample`": lambda: nibabel.save(
            gh.medical.resample(source, spacing=0.7, workers=THREADS), target
        ),
        "`gpuhermite resample`, start-up included": lambda: subprocess.check_call(
            [*command, "--spacing", "0.7", "--workers", str(THREADS)]
        ),
        "nibabel's `resample_to_output`": lambda: nibabel.save(
            nibabel.processing.resample_to_output(nibabel.load(source), 0.7), target
        ),
    }
    first = None
    for name, call in calls.items():
        seconds = best_seconds(call)
        first = first or seconds
        yield name, f"{seconds:.2f}", f"{seconds / first:.2f}"


if __name__ == "__main__":
    print(describe_machine("dask", "zarr", "dask-image", "nibabel"))
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        print_table(["Template to 0.7 mm", "Seconds", "Time over ours"], file_rows(Path(scratch)))
        header = ["Zarr volume", "ns a voxel", "Time over the first", "GiB a worker"]
        print_table(header, cluster_rows(Path(scratch)))
