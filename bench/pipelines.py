"""Segmentation and registration, beside nnU-Net's two resamplers and PyTorch.

python bench/pipelines.py    needs torch and nnunetv2
"""

import importlib
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from harness import (
    THREADS,
    Job,
    best_in_turns,
    compare_jobs,
    describe_machine,
    resident_mebibytes,
    start_peak_anew,
)
from results import give_table, give_text, ratio
from support.data import volume
from support.fields import Waves

import gpuhermite as gh

FINE, THICK = (1.0, 1.0, 1.0), (5.0, 1.0, 1.0)
WAYS = ("gpuhermite", "nnU-Net's default", "nnU-Net's PyTorch variant")


def smooth_scores(classes: int, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Return random scores whose features are about eight voxels wide."""
    rng, scores = np.random.default_rng(0), np.empty((classes, *shape), dtype)
    for each in scores:
        gh.resize(rng.normal(0, 4, [length // 8 for length in shape]), shape, output=each)
    return scores


def brain() -> np.ndarray:
    """Return the brain template, with nnU-Net's axis of channels."""
    return volume()[None]


# For each job: its data, the new shape, the spacing, and nnU-Net's settings for that kind of data.
JOBS: dict[str, tuple[Callable[[], np.ndarray], tuple[int, ...], tuple[float, ...], dict]] = {
    "Image, 197 x 233 x 189 to 246 x 291 x 236": (brain, (246, 291, 236), FINE, {"order": 3}),
    "Image, 40 thick slices to 67 x 333 x 270": (
        lambda: brain()[:, ::5].copy(),
        (67, 333, 270),
        THICK,
        {"order": 3},
    ),
    "12 labels, 197 x 233 x 189 to 246 x 291 x 236": (
        lambda: (brain() / (brain().max() / 11)).astype(np.int8),
        (246, 291, 236),
        FINE,
        {"order": 1, "is_seg": True},
    ),
    "25 float16 scores to labels, 48 x 64 x 64 to 120 x 200 x 200": (
        partial(smooth_scores, 25, (48, 64, 64), "f2"),
        (120, 200, 200),
        FINE,
        {"order": 1},
    ),
}
LARGE_JOB = "100 float16 scores to labels, 64³ to 300 x 400 x 400"
ALL_JOBS = JOBS | {
    LARGE_JOB: (partial(smooth_scores, 100, (64, 64, 64), "f2"), (300, 400, 400), FINE, {})
}


def call_for(job: str, way: str) -> Callable[[], object]:
    """Return the call that does a job in one of the three ways."""
    make, shape, spacing, settings = ALL_JOBS[job]
    arguments, is_export = (make(), shape, spacing, spacing), "scores" in job
    if way == WAYS[0] and is_export:
        return partial(gh.resize_argmax, *arguments[:2], workers=THREADS)
    if way == WAYS[0]:
        function = partial(gh.nnunet.resample_data_or_seg_to_shape, workers=THREADS, **settings)
    elif way == WAYS[1]:
        from nnunetv2.preprocessing.resampling import default_resampling

        function = partial(default_resampling.resample_data_or_seg_to_shape, **settings)
    else:
        from nnunetv2.preprocessing.resampling.resample_torch import resample_torch_fornnunet

        function = partial(
            resample_torch_fornnunet, is_seg="is_seg" in settings, num_threads=THREADS
        )
    resample = partial(function, *arguments, force_separate_z=None)
    return (lambda: resample().argmax(0)) if is_export else resample


def measure_here(job: str, way: str) -> None:
    """Print the best time, the memory that the first call added, and the process's peak."""
    call = call_for(job, way)
    before, start = start_peak_anew(), time.perf_counter()
    call()
    seconds, peak = time.perf_counter() - start, resident_mebibytes(peak=True)
    print(min(seconds, *best_in_turns(call)) if seconds < 3 else seconds, peak - before, peak)


def measured(job: str, way: str) -> list[float]:
    """Return what `measure_here` prints in a fresh process."""
    run = subprocess.run([sys.executable, __file__, job, way], capture_output=True, check=True)
    return list(map(float, run.stdout.split()[-3:]))


def compare_nnunet() -> None:
    """Give the table of time and memory beside nnU-Net's two resamplers."""

    def row(job: str) -> list[str]:
        (seconds, added, _), *others = (measured(job, way) for way in WAYS)
        peers = [f"ratio {ratio(time, seconds)}, {memory:.0f} MiB" for time, memory, _ in others]
        return [job, f"{seconds * 1e3:.0f} ms, {added:.0f} MiB", *peers]

    give_table("nnunet", ["Job", *WAYS], map(row, JOBS))


def give_memory_of_argmax() -> None:
    """Give the time and the memory of a job whose resized scores would not fit in memory."""
    seconds, _, peak = measured(LARGE_JOB, WAYS[0])
    give_text(
        "argmax-memory",
        "`resize_argmax` of 100 float16 classes, from 64³ to 300 x 400 x 400, takes "
        f"{seconds:.2f} s, and {peak:.0f} MiB for the whole process.",
    )


def compare_exponential() -> None:
    """Give the error and the time of a velocity's flow, beside the usual trilinear method."""
    import torch

    waves, margin = Waves((48, 48, 48)), 4
    velocity, exact = torch.from_numpy(waves.on_grid()).float()[None], waves.flow()

    def as_voxelmorph_does(field: torch.Tensor) -> torch.Tensor:
        indices = torch.from_numpy(np.indices(field.shape[2:], np.float32))
        field, scale = field / 2**7, 2 / (field.shape[-1] - 1)
        for _ in range(7):
            grid = ((indices + field) * scale - 1).movedim(1, -1).flip(-1)
            field = field + torch.nn.functional.grid_sample(field, grid, "bilinear", "border", True)
        return field

    def step(function: Callable[[torch.Tensor], torch.Tensor]) -> None:
        function(velocity.clone().requires_grad_()).square().sum().backward()

    ways = {
        "`fields.exponential`": partial(
            gh.fields.exponential, batched=True, mode="grid-wrap", workers=THREADS
        ),
        "Trilinear, 7 squarings": as_voxelmorph_does,
    }
    forward = best_in_turns(*(partial(function, velocity) for function in ways.values()))
    both = best_in_turns(*(partial(step, function) for function in ways.values()))
    # PyTorch has no periodic padding, so the errors are those away from the edge.
    inner = (..., *[slice(margin, -margin)] * 3)
    errors = [(function(velocity)[0].numpy() - exact)[inner] for function in ways.values()]
    give_table(
        "exponential",
        ["The flow of a 48³ velocity", "RMS error, voxels", "ms", "With its gradient, ms"],
        (
            (name, f"{np.sqrt(np.mean(error**2)):.1e}", f"{one * 1e3:.1f}", f"{two * 1e3:.1f}")
            for name, error, one, two in zip(ways, errors, forward, both, strict=True)
        ),
    )


def resizing_jobs() -> Iterator[Job]:
    """Yield `resize_argmax` and `interpolate`, beside PyTorch's `interpolate`."""
    import torch

    scores, shape = smooth_scores(25, (48, 64, 64), "f4"), (120, 200, 200)
    batch, interpolate = torch.from_numpy(scores)[None], torch.nn.functional.interpolate
    yield Job(
        "`resize_argmax` of 25 float32 classes, 48 x 64 x 64 to 120 x 200 x 200",
        partial(gh.resize_argmax, scores, shape, workers=THREADS),
        "PyTorch trilinear and `argmax`",
        lambda: interpolate(batch, shape, mode="trilinear").argmax(1),
    )

    def step(way: Callable[..., torch.Tensor], data: torch.Tensor, gradient: torch.Tensor) -> None:
        way(data.clone().requires_grad_(), scale_factor=2).backward(gradient)

    for name, data, mode in (
        ("2 x 8 x 48³", torch.rand(2, 8, 48, 48, 48), "trilinear"),
        ("8 x 16 x 128²", torch.rand(8, 16, 128, 128), "bicubic"),
    ):
        ways = gh.torch.interpolate, partial(interpolate, mode=mode)
        ours, theirs = (partial(way, data, scale_factor=2) for way in ways)
        yield Job(f"`interpolate` of {name} by 2", ours, f"PyTorch {mode}", theirs)
        ours, theirs = (partial(step, way, data, torch.rand_like(theirs())) for way in ways)
        yield Job("The same with its gradient", ours, f"PyTorch {mode}", theirs)


if __name__ == "__main__" and sys.argv[1:]:
    measure_here(*sys.argv[1:])
elif __name__ == "__main__":
    importlib.import_module("torch").set_num_threads(THREADS)
    print(describe_machine("torch"))
    compare_jobs("resizing", resizing_jobs())
    give_memory_of_argmax()
    compare_exponential()
    compare_nnunet()
