"""A video file at a new rate: read, interpolated and encoded, a few frames at a time."""

import itertools
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arguments.options import Compute
from .._base.errors import needs_extra, warn
from .._base.progress import Progress
from .._files.output import atomic_output
from ._audio import open_tracks
from ._frames import interpolate_stream
from ._reader import VideoReader, planes_of

with needs_extra("video"):
    import av
    import cv2

_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
}
_STORE_ASPECT = ("libx264", "libx265", "mpeg2video", "mpeg4", "mjpeg")
_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


class VideoJob(NamedTuple):
    source: Path
    target: Path
    overwrite: bool
    fps: Fraction | None
    factor: Fraction
    slow: Fraction
    codec: str | None
    crf: int
    compute: Compute


def retime(job: VideoJob, progress: Progress) -> None:
    with atomic_output(job.target, job.overwrite) as draft:
        _write(job, draft, progress)


def _write(job: VideoJob, draft: Path, progress: Progress) -> None:
    if job.compute.workers is not None:
        cv2.setNumThreads(job.compute.workers)
    reader = VideoReader(job.source)
    with reader.container:
        try:
            container = av.open(str(draft), "w")
        except ValueError:
            raise ValueError(
                f"{job.target} has no suffix of a video format, such as .mp4"
            ) from None
        try:
            with container:
                _transfer(reader, container, job, progress)
        except av.FFmpegError as error:
            raise ValueError(f"{job.target} cannot be encoded: {error.strerror}") from error


def _transfer(reader: VideoReader, container: Any, job: VideoJob, progress: Progress) -> None:
    rate = Fraction(job.fps or reader.rate * job.factor)
    slow = job.slow
    step = 1 / (rate * slow)  # of the input's time, from one new frame to the next
    container.metadata.update(reader.container.metadata)
    stream = _add_video(container, reader, rate, job)
    tracks = open_tracks(reader.container, container, reader.start, slow)

    def carry(packet: Any) -> None:
        if packet.stream.index in tracks:
            tracks[packet.stream.index].add(packet)

    times = (float(number * step) for number in itertools.count())
    frames = interpolate_stream(
        reader.frames(carry), times, device=job.compute.device, workers=job.compute.workers
    )
    for number, planes in enumerate(frames):
        # The last frame is held until the clip has lasted as long as it should.
        if number and reader.end is not None and (number + Fraction(1, 2)) * step > reader.end:
            break
        frame = _frame_from(planes, reader).reformat(format=stream.pix_fmt)
        frame.pts, frame.time_base, frame.duration = number, 1 / rate, 1
        container.mux(stream.encode(frame))
        progress(number + 1, round(reader.duration / step) or None)
    container.mux(stream.encode(None))
    for track in tracks.values():
        track.finish()


def _frame_from(planes: tuple[np.ndarray, ...], reader: VideoReader) -> Any:
    frame = av.VideoFrame(reader.first.width, reader.first.height, reader.format)
    white = (1 << frame.format.components[0].bits) - 1
    for target, plane in zip(planes_of(frame), planes, strict=True):
        np.minimum(plane, white, out=target)
    for tag in _COLOUR_TAGS:
        setattr(frame, tag, getattr(reader.first, tag))
    return frame


def _choose_encoder(container: Any, reader: VideoReader, wanted: str | None) -> Any:
    kept = reader.stream.codec_context.codec.canonical_name
    usable = kept in container.supported_codecs and (
        kept != "rawvideo" or container.format.name in ("avi", "nut")
    )
    for name in (
        [wanted]
        if wanted
        else [*[_ENCODERS.get(kept, kept)] * usable, container.default_video_codec]
    ):
        try:
            if (codec := av.Codec(name, "w")).type == "video":
                return codec
        except ValueError:
            continue
    raise ValueError(
        f"there is no video encoder {wanted or f'for the format {container.format.name}'}"
    )


def _choose_format(codec: Any, reader: VideoReader) -> str:
    given, planar = reader.first.format.name, reader.format
    candidates = [planar] if given == "pal8" else [given, planar]
    depth = planar.partition("p")[2]
    if codec.name in ("libx264", "libx265") and (reader.first.width % 2 or reader.first.height % 2):
        # These hold an odd size only with chroma at full resolution.
        candidates = [name for name in candidates if "444" in name or "gray" in name]
    candidates += [f"yuv444p{depth}", "yuv444p10le" if depth else "yuv444p", f"yuv420p{depth}"]
    offered = [each.name for each in codec.video_formats or ()]
    chosen = (
        next((name for name in candidates if not offered or name in offered), None) or offered[0]
    )
    if chosen not in (given, planar):
        warn(f"{codec.name} cannot hold this video as {given}, so it is written as {chosen}")
    return chosen


def _add_video(container: Any, reader: VideoReader, rate: Fraction, job: VideoJob) -> Any:
    codec, first = _choose_encoder(container, reader, job.codec), reader.first
    options = {"crf": str(job.crf), "x265-params": "log-level=none"}
    stream = container.add_stream(codec.name, rate=rate, options=options)
    stream.width, stream.height, stream.pix_fmt = (
        first.width,
        first.height,
        _choose_format(codec, reader),
    )
    context = stream.codec_context
    context.thread_count = job.compute.workers or 0
    if codec.name not in _ENCODERS.values() or codec.name == "libvpx":
        # Older encoders take a bit rate, and their default is tiny.
        context.bit_rate = min(int(first.width * first.height * rate), 2**30)
    converted = first.format.is_rgb != av.VideoFormat(stream.pix_fmt).is_rgb
    for tag in _COLOUR_TAGS[2 * converted :]:
        setattr(context, tag, getattr(first, tag))
    if aspect := reader.stream.sample_aspect_ratio:
        context.sample_aspect_ratio = aspect
        # PyAV gives the ratio to the encoder alone, and not every codec stores it.
        if aspect != 1 and codec.name not in _STORE_ASPECT:
            warn(f"the pixels' aspect ratio of {aspect} may be lost: --codec libx264 keeps it")
    if (matrix := first.side_data.get("DISPLAYMATRIX")) is not None:
        stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    return stream
