"""Computing a Dask array into a file, on this machine or on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import import_extra
from .._memory import check_fits
from .._plan import Array
from .common import progress

_CONNECT_SECONDS = 10


@contextmanager
def scheduler(address: str | None) -> Iterator[Any]:
    """A client that computes everything within the context, or None for this machine's threads."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {address} does not answer: {error}") from error
    with client:
        yield client


def store_zarr(array: Array, like: Array, path: Path, client: Any, workers: int | None) -> None:
    """Every worker writes its own chunks, and so needs to reach `path`."""
    zarr = import_extra("zarr", "dask")
    # The input's chunks, where whole ones fill a block: two tasks must never write to one.
    chunks = [
        old if new % old == 0 else new
        for old, new in zip(like.chunksize, array.chunksize, strict=True)
    ]
    # Zarr's search for empty chunks takes longer than compressing them.
    config = {"write_empty_chunks": True}
    target = zarr.create_array(
        path, shape=array.shape, chunks=chunks, dtype=array.dtype, config=config
    )
    stored = array.rechunk(array.chunksize).store(target, lock=False, compute=False)
    _compute(stored, client, workers)


def gather(array: Array, client: Any, workers: int | None) -> np.ndarray:
    check_fits((2, *array.shape), array.dtype)  # the blocks, and the array that they form
    return _compute(array, client, workers)


def _compute(collection: Any, client: Any, workers: int | None) -> Any:
    with progress("resampling", None, "task") as bar:
        if client is not None:
            collection = client.persist(collection)
            distributed = import_extra("distributed", "dask")
            futures = distributed.futures_of(collection)
            bar.total = len(futures)
            for _ in distributed.as_completed(futures):
                bar.update()
            return collection.compute()

        def count(key: Any, result: Any, graph: Any, state: dict, worker: Any) -> None:
            bar.total = sum(
                len(state[name]) for name in ("finished", "running", "ready", "waiting")
            )
            bar.update()

        with import_extra("dask.callbacks", "dask").Callback(posttask=count):
            return collection.compute(scheduler="threads", num_workers=workers)
