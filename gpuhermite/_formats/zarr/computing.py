"""This module computes a Dask array for a file, on this machine or on a cluster.

The Zarr writers and `files/_pipeline.py` use it. It reports progress, and after a failure it waits
for running tasks, which would otherwise write into an output that has been removed.

`Writing` holds a job's progress callback, its number of workers and any cluster's client.
"""

import asyncio
import time
from collections.abc import Iterator, Sized
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np

from ..._base.arrays import Array
from ..._base.cpus import usable_cpus
from ..._base.errors import needs_extra, warn
from ..._base.memory import check_fits
from ..._base.progress import Progress
from ..._output.signals import signals_deferred
from ..interface import Writing

with needs_extra("dask"):
    import dask.array as da
    import distributed
    import zarr
    from dask.callbacks import Callback
    from dask.typing import Key
    from zarr.core.sync import sync

ZarrArray: TypeAlias = "zarr.Array[Any]"

_CONNECT_SECONDS = 10
_LONGEST_WAIT_SECONDS = 30
_POLL_SECONDS = 0.1


@contextmanager
def cluster(address: str) -> Iterator[distributed.Client]:
    """Connect to a scheduler, which computes everything within the context."""
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"`scheduler` {address} does not answer: {error}") from error
    with client:
        if not client.nthreads():
            warn(f"the cluster at {address} has no workers yet, and the work waits for one")
        yield client


@contextmanager
def no_writes_afterwards() -> Iterator[None]:
    """If the block fails, wait for the writes that are pending on Zarr's own thread.

    They would otherwise recreate the temporary output after it has been removed.
    """

    async def others_done() -> None:
        """Wait until this is the only task on Zarr's event loop."""
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others)

    async def wait() -> None:
        """Wait for the other tasks, and raise TimeoutError if they take too long."""
        # The program's other threads may keep Zarr busy for good.
        async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
            await others_done()

    try:
        yield
    except BaseException:
        with signals_deferred(), suppress(TimeoutError):
            sync(wait())
        raise


def as_lazy(array: Array) -> da.Array:
    """Return an array as a Dask array."""
    return da.asarray(array)


def store(array: da.Array, target: ZarrArray, writing: Writing) -> None:
    """Compute an array into `target`. Every worker writes to it, and so needs access to it."""
    _compute(array.store(target, lock=False, compute=False), writing)


def gather(array: da.Array, writing: Writing) -> np.ndarray:
    """Compute an array into memory."""
    check_fits((2, *array.shape), array.dtype)  # the blocks, and the array that they form
    return np.asarray(_compute(array, writing))


def _compute(collection: da.Array, writing: Writing) -> object:
    """Return a collection's value, computed on the job's cluster or else on local threads."""
    if writing.client is not None:
        return _compute_on_cluster(collection, writing.client, writing.progress)

    def count(
        key: object, result: object, graph: object, state: dict[str, Sized], worker: object
    ) -> None:
        """Report progress from the scheduler's `state`. Dask calls this after each task."""
        total = sum(len(state[name]) for name in ("finished", "running", "ready", "waiting"))
        writing.progress(len(state["finished"]), total)

    # The threads of Dask's own pool would go on writing after a failure.
    pool = ThreadPoolExecutor(writing.keywords["workers"] or usable_cpus())
    try:
        with Callback(posttask=count):
            return collection.compute(scheduler="threads", pool=pool)
    finally:
        with signals_deferred():
            pool.shutdown(cancel_futures=True)


def _compute_on_cluster(
    collection: da.Array, client: distributed.Client, progress: Progress
) -> object:
    """Return a collection's value from a cluster. After a failure, stop its tasks there."""
    collection = client.persist(collection)
    futures = distributed.futures_of(collection)
    try:
        for done, future in enumerate(distributed.as_completed(futures), start=1):
            if future.status != "finished":
                future.result()
            progress(done, len(futures))
        return collection.compute()
    except BaseException as error:
        # The scheduler may have gone, and each version of Dask then fails in its own way.
        with signals_deferred(), suppress(Exception):
            _stop(client, futures)
        if isinstance(error, CancelledError):
            raise OSError(f"`scheduler` has gone away or cancelled the work: {error}") from error
        raise


def _stop(client: distributed.Client, futures: "list[distributed.Future[object]]") -> None:
    """Cancel the work, and wait for the tasks that have started: those run to their end."""

    client.cancel(futures)
    keys = {future.key for future in futures}
    deadline, quiet_polls = time.monotonic() + _LONGEST_WAIT_SECONDS, 0
    # A task may be on its way to a worker during one poll.
    while quiet_polls < 2 and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        quiet_polls = 0 if any(client.run(_may_still_write, keys).values()) else quiet_polls + 1


def _may_still_write(keys: set[Key], dask_worker: distributed.Worker) -> bool:
    """Tell whether a worker may still write for the cancelled tasks `keys`. It runs this itself."""

    async def has_other_tasks() -> bool:
        """Tell whether Zarr's event loop has work left, which outlives a task that failed."""
        return len(asyncio.all_tasks()) > 1

    # Dask fuses tasks under new keys, so any cancelled task that still runs may be one of them.
    tasks = dask_worker.state.tasks
    is_running = any(key in keys or task.state == "cancelled" for key, task in tasks.items())
    return is_running or sync(has_other_tasks())
