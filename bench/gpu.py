"""GPU speed, end to end and timed with CUDA events. It needs a GPU; PyTorch is optional.

python bench/gpu.py              on a GPU
python bench/gpu.py --emulated   tiny jobs with no times, to show that this script runs
"""

import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import harness  # noqa: F401  (which makes the tests' data importable)
import numpy as np
from results import give_table
from support import emulation
from support.data import coordinates_of, rotation

import gpuhermite as gh
from gpuhermite._arguments.image import Image
from gpuhermite._arguments.options import parse_options
from gpuhermite._backends.cuda import describe_gpus
from gpuhermite._backends.plans import Method
from gpuhermite._execution import execute
from gpuhermite._interpolation import affine_request
from gpuhermite._operators.sample import Sample

EMULATED = "--emulated" in sys.argv
JOBS = {
    "256³ volume": ((256, 256, 256), 1),
    "512³ volume": ((512, 512, 512), 1),
    "4K RGB frame": ((2160, 3840), 3),
}
TINY_JOBS = {"volume": ((9, 9, 9), 1), "RGB frame": ((17, 18), 3)}


def forced(method: Method, data: Any, matrix: np.ndarray, offset: np.ndarray) -> Any:
    """Return `affine_transform` of data with channels first, by one chosen family of kernels."""
    options = parse_options(3, "constant")
    request = affine_request(Image(data, 0), matrix, offset, None, None, options)
    return execute(request._replace(operator=Sample(method)))


def milliseconds(cupy: Any, call: Callable[[], Any]) -> float:
    """Return the median time of 20 calls, after one that compiles."""
    call()
    times = []
    for _ in range(1 if EMULATED else 20):
        start, end = cupy.cuda.Event(), cupy.cuda.Event()
        cupy.cuda.Device().synchronize()
        start.record()
        call()
        end.record()
        end.synchronize()
        times.append(cupy.cuda.get_elapsed_time(start, end))
    return float(np.median(times))


def calls_for(cupy: Any, shape: tuple[int, ...], channels: int) -> dict[str, Callable[[], Any]]:
    """Return our calls and the peers' for one array, by name."""
    ndimage = importlib.import_module("cupyx.scipy.ndimage")
    data = cupy.asarray(np.random.default_rng(0).random((channels, *shape), np.float32))
    matrix, offset = rotation(shape)
    points = cupy.asarray(coordinates_of(matrix, offset, shape))
    moves = points - cupy.asarray(np.indices(shape, np.float32))
    homogeneous = cupy.asarray(np.column_stack([matrix, offset]))
    # cupyx would interpolate along the channels too, so it gets one contiguous plane at a time.
    calls = {
        "`affine_transform`": lambda: gh.affine_transform(data, matrix, offset, channel_axis=0),
        "cupyx `affine_transform`, order 3": lambda: [
            ndimage.affine_transform(plane, homogeneous) for plane in data
        ],
        "`map_coordinates`": lambda: gh.map_coordinates(data, points, channel_axis=0),
        "cupyx `map_coordinates`, order 3": lambda: [
            ndimage.map_coordinates(plane, points) for plane in data
        ],
        "`warp` by displacements": lambda: gh.warp(data, displacement=moves, channel_axis=0),
        "device copy": data.copy,
    }
    for method in (Method.FUSED, Method.JETS, Method.TAPS):
        calls[f"`affine_transform`, {method.name.lower()} forced"] = partial(
            forced, method, data, matrix, offset
        )
    half_nan = data.copy()
    half_nan[:, : shape[0] // 2] = np.nan
    calls["`affine_transform`, half NaN"] = partial(
        gh.affine_transform, half_nan, matrix, offset, channel_axis=0
    )
    calls["`zoom` by 1.3"] = partial(gh.zoom, data, 1.3, channel_axis=0)
    calls["`zoom` by 1.3, half NaN"] = partial(gh.zoom, half_nan, 1.3, channel_axis=0)
    scales = np.full(len(shape), 0.9)
    calls["a zoom by 0.9, passes forced"] = partial(forced, Method.PASSES, data, scales, offset)
    if (
        importlib.util.find_spec("torch")
        and (torch := importlib.import_module("torch")).cuda.is_available()
    ):
        scaled = [2 * line / (length - 1) - 1 for line, length in zip(points, shape, strict=True)]
        tensor, grid = (torch.from_dlpack(a)[None] for a in (data, cupy.stack(scaled[::-1], -1)))
        sample = torch.nn.functional.grid_sample
        calls["PyTorch `grid_sample`, linear"] = lambda: sample(tensor, grid, align_corners=True)
        if len(shape) == 2:
            calls["PyTorch `grid_sample`, bicubic"] = lambda: sample(
                tensor, grid, "bicubic", align_corners=True
            )
    return calls


def rows(cupy: Any) -> Iterator[tuple[str, ...]]:
    """Yield the time of each call of each job."""
    for job, (shape, channels) in (TINY_JOBS if EMULATED else JOBS).items():
        times = {
            name: milliseconds(cupy, call)
            for name, call in calls_for(cupy, shape, channels).items()
        }
        for name, taken in times.items():
            yield job, name, f"{taken:.3f}", f"{taken / times['`affine_transform`']:.2f}"


# A label, the shape, the wanted gradients, the padding, and whether the sums are deterministic.
STEPS = (
    ("2 x 1 x 128³, both gradients", (2, 1, 128, 128, 128), "input grid", "zeros", False),
    ("The same with `border`", (2, 1, 128, 128, 128), "input grid", "border", False),
    ("The same, the grid's alone", (2, 1, 128, 128, 128), "grid", "zeros", False),
    ("The same, the input's alone", (2, 1, 128, 128, 128), "input", "zeros", False),
    ("The same by `affine_sample`", (2, 1, 128, 128, 128), "input theta", "zeros", False),
    ("1 x 12 x 128³", (1, 12, 128, 128, 128), "input grid", "zeros", False),
    ("1 x 1 x 310³", (1, 1, 310, 310, 310), "input grid", "zeros", False),
    ("1 x 4 x 128³, ours deterministic", (1, 4, 128, 128, 128), "input grid", "zeros", True),
    ("32 x 3 x 256²", (32, 3, 256, 256), "input grid", "zeros", False),
    ("2 x 1 x 8³, which times Python", (2, 1, 8, 8, 8), "input grid", "zeros", False),
)


def gradient_rows(cupy: Any) -> Iterator[tuple[str, ...]]:
    """Yield the time of each training step beside PyTorch's, if that is installed."""
    if not importlib.util.find_spec("torch"):
        return
    gradients = importlib.import_module("gradients")
    torch = gradients.torch
    if not (EMULATED or torch.cuda.is_available()):
        return
    for label, shape, wanted, padding, deterministic in STEPS:
        size = tuple(min(n, 6) for n in shape) if EMULATED else shape
        mode = "bilinear" if len(shape) == 5 else "bicubic"
        our_step, their_step = gradients.pair(
            size, mode, wanted, "cpu" if EMULATED else "cuda", padding
        )
        torch.use_deterministic_algorithms(deterministic)
        start = time.perf_counter()
        our_step()
        first = "" if EMULATED else f"{time.perf_counter() - start:.2f}"
        ours = milliseconds(cupy, our_step)
        torch.use_deterministic_algorithms(False)  # PyTorch has no such sums
        theirs = milliseconds(cupy, their_step)
        yield label, first, f"{ours:.3f}", mode, f"{theirs:.3f}", f"{ours / theirs:.2f}"


if __name__ == "__main__":
    if EMULATED and not (machine := emulation.install()):
        raise SystemExit("the emulation needs CuPy, and no GPU")
    try:
        print(*describe_gpus(), sep="\n")
    except RuntimeError as error:
        raise SystemExit(str(error)) from None
    give_table(
        None, ["float32", "Call", "ms", "Time over ours"], rows(importlib.import_module("cupy"))
    )
    header = [
        "Forward and backward",
        "First call, s",
        "Ours, ms",
        "PyTorch's",
        "ms",
        "Ours over it",
    ]
    give_table(None, header, gradient_rows(importlib.import_module("cupy")))
    if EMULATED:
        machine.check()
