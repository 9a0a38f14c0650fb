"""This module implements `gpuhermite info --check`, which compares a GPU with the CPU.

It runs every family of kernels in each way that users reach it: from CuPy, NumPy and PyTorch, on
another stream, and in a CUDA graph. Each check returns the pair (GPU's result, CPU's result).

An "array job" (`check_arrays.py`) runs one family of kernels on `Samples`, a set of random arrays.
"""

import traceback
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias

import numpy as np

from .._backends.cuda import choose_gpu
from .._backends.cuda.device import cupy, on_stream
from .._base.arrays import Array, to_host
from .._base.dtypes import FLOAT32, FLOAT64
from .._interpolation import rotate
from .._resize import resize
from ..video import interpolate_frames
from .check_arrays import Samples, array_jobs

_TOLERANCES = {FLOAT32: 2e-5, FLOAT64: 1e-11}  # of values near 1
# Gradients and video frames are sums of many terms, and depend steeply on the positions.
_SLACK = 10
_Pair: TypeAlias = tuple[Array, Array]  # the GPU's result, and the CPU's


class Outcome(NamedTuple):
    """The verdict of one check."""

    name: str
    verdict: str  # "ok", "FAILED" or "skipped"
    detail: str  # the largest differences, or the reason
    trace: str = ""  # of an exception


def run_checks(device: str) -> Iterator[Outcome]:
    """Yield each check's outcome as it ends. A failure stops none of the others."""
    gpu = choose_gpu(device, None)
    with cupy().cuda.Device(gpu):
        names = [name for name, _ in array_jobs(Samples.drawn(FLOAT32))]
        for name in names:
            yield _outcome(f"CuPy: {name}", partial(_on_arrays, name))
        yield _outcome("CuPy: video", _on_frames, _SLACK, (FLOAT32,))
        yield _outcome("NumPy arrays, sent to the GPU", partial(_from_host, device))
        yield _outcome("CuPy: all, on another stream", _on_another_stream)
        yield _outcome("CuPy: all, in a graph", _in_a_graph)
        yield from _pytorch_checks(gpu)


def _outcome(
    name: str,
    run: Callable[[np.dtype], _Pair],
    slack: float = 1,
    dtypes: tuple[np.dtype, ...] = (FLOAT32, FLOAT64),
) -> Outcome:
    """Run a check in each type, and return its verdict. `slack` multiplies the tolerance."""
    try:
        differences = {dtype: _difference(*run(dtype)) for dtype in dtypes}
    except Exception as error:  # whatever the driver, the compiler or a library raises
        first_line = next(iter(str(error).splitlines()), "")
        return Outcome(
            name, "FAILED", f"{type(error).__name__}: {first_line}", traceback.format_exc()
        )
    is_close = all(differences[dtype] < slack * _TOLERANCES[dtype] for dtype in dtypes)
    detail = ", ".join(f"{each:.1e}" for each in differences.values())
    return Outcome(name, "ok" if is_close else "FAILED", detail)


def _difference(found: Array, expected: Array) -> float:
    """Return the largest absolute difference, or NaN if a NaN is in only one of the results."""
    theirs, ours = to_host(found), to_host(expected)
    return float(np.where(np.isnan(theirs) & np.isnan(ours), 0, np.abs(theirs - ours)).max())


def _uploaded(samples: Samples) -> Samples:
    """Return the samples as CuPy arrays on the current GPU."""
    return Samples(*map(cupy().asarray, samples))


def _on_arrays(name: str, dtype: np.dtype) -> _Pair:
    """Return both results of the array job of this name."""
    samples = Samples.drawn(dtype)
    return dict(array_jobs(_uploaded(samples)))[name](), dict(array_jobs(samples))[name]()


def _all_results(samples: Samples) -> list[Array]:
    """Return the result of every array job on these samples."""
    return [job() for _, job in array_jobs(samples)]


def _joined(results: list[Array]) -> np.ndarray:
    """Return all results in one flat array on the host."""
    return np.concatenate([to_host(result).ravel() for result in results])


def _on_another_stream(dtype: np.dtype) -> _Pair:
    """Return both results of all array jobs, with the GPU's run on a non-blocking stream."""
    samples = Samples.drawn(dtype)
    with on_stream(cupy().cuda.Stream(non_blocking=True)):
        found = _joined(_all_results(_uploaded(samples)))
    return found, _joined(_all_results(samples))


def _in_a_graph(dtype: np.dtype) -> _Pair:
    """Return both results of all array jobs, with the GPU's replayed from a graph on new values.

    Arrays allocated after the capture would take any memory that it freed, and must stay zero.
    """
    stream, new = cupy().cuda.Stream(non_blocking=True), Samples.drawn(dtype, seed=1)
    with on_stream(stream):
        samples = _uploaded(Samples.drawn(dtype))
        _all_results(samples)
        stream.begin_capture()
        try:
            results = _all_results(samples)
        finally:
            graph = stream.end_capture()
        bystanders = [cupy().zeros(1 << size, dtype) for size in range(8, 20)]
        for array, values in zip(samples, new, strict=True):
            array.set(values)  # type: ignore[attr-defined]
        graph.launch()
        found = _joined(results + bystanders)
    return found, _joined(_all_results(new) + [np.zeros(each.shape) for each in bystanders])


def _from_host(device: str, dtype: np.dtype) -> _Pair:
    """Return both results of rotating a NumPy array."""
    volume = Samples.drawn(dtype).volume
    return rotate(volume, 20, device=device), rotate(volume, 20)


def _on_frames(dtype: np.dtype) -> _Pair:
    """Return both results of interpolating a pan. Its flow is given, so OpenCV is not needed."""
    scene = resize(np.random.default_rng(0).random((16, 24), dtype), (48, 72))
    frames = np.array([np.roll(scene, 3 * time, axis=1) for time in range(3)])

    def flow(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the flow (2, y, x) of the pan: 3 pixels left or right, whichever fits better."""
        misfits = [np.abs(np.roll(first, step, 1) - second.astype(int)).sum() for step in (-3, 3)]
        field = np.zeros((2, *first.shape), np.float32)
        field[1] = (-3, 3)[np.argmin(misfits)]
        return field

    found, expected = (
        interpolate_frames(each, [0.4, 1.3], flow=flow) for each in (cupy().asarray(frames), frames)
    )
    return found, expected


def _why_no_pytorch() -> str | None:
    """Return the reason why PyTorch cannot be checked, or None if it can."""
    if find_spec("torch") is None:
        return "PyTorch is not installed"
    import torch

    return None if torch.cuda.is_available() else f"PyTorch {torch.__version__} finds no GPU"


def _pytorch_checks(gpu: int) -> Iterator[Outcome]:
    """Yield the outcome of each PyTorch check, or a single one that says why they are skipped."""
    if reason := _why_no_pytorch():
        yield Outcome("PyTorch", "skipped", reason)
        return
    from .check_tensors import Batch, in_a_graph, on_another_stream, plain_step, tensor_jobs

    def on_both(name: str, dtype: np.dtype) -> _Pair:
        """Return both results of the PyTorch job of this name."""
        found, expected = (
            dict(tensor_jobs(Batch.drawn(dtype, each)))[name]() for each in (gpu, None)
        )
        return found, expected

    def streamed(dtype: np.dtype) -> _Pair:
        """Return both results of `grid_sample` with gradients, the GPU's on another stream."""
        return on_another_stream(Batch.drawn(dtype, gpu), gpu), plain_step(Batch.drawn(dtype, None))

    def captured(dtype: np.dtype) -> _Pair:
        """Return both results of `grid_sample` with gradients, the GPU's replayed from a graph."""
        found = in_a_graph(Batch.drawn(dtype, gpu), Batch.drawn(dtype, gpu, seed=1), gpu)
        return found, plain_step(Batch.drawn(dtype, None, seed=1))

    for name, _ in tensor_jobs(Batch.drawn(FLOAT32, None)):
        yield _outcome(f"PyTorch: {name}", partial(on_both, name), _SLACK)
    yield _outcome("PyTorch: on another stream", streamed, _SLACK)
    yield _outcome("PyTorch: in a graph", captured, _SLACK)
