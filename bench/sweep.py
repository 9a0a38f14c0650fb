"""A seeded search for jobs that are slow or greedy, among many kinds at once.

python bench/sweep.py [JOBS [SEED]]
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from harness import THREADS, describe_machine, resident_mebibytes, start_peak_anew
from results import give_table, give_text, ratio
from scipy import ndimage

import gpuhermite as gh

MODES = ("constant", "grid-constant", "nearest", "mirror", "reflect", "wrap", "grid-wrap")
TYPES = ("float32", "float32", "float64", "uint8", "int16", "int64", "complex64")
# So that SciPy takes about a second at most.
MOST_TERMS = 3e7
WORST = 10


class Job(NamedTuple):
    """The choices that make one drawn call."""

    function: str
    shape: tuple[int, ...]
    dtype: str
    layout: str
    channels: int
    order: int
    mode: str
    has_nan: bool
    density: float  # points for each sample
    seed: int

    def __str__(self) -> str:
        extras = f", {self.channels} channels" * (self.channels > 1) + ", NaN" * self.has_nan
        return (
            f"`{self.function}`, {' x '.join(map(str, self.shape))} {self.dtype} {self.layout}"
            f"{extras}, order {self.order}, {self.mode}, {self.density:.2g} points a sample"
        )


class Figures(NamedTuple):
    """What was measured of one job."""

    job: Job
    seconds: float
    scipy_seconds: float
    values: int  # of the input or of the output, whichever has more
    scratch: float  # MiB


def draw(rng: np.random.Generator) -> Job:
    """Return a random job."""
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
    """Return a job's data, with channels last, and the arguments that follow it."""
    rng, ndim = np.random.default_rng(job.seed), len(job.shape)
    data = rng.uniform(0, 100, (*job.shape, job.channels)).astype(job.dtype)
    if job.has_nan:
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
    """Return a call's shortest time within a brief run."""
    best, ends = math.inf, time.perf_counter() + 0.15
    while (start := time.perf_counter()) < ends:
        call()
        best = min(best, time.perf_counter() - start)
    return best


def scratch_of(call: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    """Return a call's result, and the MiB that it took beside that."""
    before, result = start_peak_anew(), call()
    return result, max(resident_mebibytes(peak=True) - before - result.nbytes / 2**20, 0)


def measure(job: Job) -> Figures:
    """Return our time, SciPy's, and our scratch for a job."""
    data, rest = arguments_of(job)
    settings = {"order": job.order, "mode": job.mode}
    channels = {"channel_axis": -1} if job.channels > 1 else {}

    def ours() -> np.ndarray:
        given = data if channels else data[..., 0]
        return getattr(gh, job.function)(given, *rest, workers=THREADS, **settings, **channels)

    def scipy() -> object:
        function = getattr(ndimage, job.function)
        return [function(data[..., c], *rest, **settings) for c in range(job.channels)]

    result, scratch = scratch_of(ours)
    return Figures(job, seconds_of(ours), seconds_of(scipy), max(data.size, result.size), scratch)


def growth(job: Job) -> float:
    """Return the time at ten times the size, over that at the job's."""
    larger = tuple(round(length * 10 ** (1 / len(job.shape))) for length in job.shape)
    return measure(job._replace(shape=larger)).seconds / measure(job).seconds


def is_too_slow_in_scipy(job: Job) -> bool:
    """Return whether SciPy's padding, 24 samples an axis in two modes, makes a job huge."""
    pads = job.order > 1 and job.mode in ("nearest", "grid-constant")
    return pads and math.prod(length + 24 for length in job.shape) * job.channels > MOST_TERMS


def main(count: int = 200, seed: int = 0) -> None:
    """Measure so many jobs, and give the worst by each of three measures."""
    print(describe_machine("scipy"))
    rng = np.random.default_rng(seed)
    jobs = (draw(rng) for _ in range(count))
    found = [measure(job) for job in jobs if not is_too_slow_in_scipy(job)]

    def cost(each: Figures) -> float:
        return each.seconds / each.values

    typical = np.median([cost(each) for each in found])
    header = ["Job", "Ours, ms", "SciPy's time over ours", "Ours over typical", "Scratch, MiB"]
    for result, title, rank in (
        ("sweep-worst", "Beside SciPy", lambda each: each.scipy_seconds / each.seconds),
        (
            None,
            f"Beside our typical {1e9 * typical:.1f} ns a value",
            lambda each: -cost(each) * (each.seconds > 1e-3),
        ),
        (None, "By scratch", lambda each: -each.scratch),
    ):
        print(f"\n{title}:")
        give_table(
            result,
            header,
            (
                (
                    each.job,
                    f"{1e3 * each.seconds:.3f}",
                    ratio(each.scipy_seconds, each.seconds),
                    f"{cost(each) / typical:.1f}",
                    f"{each.scratch:.0f}",
                )
                for each in sorted(found, key=rank)[:WORST]
            ),
        )
    ratios = np.array([each.scipy_seconds / each.seconds for each in found])
    slower = [each.seconds for each in found if each.seconds > each.scipy_seconds]
    middling = [each.job for each in found if each.seconds > 1e-3 and each.scipy_seconds < 0.05]
    growths = sorted(map(growth, middling[:WORST]))
    give_text(
        "sweep",
        f"The median ratio over {len(found)} jobs is {np.median(ratios):.1f}. Of these jobs, "
        f"{len(slower)} are slower than in SciPy, and {sum(each > 1e-4 for each in slower)} of "
        f"those take over 0.1 ms. When {len(growths)} jobs of medium cost are made ten times as "
        f"large, none takes more than {growths[-1]:.0f} times as long.",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
