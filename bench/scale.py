"""Volumes beyond memory, on two worker processes.

python bench/scale.py [FOLDER]   needs about 20 GiB of disk in FOLDER
"""

import importlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask_image.ndinterp
import numpy as np
import zarr
from distributed import Client, LocalCluster
from harness import THREADS, describe_machine, resident_mebibytes
from results import give_table
from support.data import rotation

import gpuhermite as gh

CHUNK = 128
LARGE, SMALL = 1291, 599  # sides of 8 GiB of float32, and of a tenth of that


def new_store(path: Path, shape: tuple[int, ...]) -> Any:
    """Return an empty, uncompressed Zarr array of float32."""
    layout = {"shape": shape, "chunks": (CHUNK,) * 3, "dtype": "f4"}
    return zarr.create_array(path, **layout, compressors=None, config={"write_empty_chunks": True})


def import_libraries() -> None:
    """Import on a worker what the job needs, so that this is not timed."""
    for name in ("dask.array", "dask_image.ndinterp", "gpuhermite._execution.dask", "zarr"):
        importlib.import_module(name)


def make_volume(path: Path, side: int) -> None:
    """Write a cube of noise, which has no background to skip and would not compress."""
    shape, chunks = (side,) * 3, (CHUNK,) * 3
    store = new_store(path, shape)
    da.random.default_rng(0).random(shape, np.float32, chunks=chunks).store(store, lock=False)


def rotate_file(path: Path, transform: Callable[..., Any]) -> tuple[float, float]:
    """Return the ns a voxel from store to store, and the most GiB that any worker held."""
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
        seconds, peaks = time.perf_counter() - start, client.run(resident_mebibytes, True)
    shutil.rmtree(target)
    if set(peaks) != workers:
        raise SystemExit("a worker was restarted, so its peak is unknown")
    return seconds / source.size * 1e9, max(peaks.values()) / 1024


def cluster_rows(folder: Path) -> Iterator[tuple[str, ...]]:
    """Yield the table's rows: ours at two sizes, and dask-image's at the smaller."""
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


if __name__ == "__main__":
    print(describe_machine("dask", "zarr", "dask-image"))
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        header = ["Zarr volume", "ns a voxel", "Time over the first", "GiB a worker"]
        give_table("zarr", header, cluster_rows(Path(scratch)))
