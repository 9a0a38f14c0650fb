"""This module holds `gpuhermite.video.retime`, which the `video` command calls.

It streams frames from the reader in `_formats/video`, through `interpolate_stream`, to the writer.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._arguments.options import Compute, Device, parse_compute, parse_integer
from .._arguments.paths import PathArgument, parse_path, parse_progress
from .._base.errors import needs_extra, warn
from .._base.progress import Progress
from .._output import check_input_survives, check_sequence_survives, safe_outputs
from .._output.sequences import Pattern
from ._frames import interpolate_stream
from ._packing import Packing

if TYPE_CHECKING:
    from .._formats.video.reader import VideoReader
    from .._formats.video.writer import VideoWriter

Ratio: TypeAlias = float | Fraction | str
Frames: TypeAlias = Iterator[tuple[float, Sequence[np.ndarray]]]

_LARGEST_DENOMINATOR = 10_000


def retime(
    source: PathArgument,
    target: PathArgument,
    *,
    fps: Ratio | None = None,
    factor: Ratio | None = None,
    slow: Ratio | None = None,
    loop: bool = False,
    skip_repeats: bool = False,
    input_fps: Ratio | None = None,
    codec: str | None = None,
    crf: int = 16,
    device: Device = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Raise a video's frame rate, or slow it down, by interpolating frames.

    The output appears only once it is complete. A warning names whatever it cannot keep.

    Parameters
    ----------
    source : path
        A video file, a TIFF of several pages, a folder of pictures, or a pattern of their names
        such as ``frames/%04d.png``.
    target : path
        A video file, whose suffix sets the format; or a folder or a pattern.
    fps : number or str, optional
        The new frame rate, such as 60 or ``"60000/1001"``.
    factor : number or str, optional
        The new frame rate over the old one, in place of `fps`.
    slow : number or str, optional
        The new duration over the old one. Sound is stretched at the same pitch.
    loop : bool
        If True, the clip repeats: its last frame moves on toward its first, and is not held.
    skip_repeats : bool
        If True, motion becomes even where each picture is shown several times.
    input_fps : number or str, optional
        The rate of an input of pictures; by default 25.
    codec : str, optional
        FFmpeg's name of the encoder. By default the input's, if it suits the output's format.
    crf : int
        The quality of lossy encoders, where lower is better.
    device, workers
        As in `gpuhermite.map_coordinates`.
    overwrite : bool
        If True, an existing output is replaced.
    progress : callable, optional
        Called as ``progress(done, total)`` with counts of frames. The total is an estimate until
        the end, or None. An exception from it ends the work, and leaves all files as they were.

    Returns
    -------
    None
        The video is written to `target`, with the input's sound, subtitles and chapters where its
        format holds them.

    Examples
    --------
    Three pictures become six, at twice the rate:

    >>> import pathlib, tempfile
    >>> from PIL import Image
    >>> from gpuhermite import video
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     for number in (1, 2, 3):
    ...         Image.new("L", (32, 32), 10 * number).save(folder / f"{number}.png")
    ...     video.retime(folder / "%d.png", folder / "smooth", factor=2)
    ...     print(len(list((folder / "smooth").iterdir())))
    6
    """
    source, target = parse_path(source, "source"), parse_path(target, "target")
    new_rate, speed_up = _parse_ratio(fps, "fps"), _parse_ratio(factor, "factor")
    stretch, picture_rate = _parse_ratio(slow, "slow"), _parse_ratio(input_fps, "input_fps")
    if new_rate and speed_up:
        raise ValueError("give `fps` or `factor`, not both")
    if not (new_rate or speed_up or stretch or skip_repeats):
        raise ValueError("give `fps`, `factor` or `slow`")
    compute, progress = parse_compute(device, workers), parse_progress(progress)
    crf = parse_integer(crf, "crf")

    # These need the extra, which the other functions for video can do without.
    from .._formats.video.encoder import EncoderSettings
    from .._formats.video.reader import VideoReader
    from .._formats.video.sequences import pattern_of
    from .._formats.video.writer import open_writer

    pattern = pattern_of(target)
    with safe_outputs(bool(overwrite)) as outputs, _threads_for_flow(compute.workers):
        draft = outputs.draft_sequence(pattern) if pattern else outputs.draft(target)
        reader = VideoReader(source, picture_rate)
        settings = EncoderSettings(
            new_rate or reader.source.rate * (speed_up or 1), codec, crf, compute.workers
        )
        with (
            closing(reader.source),
            open_writer(draft, reader, settings, stretch or Fraction(1), target) as writer,
        ):
            _check_replacement(pattern or target, 0, reader, writer)
            for name in writer.left_out:
                warn(f"the {name} cannot be carried over, and is left out")
            frames = reader.frames(writer.carry, bool(loop))
            count = _interpolate(frames, reader, writer, bool(skip_repeats), compute, progress)
        _check_replacement(pattern or target, count, reader, writer)  # more is known by now
        if pattern:
            _warn_of_other_pictures(pattern, count)


def _parse_ratio(value: Ratio | None, name: str) -> Fraction | None:
    """Return a positive number or a text such as "3/2" as a fraction, or None for None."""
    if value is None:
        return None
    try:
        if (ratio := Fraction(str(value)).limit_denominator(_LARGEST_DENOMINATOR)) > 0:
            return ratio
    except (ValueError, ZeroDivisionError):
        pass
    raise ValueError(f"`{name}` must be a positive number or fraction, not {value!r}")


@contextmanager
def _threads_for_flow(workers: int | None) -> Iterator[None]:
    """Within the block, limit OpenCV's optical flow to `workers` - 1 threads, and at least 1.

    The remaining thread draws the new frames. With None, OpenCV keeps its own setting.
    """
    with needs_extra("video"):
        import cv2
    if workers is None:
        yield
        return
    before = cv2.getNumThreads()
    cv2.setNumThreads(max(workers - 1, 1))
    try:
        yield
    finally:
        cv2.setNumThreads(before)


def _check_replacement(
    target: Path | Pattern, count: int, reader: "VideoReader", writer: "VideoWriter"
) -> None:
    """Raise if the output would replace the input, and some of the input would be lost.

    `count` is the number of pictures written to a pattern, which is 0 before the work starts.
    """
    files, unread = reader.source.files, [*reader.source.unread, *writer.left_out]
    if isinstance(target, Pattern):
        check_sequence_survives(target, count, files, unread)
    else:
        check_input_survives(target, files, unread)


def _interpolate(
    given: Frames,
    reader: "VideoReader",
    writer: "VideoWriter",
    skip_repeats: bool,
    compute: Compute,
    progress: Progress,
) -> int:
    """Write all of the new frames, and return their number.

    `given` yields the input's frames as (time, planes). `writer.step` is the time between new
    frames on the input's clock.
    """
    packing = Packing(reader.planar.is_rgb, reader.planar.has_alpha, reader.planar.bits)
    frames = interpolate_stream(
        ((time, packing.packed(planes)) for time, planes in given),
        (float(number * writer.step) for number in itertools.count()),
        skip_repeats=skip_repeats,
        device=compute.device,
        workers=compute.workers,
    )
    done, expected = 0, round(reader.source.duration / writer.step)
    for planes in frames:
        # The last frame is held until the clip has lasted as long as it should.
        if done and reader.end is not None and (done + Fraction(1, 2)) * writer.step > reader.end:
            break
        writer.write(packing.unpacked(planes))
        done += 1
        progress(done, max(expected, done) if expected else None)
    if done < expected or not expected:
        progress(done, done)
    return done


def _warn_of_other_pictures(pattern: Pattern, count: int) -> None:
    """Warn of files that match the output's pattern, but are neither written nor replaced.

    The pictures that were written have the numbers 1 to `count`.
    """
    ours = {*pattern.earlier_output(), *map(pattern.path, range(1, count + 1))}
    if others := [path for path in pattern.matches() if path not in ours]:
        warn(
            f"{len(others)} other numbered pictures, such as {others[0]}, are left as they are, "
            "and could be taken for frames"
        )
