"""A seeded search for jobs that are slow or greedy, among many kinds at once.

python bench/sweep.py [JOBS [SEED]]
"""

import math
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import THREADS, describe_machine, print_table
from scipy import ndimage

import gpuhermite as gh

MODES = ("constant", "grid-constant", "nearest", "mirror", "reflect", "wrap", "grid-wrap")
TYPES = ("float32", "float32", "float64", "uint8", "int16", "int64", "complex64")
# So that SciPy takes about a second at most.
MOST_TERMS = 3e7
WORST = 10


class Job(NamedTuple):
    function: str
    shape: tuple[int, ...]
    dtype: str
    layout: str
    channels: int
    order: int
    mode: str
    holes: bool
    density: float  # points for each sample
    seed: int

    def __str__(self) -> str:
        extras = f", {self.channels} channels" * (self.channels > 1) + ", NaN" * self.holes
        return (
            f"`{self.function}`, {' x '.join(map(str, self.shape))} {self.dtype} {self.layout}"
            f"{extras}, order {self.order}, {self.mode}, {self.density:.2g} points a sample"
        )


class Figures(NamedTuple):
    job: Job
    seconds: float
    scipy_seconds: float
    values: int  # of the input or of the output, whichever has more
    scratch: float  # MiB


def draw(rng: np.random.Generator) -> Job:
    ndim, order = int(rng.choice([1, 2, 2, 3, 3, 4, 5, 6])), int(rng.choice([0, 1, 3, 3, 3, 5]))
    channels, dtype = int(rng.choice([1, 1, 1, 3, 16])), str(rng.choice(TYPES))
    size = 10 ** rng.uniform(3, 6.7) / channels
    shape = tuple(max(round(size**share), 3) for share in rng.dirichlet([4] * ndim))
    most_points = MOST_TERMS / channels / (order + 1) ** ndim
    density = min(10 ** rng.uniform(-3, 0.7), min(most_points, 4e6) / math.prod(shape))
    return Job(
        str(rng.choice(["map_coordinates", "affine_transform", "zoom"])),
        shape,
        dtype,
        str(rng.choice(["C", "C", "F", "strided"])),
        channels,
        order,
        str(rng.choice(MODES)),
        dtype.startswith("float") and rng.random() < 0.25,
        density,
        int(rng.integers(1 << 30)),
    )


def arguments_of(job: Job) -> tuple[np.ndarray, tuple[Any, ...]]:
    rng, ndim = np.random.default_rng(job.seed), len(job.shape)
    data = rng.uniform(0, 100, (*job.shape, job.channels)).astype(job.dtype)
    if job.holes:
        data[rng.random(data.shape) < 0.01] = np.nan
    if job.layout != "C":
        data = np.asfortranarray(data) if job.layout == "F" else np.repeat(data, 2, -2)[..., ::2, :]
    scale, lengths = job.density ** (1 / ndim), np.array(job.shape)
    shape = np.maximum(np.rint(lengths * scale), 1).astype(int)
    if job.function == "zoom":
        return data, (shape / lengths,)
    if job.function == "map_coordinates":
        count = max(round(job.density * lengths.prod()), 1)
        return data, (rng.uniform(-0.05, 1.05, (ndim, count)) * (lengths[:, None] - 1),)
    matrix = (np.eye(ndim) + rng.normal(0, 0.1, (ndim, ndim))) / scale
    return data, (matrix, (lengths - 1 - matrix @ (shape - 1)) / 2, tuple(shape))


def seconds_of(call: Callable[[], object]) -> float:
    best, ends = math.inf, time.perf_counter() + 0.15
    while (start := time.perf_counter()) < ends:
        call()
        best = min(best, time.perf_counter() - start)
    return best


def scratch_of(call: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    """The rise of Linux's peak resident size, less the result."""

    def mebibytes(name: str) -> float:
        return int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    Path("/proc/self/clear_refs").write_text("5")
    before, result = mebibytes("VmRSS"), call()
    return result, max(mebibytes("VmHWM") - before - result.nbytes / 2**20, 0)


def measure(job: Job) -> Figures:
    data, rest = arguments_of(job)
    settings = {"order": job.order, "mode": job.mode}
    carried = {"channel_axis": -1} if job.channels > 1 else {}

    def ours() -> np.ndarray:
        given = data if carried else data[..., 0]
        return getattr(gh, job.function)(given, *rest, workers=THREADS, **settings, **carried)

    def scipy() -> object:
        function = getattr(ndimage, job.function)
        return [function(data[..., c], *rest, **settings) for c in range(job.channels)]

    result, scratch = scratch_of(ours)
    return Figures(job, seconds_of(ours), seconds_of(scipy), max(data.size, result.size), scratch)


def growth(job: Job) -> float:
    """The time at ten times the size, over that at the job's."""
    larger = tuple(round(length * 10 ** (1 / len(job.shape))) for length in job.shape)
    return measure(job._replace(shape=larger)).seconds / measure(job).seconds


def is_too_slow_in_scipy(job: Job) -> bool:
    """It pads each axis by 24 samples for these modes."""
    pads = job.order > 1 and job.mode in ("nearest", "grid-constant")
    return pads and math.prod(length + 24 for length in job.shape) * job.channels > MOST_TERMS


def main(count: int = 200, seed: int = 0) -> None:
    print(describe_machine("scipy"))
    rng = np.random.default_rng(seed)
    jobs = (draw(rng) for _ in range(count))
    found = [measure(job) for job in jobs if not is_too_slow_in_scipy(job)]

    def cost(each: Figures) -> float:
        return each.seconds / each.values

    typical = np.median([cost(each) for each in found])
    header = ["Job", "Ours, ms", "SciPy's time over ours", "Ours over typical", "Scratch, MiB"]
    for title, rank in (
        ("Beside SciPy", lambda each: each.scipy_seconds / each.seconds),
        (
            f"Beside our typical {1e9 * typical:.1f} ns a value",
            lambda each: -cost(each) * (each.seconds > 1e-3),
        ),
        ("By scratch", lambda each: -each.scratch),
    ):
        print(f"\n{title}:")
        print_table(
            header,
            (
                (
                    each.job,
                    f"{1e3 * each.seconds:.3f}",
                    f"{each.scipy_seconds / each.seconds:.2f}",
                    f"{cost(each) / typical:.1f}",
                    f"{each.scratch:.0f}",
                )
                for each in sorted(found, key=rank)[:WORST]
            ),
        )
    ratios = np.array([each.scipy_seconds / each.seconds for each in found])
    print(f"\nOf {len(found)} jobs, {(ratios < 1).sum()} are slower than SciPy.")
    print(f"The median ratio is {np.median(ratios):.1f}.")
    middling = [each.job for each in found if each.seconds > 1e-3 and each.scipy_seconds < 0.05]
    growths = sorted(map(growth, middling[:WORST]))
    print(f"At ten times the size, time grows by: {', '.join(f'{each:.1f}' for each in growths)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
