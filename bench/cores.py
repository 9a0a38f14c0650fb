"""How much faster many cores could make a job. These are bounds, and no measurements.

python bench/cores.py

Each job is cut into tasks as for that many cores, and these are timed one after another. The bound
lays them out on so many ideal cores, each as soon as one is free, and keeps all time outside them
serial. It knows nothing of memory bandwidth or of the time to wake a thread.
"""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from unittest import mock

import gradients
import numpy as np
import torch
from harness import describe_machine
from results import give_table
from support.data import coordinates_of, rotation, volume

import gpuhermite as gh
from gpuhermite._backends.extension import kernels

CORES = (8, 32, 64)
ROUNDS = 9


class Task(NamedTuple):
    """One timed task: the number of its parallel loop, that loop's threads, and its times."""

    loop: int
    workers: int
    start: float
    end: float


def shortest_time(start: float, end: float, tasks: list[Task]) -> float:
    """Return the time of a stretch with its loops on ideal cores. Tasks may hold further loops."""
    outermost: list[tuple[Task, list[Task]]] = []
    for task in sorted(tasks, key=lambda task: (task.start, -task.end)):
        if outermost and task.end <= outermost[-1][0].end:
            outermost[-1][1].append(task)
        else:
            outermost.append((task, []))
    seconds = end - start
    for _, group in itertools.groupby(outermost, key=lambda pair: pair[0].loop):
        loop = list(group)
        free_at = [0.0] * loop[0][0].workers
        for task, within in loop:
            heapq.heapreplace(free_at, free_at[0] + shortest_time(task.start, task.end, within))
        seconds += max(free_at) - (loop[-1][0].end - loop[0][0].start)
    return seconds


def timeline(job: Callable[..., object], cores: int) -> list[Task]:
    """Return the tasks of one run as for so many cores, and then the whole run as one more."""
    results, products, multiply = [], [], torch.Tensor.__mul__

    def timed_product(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        """PyTorch would share it among its threads in equal parts."""
        start = time.perf_counter()
        product = multiply(first, second)
        ends = np.linspace(start, time.perf_counter(), cores + 1)
        loop = -1 - len(products)
        products.extend(Task(loop, cores, *part) for part in itertools.pairwise(ends))
        return product

    with mock.patch.object(torch.Tensor, "__mul__", timed_product):
        start = time.perf_counter()
        # The result is kept, since freeing it is no part of the job.
        tasks = kernels().record_tasks(lambda: results.append(job(workers=cores)))
        end = time.perf_counter()
    return [*map(Task._make, tasks), *products, Task(0, 1, start, end)]


def steadied(runs: list[list[Task]]) -> list[Task]:
    """Return a run in which each step takes its least time, free of the machine's other work."""
    times = np.array([[(task.start, task.end) for task in run] for run in runs]).reshape(
        len(runs), -1
    )
    order, steady = np.argsort(times[0], kind="stable"), np.zeros(times.shape[1])
    steady[order[1:]] = np.diff(times[:, order]).min(axis=0).cumsum()
    pairs = zip(runs[0], steady.reshape(-1, 2), strict=True)
    return [task._replace(start=start, end=end) for task, (start, end) in pairs]


def bound(job: Callable[..., object], cores: int) -> float:
    """Return the time on one core over the shortest on so many."""
    runs = [(timeline(job, 1)[-1], timeline(job, cores)) for _ in range(ROUNDS)]
    *tasks, whole = steadied([run for _, run in runs])
    alone = min(whole.end, *(run.end - run.start for run, _ in runs))
    return alone / shortest_time(0, whole.end, tasks)


def training_step(workers: int, step: Callable[[], object]) -> object:
    """Give our kernels so many threads, and PyTorch's own loops one."""
    torch.set_num_threads(1)
    with mock.patch.object(torch, "get_num_threads", return_value=workers):
        return step()


def jobs() -> Iterator[tuple[str, Callable[..., object]]]:
    """Yield each job's name, and its function of `workers`."""
    data = volume()
    matrix, offset = rotation(data.shape)
    points = coordinates_of(matrix, offset, data.shape)
    yield "Volume, `map_coordinates`", partial(gh.map_coordinates, data, points)
    yield "Volume, `affine_transform`", partial(gh.affine_transform, data, matrix, offset)
    yield "Volume, `zoom` by 1.3", partial(gh.zoom, data, 1.3)
    step = gradients.pair(gradients.VOLUMES, "bilinear", "input grid", "cpu")[0]
    yield "2 x 1 x 128³, both gradients", partial(training_step, step=step)


if __name__ == "__main__":
    print(describe_machine("torch"))
    give_table(
        "cores",
        ["Bound on the speed-up", *(f"{cores} cores" for cores in CORES)],
        ((name, *(f"{bound(job, cores):.1f}" for cores in CORES)) for name, job in jobs()),
    )
