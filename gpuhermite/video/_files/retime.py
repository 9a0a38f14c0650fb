"""A video at a new rate: read, interpolated and encoded, a few frames at a time."""

import itertools
import math
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av

from ..._arguments.options import Compute
from ..._base.errors import needs_extra, warn
from ..._base.progress import Progress
from ..._files.output import atomic_output
from .._frames import interpolate_stream
from . import sequences
from .choice import choose_encoding
from .encoder import VideoEncoder, Wishes
from .reader import VideoReader
from .tracks import Clock, Track, describe_like, open_tracks

# Browsers show a GIF's frame for 100 ms if it asks for less than 20.
_FASTEST_GIF = Fraction(50)


class VideoJob(NamedTuple):
    source: Path
    target: Path
    overwrite: bool
    input_fps: Fraction | None
    fps: Fraction | None
    factor: Fraction
    slow: Fraction
    skip_repeats: bool
    codec: str | None
    crf: int
    compute: Compute


def retime(job: VideoJob, progress: Progress) -> None:
    with needs_extra("video"):
        import cv2
    if job.compute.workers is not None:
        cv2.setNumThreads(max(job.compute.workers - 1, 1))  # one thread draws
    pattern = sequences.pattern_of(job.target)
    if not pattern and job.target.suffix.lower() in sequences.SUFFIXES:
        example = job.target.with_stem(f"{job.target.stem}%04d")
        raise ValueError(
            f"{job.target} is one picture: give a folder, or a pattern such as {example}"
        )
    output = (
        sequences.atomic_sequence(pattern, job.overwrite)
        if pattern
        else atomic_output(job.target, job.overwrite)
    )
    with output as draft:
        reader = VideoReader(job.source, job.input_fps)
        with closing(reader.source):
            _write(reader, job, draft, progress)


def _write(reader: VideoReader, job: VideoJob, draft: Path, progress: Progress) -> None:
    try:
        container = av.open(str(draft), "w")
    except ValueError:
        raise ValueError(f"{job.target} has no suffix of a video format, such as .mp4") from None
    try:
        with container:
            _transfer(reader, container, job, progress)
    except av.FFmpegError as error:
        raise ValueError(
            f"{job.target} cannot be written: {error.strerror}. The format .mkv takes the most"
        ) from error


def _rate_for(job: VideoJob, reader: VideoReader, container: Any) -> Fraction:
    rate = Fraction(job.fps or reader.source.rate * job.factor)
    if container.format.name == "gif" and rate > _FASTEST_GIF:
        warn(f"browsers play no GIF of over {_FASTEST_GIF} frames a second, so that rate is used")
        return _FASTEST_GIF
    return rate


def _transfer(reader: VideoReader, container: Any, job: VideoJob, progress: Progress) -> None:
    source, rate = reader.source, _rate_for(job, reader, container)
    step = 1 / (rate * job.slow)  # of the input's time, from one new frame to the next
    is_sequence = container.format.name == "image2"
    codec = job.codec or (sequences.encoder_of(Path(container.name)) if is_sequence else None)
    wishes = Wishes(rate, codec, job.crf, job.compute.workers)
    encoder = VideoEncoder(
        container, reader, choose_encoding(container, reader, wishes, job.target), wishes
    )
    # The picture starts whole frames late, so that sound which leads it is kept.
    late = math.ceil(source.lead / step)
    tracks: dict[int, Track] = {}
    if source.container:
        container.metadata.update(source.container.metadata)
        describe_like(encoder.stream, source.stream)
        tracks = open_tracks(
            source.container, source.stream, container, Clock(source.start - late * step, job.slow)
        )

    def carry(packet: Any) -> None:
        if packet.stream.index in tracks:
            tracks[packet.stream.index].add(packet)

    frames = interpolate_stream(
        reader.frames(carry),
        (float(number * step) for number in itertools.count()),
        skip_repeats=job.skip_repeats,
        device=job.compute.device,
        workers=job.compute.workers,
    )
    for number, planes in enumerate(frames):
        # The last frame is held until the clip has lasted as long as it should.
        if number and reader.end is not None and (number + Fraction(1, 2)) * step > reader.end:
            break
        encoder.write(planes, number + late * bool(tracks))
        progress(number + 1, round(source.duration / step) or None)
    encoder.finish()
    for track in tracks.values():
        track.finish()
