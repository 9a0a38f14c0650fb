"""New frames from arrays or streams of frames."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from .._arguments.arrays import Data, as_real_array, host_floats
from .._arguments.options import Compute, ComputeKeywords, Device, parse_compute
from .._backends.placement import Placement
from .._base.arrays import Array, gpu_of, to_host
from .._base.memory import empty
from .._interpolation import map_coordinates
from .._operators.convert import converted
from .._resize import resize
from .._spline import HermiteSpline
from ._flow import Flow, dis_flow
from ._motion import Frame, Guess, Interval, Settings, displaced

Planes = tuple[np.ndarray, ...]


def interpolate_frames(
    frames: Data,
    times: Data,
    *,
    timestamps: Data | None = None,
    motion: bool = True,
    curved: bool = True,
    flow: Flow | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """The frames of a clip at other times.

    Parameters
    ----------
    frames : array_like
        Of shape ``(T, H, W)`` or ``(T, H, W, C)``.
    times : sequence of float
        In any order. Before the first frame and after the last, those frames are held.
    timestamps : sequence of float, optional
        The increasing times of `frames`. By default 0, 1, 2, ...
    motion : bool
        Move pixels along the optical flow. If False, each pixel follows a cubic spline in time.
    curved : bool
        Bend the paths by the flow to the neighbouring frames. If False, they are straight.
    flow : callable, optional
        ``flow(first, second)`` takes two grey uint8 images, which may be smaller than the frames.
        It returns how far each pixel of the first moves, as ``(2, height, width)`` with rows
        first. By default, OpenCV's DIS.
    device, workers
        As in `gpuhermite.map_coordinates`. The flow is always found on the host.

    Returns
    -------
    array
        One frame for each of `times`, of the input's type and kind of array.
    """
    array = as_real_array(frames, "frames")
    if array.ndim not in (3, 4) or 0 in array.shape:
        raise ValueError(
            f"frames must have shape (T, H, W) or (T, H, W, C), not {tuple(array.shape)}"
        )
    wanted = host_floats(times, "times")
    if wanted.ndim != 1:
        raise ValueError(f"times must be a sequence of numbers, but has shape {wanted.shape}")
    stamps = host_floats(range(array.shape[0]) if timestamps is None else timestamps, "timestamps")
    if stamps.shape != (array.shape[0],) or not (
        np.isfinite(stamps).all() and (np.diff(stamps) > 0).all()
    ):
        raise ValueError(
            f"timestamps must be {array.shape[0]} finite, increasing numbers: one a frame"
        )
    if device is None and (gpu := gpu_of(array)) is not None:
        device = f"cuda:{gpu}"

    clip, order = to_host(array), np.argsort(wanted)
    result = empty((len(wanted), *clip.shape[1:]), clip.dtype)
    stream = interpolate_stream(
        ((stamp, (frame,)) for stamp, frame in zip(stamps.tolist(), clip, strict=True)),
        wanted[order].tolist(),
        motion=motion,
        curved=curved,
        flow=flow,
        device=device,
        workers=workers,
    )
    for number, (frame,) in zip(order, stream, strict=True):
        result[number] = frame
    return Placement(array, Compute("cpu")).give(result)


def interpolate_stream(
    frames: Iterable[tuple[float, Sequence[np.ndarray]]],
    times: Iterable[float],
    *,
    motion: bool = True,
    curved: bool = True,
    flow: Flow | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Iterator[Planes]:
    """`interpolate_frames` for clips of any length: it holds only a few frames at a time.

    Each item of `frames` is a timestamp and that frame's planes, as NumPy arrays. The first plane
    gives the motion, and the others may be smaller, as chroma is. `times` must not decrease.
    Yields the planes of one frame for each of them.
    """
    if flow is not None and not callable(flow):
        raise TypeError(f"flow must be a function of two images, not {flow!r}")
    compute = parse_compute(device, workers)
    placement = ComputeKeywords(device=compute.device, workers=compute.workers)
    jobs = _frame_jobs(frames, times, motion, Settings(flow or dis_flow, curved, placement))
    if workers == 1:
        yield from (job() for job in jobs)
        return
    # One frame is drawn while this thread finds the flow for the next.
    with ThreadPoolExecutor(1) as drawer:
        pending: deque[Future[Planes]] = deque()
        for job in jobs:
            pending.append(drawer.submit(job))
            if len(pending) > 2:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _frame_jobs(
    frames: Iterable[tuple[float, Sequence[np.ndarray]]],
    times: Iterable[float],
    motion: bool,
    settings: Settings,
) -> Iterator[Callable[[], Planes]]:
    upcoming = _intervals(frames, settings)
    before, current, after = None, next(upcoming), next(upcoming, None)
    between: Callable[[float], Planes] | None = None
    previous = -math.inf
    for time in times:
        if not previous <= time < math.inf:
            raise ValueError(
                f"times must be finite and must not decrease, but {time} follows {previous}"
            )
        previous = time
        while after and time > current.frames[1].time:
            before, current, after, between = current, after, next(upcoming, None), None
        earlier, later = current.frames
        # Times that differ only by rounding are the frame's own.
        if time <= earlier.time + 1e-9 * current.duration:
            yield partial(tuple, earlier.planes)
        elif time >= later.time - 1e-9 * current.duration:
            yield partial(tuple, later.planes)
        else:
            between = between or (_along_paths if motion else _in_place)(
                before, current, after, settings
            )
            yield partial(between, float(time))


def _intervals(
    frames: Iterable[tuple[float, Sequence[np.ndarray]]], settings: Settings
) -> Iterator[Interval]:
    """A clip of one frame gets one interval of no length."""
    last, alone = None, True
    for time, planes in frames:
        frame = Frame(float(time), tuple(planes))
        if last is not None:
            if not frame.time > last.time:
                raise ValueError(f"frames must come in order, but {frame.time} follows {last.time}")
            if [plane.shape for plane in frame.planes] != [plane.shape for plane in last.planes]:
                raise ValueError(f"frames must keep their size, which changes at time {frame.time}")
            yield Interval(last, frame, settings)
            alone = False
        last = frame
    if last is None:
        raise ValueError("frames is empty")
    if alone:
        yield Interval(last, last, settings)


def _converted(values: np.ndarray, like: np.ndarray, settings: Settings) -> np.ndarray:
    """Rounds and saturates."""
    return converted(values, like.dtype, settings.placement["workers"]).reshape(like.shape)


def _in_place(
    before: Interval | None, current: Interval, after: Interval | None, settings: Settings
) -> Callable[[float], Planes]:
    frames = [
        *(before.frames[:1] if before else ()),
        *current.frames,
        *(after.frames[1:] if after else ()),
    ]
    axes = [[frame.time for frame in frames]]
    splines = [
        HermiteSpline.from_values(
            np.array(planes), axes, derivatives="central", **settings.placement
        )
        for planes in zip(*(frame.planes for frame in frames), strict=True)
    ]
    return lambda time: tuple(
        _converted(np.asarray(spline([time])), like, settings)
        for spline, like in zip(splines, frames[0].planes, strict=True)
    )


def _along_paths(
    before: Interval | None, current: Interval, after: Interval | None, settings: Settings
) -> Callable[[float], Planes]:
    earlier, later = current.frames
    if current.is_cut:
        return lambda time: (
            (earlier if time - earlier.time <= current.duration / 2 else later).planes
        )
    bends = current.bends(before, after)

    def frame_at(time: float) -> Planes:
        guesses = current.guesses((time - earlier.time) / current.duration, bends)
        sizes = {plane.shape[:2] for plane in earlier.planes}
        sized = {size: [_resized(guess, size, settings) for guess in guesses] for size in sizes}
        return tuple(
            _blend(pair, sized[pair[0].shape[:2]], settings)
            for pair in zip(earlier.planes, later.planes, strict=True)
        )

    return frame_at


def _resized(guess: Guess, size: tuple[int, ...], settings: Settings) -> Guess:
    if size == guess.weights.shape[1:]:
        return guess
    scales = np.divide(size, guess.weights.shape[1:], dtype=np.float32)[:, None, None]
    enlarge = partial(resize, order=1, mode="nearest", **settings.placement)
    return Guess(
        enlarge(guess.displacements * scales, size, channel_axis=(0, 1)),
        enlarge(guess.weights, size, channel_axis=0),
    )


def _blend(pair: Planes, guesses: list[Guess], settings: Settings) -> np.ndarray:
    like = pair[0]
    total = np.zeros(like.shape, np.promote_types(like.dtype, np.float32))
    channels = 2 if like.ndim == 3 else None
    for guess in guesses:
        for plane, displacement, weight in zip(pair, *guess, strict=True):
            sampled = map_coordinates(
                plane,
                displaced(displacement),
                total.dtype,
                mode="nearest",
                channel_axis=channels,
                **settings.placement,
            )
            sampled *= weight[..., None] if like.ndim == 3 else weight
            total += sampled
    return _converted(total, like, settings)
