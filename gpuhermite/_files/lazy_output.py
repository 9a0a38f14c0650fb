"""Computing a Dask array into a file, on this machine or on a cluster."""

from collections.abc import Iterator, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import needs_extra
from .._base.memory import check_fits
from .._base.progress import Progress

with needs_extra("dask"):
    import dask.array as da
    import distributed
    import zarr
    from dask.callbacks import Callback

_CONNECT_SECONDS = 10


@contextmanager
def scheduler(address: str | None) -> Iterator[distributed.Client | None]:
    """A client that computes everything within the context, or None for this machine's threads."""
    if address is None:
        yield None
        return
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {address} does not answer: {error}") from error
    with client:
        yield client


class Computer(NamedTuple):
    client: distributed.Client | None
    workers: int | None
    progress: Progress


def as_lazy(array: Array) -> da.Array:
    return da.asarray(array)


def store_zarr(array: da.Array, like: da.Array, path: Path, computer: Computer) -> None:
    """Every worker writes its own chunks, and so needs to reach `path`."""
    # The input's chunks, where whole ones fill a block: two tasks must never write to one.
    chunks = [
        old if new % old == 0 else new
        for old, new in zip(like.chunksize, array.chunksize, strict=True)
    ]
    # Zarr's search for empty chunks takes longer than compressing them.
    target = zarr.create_array(
        path,
        shape=array.shape,
        chunks=tuple(map(int, chunks)),
        dtype=array.dtype,
        config={"write_empty_chunks": True},
    )
    stored = array.rechunk(array.chunksize).store(target, lock=False, compute=False)
    _compute(stored, computer)


def gather(array: da.Array, computer: Computer) -> np.ndarray:
    check_fits((2, *array.shape), array.dtype)  # the blocks, and the array that they form
    return np.asarray(_compute(array, computer))


def _compute(collection: da.Array, computer: Computer) -> object:
    if computer.client is not None:
        collection = computer.client.persist(collection)
        futures = distributed.futures_of(collection)
        for done, _ in enumerate(distributed.as_completed(futures), start=1):
            computer.progress(done, len(futures))
        return collection.compute()

    def count(
        key: object, result: object, graph: object, state: dict[str, Sized], worker: object
    ) -> None:
        total = sum(len(state[name]) for name in ("finished", "running", "ready", "waiting"))
        computer.progress(len(state["finished"]), total)

    with Callback(posttask=count):
        return collection.compute(scheduler="threads", num_workers=computer.workers)
