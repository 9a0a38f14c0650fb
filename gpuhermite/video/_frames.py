"""This module holds `interpolate_frames` and `interpolate_stream`, and the loop that they share.

The loop pairs consecutive frames into intervals (`_motion.py`), finds the interval of each wanted
time, and has the new frame rendered (`_drawing.py`). A frame is a tuple of planes.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._arguments.arrays import Data, as_real_array, host_floats
from .._arguments.options import Compute, Device, parse_compute
from .._backends.cpu import CpuBackend
from .._backends.placement import Placement
from .._base.arrays import Array, Buffer, gpu_of, to_host
from .._base.memory import empty
from .._execution import not_compiled
from .._operators.convert import convert
from .._spline import HermiteSpline
from ._drawing import Drawing
from ._fields import Fields
from ._flow import DisFlow, Flow
from ._frame import Frame, Planes, Settings
from ._motion import Interval
from ._repeats import without_repeats

# Times that differ by less than this share of an interval differ only by rounding.
_SAME_TIME = 1e-9
_FRAMES_AHEAD = 2


class _Choices(NamedTuple):
    """The caller's options for how new frames are made."""

    motion: bool
    curved: bool
    skip_repeats: bool
    flow: Flow | None


@not_compiled
def interpolate_frames(
    frames: Data,
    times: Data,
    *,
    timestamps: Data | None = None,
    motion: bool = True,
    curved: bool = True,
    skip_repeats: bool = False,
    loop: bool = False,
    flow: Flow | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Return the frames of a clip at other times, interpolated along its motion.

    Parameters
    ----------
    frames : array_like
        The clip, of shape ``(T, H, W)`` or ``(T, H, W, C)``.
    times : sequence of float
        The times of the new frames, in any order. Before the first frame and after the last,
        those frames are held.
    timestamps : sequence of float, optional
        The increasing times of `frames`. By default 0, 1, 2, ...
    motion : bool
        Move pixels along the optical flow. If False, each pixel follows a cubic spline in time.
    curved : bool
        Bend the paths by the flow to the neighbouring frames. If False, they are straight.
    skip_repeats : bool
        Leave out frames that repeat the one before, so that animation moves in even steps. A
        picture that is shown five times or more is a pause, and stays.
    loop : bool
        The clip repeats: its first frame follows its last after the median step, and `times` go
        round and round.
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

    Examples
    --------
    A bar that moves by four pixels has moved by two at half time:

    >>> import numpy as np
    >>> from gpuhermite import video
    >>> bar = np.tile(np.exp(-((np.arange(48) - 20) / 4) ** 2), (32, 1))
    >>> clip = np.stack([bar, np.roll(bar, 4, axis=1)])
    >>> frames = video.interpolate_frames(clip, [0, 0.5, 1])
    >>> frames.shape
    (3, 32, 48)
    >>> frames[:, 16].argmax(axis=1)
    array([20, 22, 24])
    """
    array = as_real_array(frames, "frames")
    if array.ndim not in (3, 4) or 0 in array.shape:
        raise ValueError(
            f"frames must have shape (T, H, W) or (T, H, W, C), not {tuple(array.shape)}"
        )
    wanted = host_floats(times, "times")
    if wanted.ndim != 1:
        raise ValueError(f"times must be a sequence of numbers, but has shape {wanted.shape}")
    if not np.isfinite(wanted).all():
        raise ValueError(f"times must be finite, but holds {wanted[~np.isfinite(wanted)][0]}")
    stamps = host_floats(range(array.shape[0]) if timestamps is None else timestamps, "timestamps")
    if stamps.shape != (array.shape[0],) or not (
        np.isfinite(stamps).all() and (np.diff(stamps) > 0).all()
    ):
        raise ValueError(
            f"timestamps must be {array.shape[0]} finite, increasing numbers: one a frame"
        )
    numbers = list(range(len(stamps)))
    if loop:
        numbers, stamps, wanted = _one_loop(stamps, wanted)
    order, choices = np.argsort(wanted), _Choices(motion, curved, skip_repeats, flow)
    compute = parse_compute(device, workers)
    placement = Placement(array, compute)
    stays = placement.gpu is not None and gpu_of(array) is not None
    with placement:
        clip = placement.take(array) if stays else to_host(array)
        allocate = placement.backend.empty if stays else empty
        result = allocate((len(wanted), *clip.shape[1:]), clip.dtype)
        timed = (
            (stamp, (clip[each],)) for stamp, each in zip(stamps.tolist(), numbers, strict=True)
        )
        stream = _stream(timed, wanted[order].tolist(), choices, placement, compute)
        for number, (frame,) in zip(order.tolist(), stream, strict=True):
            result[number] = frame if stays else to_host(frame)
        if stays:
            return placement.give(result)
    return Placement(array, Compute("cpu")).give(result)


def _one_loop(stamps: np.ndarray, times: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return the frame indices and timestamps of one loop, and `times` wrapped into it.

    The loop gets one more frame before it and two after, which bend the paths beside the seam.
    """
    period = stamps[-1] - stamps[0] + (np.median(np.diff(stamps)) if len(stamps) > 1 else 1)
    rounds, numbers = np.divmod(np.arange(-1, len(stamps) + 2), len(stamps))
    within = stamps[0] + (times - stamps[0]) % period
    return numbers.tolist(), stamps[numbers] + rounds * period, within


def interpolate_stream(
    frames: Iterable[tuple[float, Sequence[np.ndarray]]],
    times: Iterable[float],
    *,
    motion: bool = True,
    curved: bool = True,
    skip_repeats: bool = False,
    flow: Flow | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Iterator[Planes]:
    """Yield frames at other times from a clip of any length, holding only a few at a time.

    This is the streaming form of `interpolate_frames`.

    Parameters
    ----------
    frames : iterable of (float, sequence of numpy.ndarray)
        Each frame's timestamp and planes, in order of time. A plane has the shape ``(H, W)`` or
        ``(H, W, C)``. The first gives the motion, and the others may be smaller, as chroma is.
    times : iterable of float
        The times of the new frames, which must not decrease. Before the first frame and after the
        last, those frames are held.
    motion, curved, skip_repeats, flow, device, workers
        As in `interpolate_frames`.

    Yields
    ------
    tuple of numpy.ndarray
        The planes of one frame for each of `times`, with the input's shapes and types. Where an
        input frame is shown unchanged, they are its own arrays and not copies.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuhermite import video
    >>> fade = ((time, [np.full((4, 4), 100 * time, np.uint8)]) for time in range(3))
    >>> for (plane,) in video.interpolate_stream(fade, [0.5, 1.25], motion=False):
    ...     print(plane[0])
    [50 50 50 50]
    [125 125 125 125]
    """
    compute = parse_compute(device, workers)
    placement = Placement(np.empty(0), compute)
    stream = _stream(
        frames, times, _Choices(motion, curved, skip_repeats, flow), placement, compute
    )
    while (planes := _next_on_host(stream, placement)) is not None:
        yield planes


@not_compiled
def _next_on_host(stream: Iterator[Planes], placement: Placement) -> Planes | None:
    """Return the stream's next frame as NumPy arrays, or None at its end."""
    with placement:  # whose GPU must not stay current for the caller
        planes = next(stream, None)
        return None if planes is None else tuple(map(to_host, planes))


def _stream(
    frames: Iterable[tuple[float, Sequence[Buffer]]],
    times: Iterable[float],
    choices: _Choices,
    placement: Placement,
    compute: Compute,
) -> Iterator[Planes]:
    """Yield the planes of one frame for each time.

    New frames are arrays of the back end (CPU or GPU). An input frame that is shown unchanged is
    yielded as the caller gave it.
    """
    if choices.flow is not None and not callable(choices.flow):
        raise TypeError(f"flow must be a function of two images, not {choices.flow!r}")
    # On the CPU, one frame is drawn while this thread finds the flow for the next. Threads within
    # each small step would then cost more than they bring.
    overlaps = placement.gpu is None and compute.workers != 1
    small = (
        Fields(CpuBackend(1), Compute(None, 1))
        if placement.gpu is None
        else Fields(placement.backend, compute)
    )
    settings = Settings(choices.flow or DisFlow(), choices.curved, placement, small)
    checked = _checked(frames, settings)
    kept = without_repeats(checked, small) if choices.skip_repeats else checked
    jobs = _frame_jobs(_intervals(kept, settings), times, choices.motion, settings)
    if not overlaps:
        yield from (job() for job in jobs)
        return
    with ThreadPoolExecutor(1) as drawer:
        pending: deque[Future[Planes]] = deque()
        for job in jobs:
            pending.append(drawer.submit(job))
            if len(pending) > _FRAMES_AHEAD:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _frame_jobs(
    upcoming: Iterator[Interval], times: Iterable[float], motion: bool, settings: Settings
) -> Iterator[Callable[[], Planes]]:
    """Yield for each time a function that returns its frame, and may run on another thread.

    `upcoming` gives the clip's intervals in order. With `motion`, pixels move along the flow, and
    otherwise each follows a spline in time.
    """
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
        if time <= earlier.time + _SAME_TIME * current.duration:
            yield partial(tuple, earlier.given)
        elif time >= later.time - _SAME_TIME * current.duration:
            yield partial(tuple, later.given)
        else:
            if between is None:
                interpolator = _along_paths if motion else _spline_in_time
                between = interpolator(before, current, after, settings)
            yield partial(between, float(time))


def _checked(
    frames: Iterable[tuple[float, Sequence[Buffer]]], settings: Settings
) -> Iterator[Frame]:
    """Yield a `Frame` for each (time, planes). Raise ValueError for a wrong form or order."""
    last = None
    for item in frames:
        if (
            len(item) != 2
            or np.ndim(item[0])
            or any(np.ndim(each) not in (2, 3) for each in item[1])
        ):
            raise ValueError(
                "frames must give pairs of a time and a list of planes, each of shape (H, W) or "
                "(H, W, C), such as (0.04, [rgb])"
            )
        frame = Frame(float(item[0]), item[1], settings)
        if last is not None:
            if not frame.time > last.time:
                raise ValueError(f"frames must come in order, but {frame.time} follows {last.time}")
            if [plane.shape for plane in frame.given] != [plane.shape for plane in last.given]:
                raise ValueError(f"frames must keep their size, which changes at time {frame.time}")
        yield (last := frame)
    if last is None:
        raise ValueError("frames is empty")


def _intervals(frames: Iterator[Frame], settings: Settings) -> Iterator[Interval]:
    """Yield the interval between each two frames. A single frame gets one of no length."""
    last, alone = next(frames), True
    for frame in frames:
        yield Interval(last, frame, settings)
        last, alone = frame, False
    if alone:
        yield Interval(last, last, settings)


def _spline_in_time(
    before: Interval | None, current: Interval, after: Interval | None, settings: Settings
) -> Callable[[float], Planes]:
    """Return a function from time to frame, in which each pixel follows a cubic spline.

    It serves times within `current`. `before` and `after` are the adjacent intervals, or None at
    the clip's ends.
    """
    frames = [
        *(before.frames[:1] if before else ()),
        *current.frames,
        *(after.frames[1:] if after else ()),
    ]
    backend, axes = settings.placement.backend, [[frame.time for frame in frames]]
    splines = [
        HermiteSpline.from_values(
            backend.xp.stack(planes),
            axes,
            derivatives="central",
            workers=settings.fields.compute.workers,
        )
        for planes in zip(*(frame.planes for frame in frames), strict=True)
    ]

    def frame_at(time: float) -> Planes:
        """Return the planes at this time, with the input's shapes and types."""
        results = [backend.empty(plane.shape, plane.dtype) for plane in frames[0].planes]
        for spline, result in zip(splines, results, strict=True):
            convert(backend, cast(Buffer, spline([time])), result)
        return tuple(
            result.reshape(like.shape)
            for result, like in zip(results, frames[0].given, strict=True)
        )

    return frame_at


def _along_paths(
    before: Interval | None, current: Interval, after: Interval | None, settings: Settings
) -> Callable[[float], Planes]:
    """Return a function from time to frame, in which pixels move along the flow.

    The arguments are as in `_spline_in_time`. Across a cut (a change of shot) or a pause (two
    identical frames), the function returns the nearer input frame.
    """
    earlier, later = current.frames
    if current.is_cut or current.is_pause:
        return lambda time: (
            (earlier if time - earlier.time <= current.duration / 2 else later).given
        )
    # `is_cut` computes the neighbours' flows on this thread: a caller's may not be thread-safe.
    neighbours = [
        each if each and settings.curved and not each.is_cut else None for each in (before, after)
    ]
    return Drawing(neighbours[0], current, neighbours[1], settings)
