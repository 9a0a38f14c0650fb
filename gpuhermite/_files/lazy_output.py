"""Computing a Dask array into a file, on this machine or on a cluster."""

from collections.abc import Iterator, Sized
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import needs_extra
from .._base.memory import check_fits
from .._base.progress import Progress, no_progress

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
    client: distributed.Client | None = None
    workers: int | None = None
    progress: Progress = no_progress


def as_lazy(array: Array) -> da.Array:
    return da.asarray(array)


def store(array: da.Array, target: "zarr.Array[Any]", computer: Computer) -> None:
    """Every worker writes its own chunks, and so needs to reach the target."""
    _compute(array.store(target, lock=False, compute=False), computer)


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
