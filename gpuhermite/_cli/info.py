"""Show the back ends, and why CUDA is unavailable if it is."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import __version__, _engine, _extension, _plan
from .._cpu import usable_cpus
from .._dtypes import FLOAT32, FLOAT64
from .._interpolation import affine_transform, map_coordinates, zoom
from .._spline import HermiteSpline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check", action="store_true", help="run each kernel family on the GPU against the CPU"
    )
    parser.add_argument("--device", default="cuda", help="the GPU to check (default: cuda)")


def describe_cpu() -> str:
    return f"instruction set {_extension.chosen_instruction_set()}, {usable_cpus()} threads"


def find_gpus() -> tuple[list[str], str]:
    """The usable GPUs, or none and the reason."""
    from .._cuda import describe_gpus

    try:
        return describe_gpus(), "there is no GPU"
    except RuntimeError as error:
        return [], str(error)


def _families(dtype: np.dtype) -> Iterator[tuple[str, int, Callable[..., np.ndarray]]]:
    rng = np.random.default_rng(0)
    volume, points = (
        rng.random((40, 45, 50)).astype(dtype),
        rng.uniform(-3, 45, (3, 500)).astype(dtype),
    )
    image, matrix = volume.reshape(300, 300), np.eye(3) + rng.normal(0, 0.2, (3, 3))
    sample = partial(map_coordinates, volume, points, mode="mirror")
    yield "jets, 2-D", _plan.JETS, partial(affine_transform, image, matrix[:2, :2])
    yield "jets, 3-D", _plan.JETS, partial(affine_transform, volume, matrix)
    yield "jets, order 5", _plan.JETS, partial(sample, order=5)
    yield "taps", _plan.TAPS, sample
    yield "monotone", _plan.TAPS, partial(sample, derivatives="monotone")
    yield "labels", _plan.TAPS, partial(map_coordinates, np.rint(3 * volume), points, labels=True)
    yield "passes", _plan.PASSES, partial(zoom, volume, 1.3)
    yield "prefilter", _plan.TAPS, partial(sample, derivatives="spline")
    yield (
        "HermiteSpline",
        _plan.AUTOMATIC,
        lambda device: HermiteSpline.from_values(volume, fill_value=0, device=device).gradient(
            points
        ),
    )


def _check(device: str) -> None:
    errors: dict[str, list[float]] = {}
    try:
        for dtype in (FLOAT32, FLOAT64):
            for name, method, call in _families(dtype):
                _engine.forced_method = method
                error = np.abs(call(device=device) - call(device="cpu")).max()
                errors.setdefault(name, []).append(float(error))
    finally:
        _engine.forced_method = _plan.AUTOMATIC
    failed = [name for name, pair in errors.items() if not (pair[0] < 2e-5 and pair[1] < 1e-11)]
    print(f"Largest difference between {device} and the CPU, in float32 and float64:")
    for name, (narrow, wide) in errors.items():
        print(f"  {name:15}{narrow:9.1e}{wide:9.1e}  {'FAILED' if name in failed else 'ok'}")
    if failed:
        raise RuntimeError(f"the GPU disagrees with the CPU in: {'; '.join(failed)}")


def run(arguments: argparse.Namespace) -> None:
    gpus, reason = find_gpus()
    print(f"gpuhermite {__version__}")
    print(f"CPU:  {describe_cpu()} (usable here: {', '.join(_extension.instruction_sets())})")
    for line in gpus or [f"unavailable. {reason}"]:
        print(f"CUDA: {line}")
    if arguments.check:
        if not gpus or not arguments.device.startswith("cuda"):
            raise RuntimeError("--check needs a GPU")
        _check(arguments.device)
