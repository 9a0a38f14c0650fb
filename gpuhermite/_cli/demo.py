"""Rotate a photograph and a volume, and compare time and error with SciPy's."""

import argparse
import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._interpolation import affine_transform
from .common import add_placement, atomic_output, check_target
from .info import describe_cpu, find_gpus
from .pictures import Panel, write_sheet

_TURNS = {2: 15, 3: 5}  # by number of axes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, metavar="PNG", help="default: gpuhermite-demo.png")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing picture")
    add_placement(parser)


def _default_path(overwrite: bool) -> Path:
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (Path(f"gpuhermite-demo{suffix}.png") for suffix in suffixes)
    return next(path for path in paths if overwrite or not path.exists())


def _volume() -> np.ndarray:
    """Blobs with soft edges: scikit-image's scanned volumes would need a download."""
    from scipy.ndimage import gaussian_filter

    noise = gaussian_filter(np.random.default_rng(0).normal(size=(96,) * 3), 3)
    return 255 * gaussian_filter((noise > 0).astype(np.float32), 0.6)


def _full_circle(transform: Callable, data: np.ndarray) -> tuple[np.ndarray, float]:
    """The data after turning all the way round in steps, and the seconds of the fastest step."""
    from scipy.spatial.transform import Rotation

    axis = np.array([1, 2, 3]) / np.sqrt(14) if data.ndim == 3 else np.array([0, 0, 1])
    turn = Rotation.from_rotvec(axis * 2 * np.pi / _TURNS[data.ndim])
    matrix, centre = turn.as_matrix()[: data.ndim, : data.ndim], (np.array(data.shape) - 1) / 2
    seconds = []
    for _ in range(_TURNS[data.ndim]):
        start = time.perf_counter()
        data = transform(data, matrix, centre - matrix @ centre)
        seconds.append(time.perf_counter() - start)
    return data, min(seconds)


def run(arguments: argparse.Namespace) -> None:
    import skimage.data
    from scipy import ndimage

    path = arguments.output or _default_path(arguments.overwrite)
    check_target(path, arguments.overwrite)
    gpus = [] if arguments.device == "cpu" else find_gpus()[0]
    device = arguments.device or ("cuda" if gpus else "cpu")
    ours = partial(affine_transform, device=device, workers=arguments.workers)
    ours(np.ones((2, 2)), np.eye(2))  # a device that cannot be used fails before any output
    print(
        "Back end:",
        f"CPU, {describe_cpu()}" if device == "cpu" else f"{device}, transfers included",
    )
    methods = {
        "gpuhermite order 3": ours,
        "SciPy order 3": ndimage.affine_transform,
        "SciPy order 5": partial(ndimage.affine_transform, order=5),
    }
    rows = []
    for name, data in (
        ("Photograph", skimage.data.camera().astype(np.float32)),
        ("Volume", _volume()),
    ):
        print(f"\n{name} {data.shape}, turned full circle in {_TURNS[data.ndim]} steps")
        print(f"  {'':20}{'ms a step':>10}{'RMS error':>11}{'PSNR, dB':>10}")
        offsets = np.indices(data.shape) - (len(data) - 1) / 2
        stays_inside = np.linalg.norm(offsets, axis=0) < 0.4 * len(data)
        shown = np.s_[100:228, 190:318] if data.ndim == 2 else np.s_[48, 22:74, 22:74]
        results, errors = (
            [Panel(name, data[shown], (0, 255))],
            [Panel("", np.zeros((1, 1)), (-40, 215))],
        )
        for method, transform in methods.items():
            result, seconds = _full_circle(transform, data)
            error = float(np.sqrt(np.mean((result - data)[stays_inside] ** 2)))
            print(
                f"  {method:20}{seconds * 1e3:10.1f}{error:11.2f}{20 * np.log10(255 / error):10.1f}"
            )
            results.append(Panel(f"{method}, {seconds * 1e3:.1f} ms", result[shown], (0, 255)))
            limit = 30 if data.ndim == 2 else 8
            errors.append(
                Panel(f"error, RMS {error:.2f}", np.abs(result - data)[shown], (0, limit))
            )
        rows += [results, errors]
    with atomic_output(path, arguments.overwrite) as draft:
        write_sheet(draft, rows)
    print(f"\nWrote {path}")
