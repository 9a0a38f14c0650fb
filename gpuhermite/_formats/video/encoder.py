"""This module sets up and feeds the output's video stream.

`writer.py` uses it for the real output, and `choice.py` for its trials.

A `FrameFormat` (`pixels.py`) is a size, a pixel format and colour tags.
"""

import os
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np
from av import VideoFrame, VideoStream
from av.container import OutputContainer

from .pixels import Filter, Filters, FrameFormat, conversion, frame_of
from .reader import VideoReader

_WITH_CRF = ("libx264", "libx265", "libvpx-vp9", "libsvtav1")
_COARSEST_QUANTISER = 3  # for the encoders that take a bit rate


class EncoderSettings(NamedTuple):
    """The frame rate, encoder, quality and threads that the caller asks for."""

    rate: Fraction
    encoder: str | None  # None leaves the choice to `choice.py`
    crf: int  # FFmpeg's constant rate factor: lower is better and larger
    workers: int | None


class Encoding(NamedTuple):
    """An encoder's name, and the format of the frames that it gets."""

    encoder: str
    frames: FrameFormat


class VideoEncoder:
    """An encoder that takes frames in the reader's planar format, and muxes the packets."""

    def __init__(
        self,
        container: OutputContainer,
        reader: VideoReader,
        encoding: Encoding,
        settings: EncoderSettings,
    ) -> None:
        self._container, self._rate = container, settings.rate
        self._planar, self._encoded = reader.planar, encoding.frames
        self.stream = _add_stream(container, reader, encoding, settings)
        self.packet_sizes: list[int] = []
        filters = _filters(reader.planar, encoding.frames)
        self._filters = Filters(reader.planar, 1 / settings.rate, filters) if filters else None

    def write(self, planes: Sequence[np.ndarray], number: int) -> None:
        """Encode a frame, to be shown `number` frame periods after the start."""
        frame = frame_of(planes, self._planar)
        frame.pts, frame.time_base, frame.duration = number, 1 / self._rate, 1
        self._encode(self._filters(frame) if self._filters else [frame])

    def finish(self) -> None:
        """Encode the frames that the filters and the encoder still hold."""
        self._encode(self._filters(None) if self._filters else [])
        self._encode([None])

    def _encode(self, frames: Iterable[VideoFrame | None]) -> None:
        """Encode frames and mux their packets. None flushes the encoder."""
        for frame in frames:
            if frame is not None:
                self._encoded.tag(frame)
            for packet in self.stream.encode(frame):
                packet.duration = packet.duration or round(1 / (self._rate * packet.time_base))
                self.packet_sizes.append(packet.size)
                self._container.mux(packet)


def _filters(old: FrameFormat, new: FrameFormat) -> list[Filter]:
    """Return the FFmpeg filters, as (name, arguments), that convert frames from `old` to `new`.

    `new` may be a pixel wider or taller. The edge is then repeated, in a format whose chroma is not
    subsampled.
    """
    filters: list[Filter] = []
    if new.size != old.size:
        depth = "16le" if old.bits > 8 else ""
        full = old.in_format(f"yuv444p{depth}" if old.is_yuv else f"gbrp{depth}")
        more = f"right={new.width - old.width}:bottom={new.height - old.height}"
        filters = [
            *conversion(old, full),
            ("pad", f"{new.width}:{new.height}"),
            ("fillborders", f"{more}:mode=smear"),
        ]
        old = full
    if new.pix_fmt == "pal8":
        return [*filters, *conversion(old, old.in_format("bgra")), ("palette", "")]
    return filters + conversion(old, new)


def _add_stream(
    container: OutputContainer, reader: VideoReader, encoding: Encoding, settings: EncoderSettings
) -> VideoStream:
    """Add the video stream, with the input's aspect ratio and rotation, and return it."""
    (name, frames), given = encoding, reader.source.stream
    os.environ.setdefault("SVT_LOG", "1")  # errors only
    options = {"crf": str(settings.crf), "x265-params": "log-level=none"} | _options(
        encoding, given
    )
    stream = cast(VideoStream, container.add_stream(name, rate=settings.rate, options=options))
    stream.width, stream.height, stream.pix_fmt = *frames.size, frames.pix_fmt
    context = stream.codec_context
    context.thread_count, context.thread_type = settings.workers or 0, "AUTO"
    if name not in _WITH_CRF:  # whose default bit rate is tiny
        context.bit_rate = min(int(frames.width * frames.height * settings.rate), 2**30)
    if name in ("mjpeg", "mpeg4", "mpeg1video", "mpeg2video", "wmv2"):
        context.qmax = _COARSEST_QUANTISER
    frames.tag(context)
    if name == "libx265" and container.format.name in ("mp4", "mov", "ipod"):
        # Apple's players open only hvc1.
        context.codec_tag = "hev1" if given and given.codec_context.codec_tag == "hev1" else "hvc1"
    if reader.aspect:
        context.sample_aspect_ratio = reader.aspect
    if (matrix := reader.side_data.get("DISPLAYMATRIX")) is not None:
        stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    return stream


def _options(encoding: Encoding, given: VideoStream | None) -> dict[str, str]:
    """Return the FFmpeg options that this encoder needs, which is mostly a profile.

    `given` is the input's video stream, if it has one. Its profile is kept if it suits the frames.
    """
    name, frames = encoding
    is_444 = not frames.pix_fmt.startswith("yuv422")
    old_codec = given.codec_context.name if given else ""
    old_profile = (given.profile or "").lower().replace(" ", "_") if given else ""
    if name in ("prores", "prores_ks"):
        old_profile = "4444xq" if old_profile == "xq" else old_profile
        if old_codec == "prores" and old_profile and ("4444" in old_profile) == is_444:
            return {"profile": old_profile}
        return {"profile": "4444" if is_444 else "hq"}
    if name == "dnxhd":  # as DNxHR, since DNxHD itself has only a few sizes and rates
        if is_444 or frames.bits > 8:
            return {"profile": "dnxhr_444" if is_444 else "dnxhr_hqx"}
        return {"profile": old_profile if old_profile in ("dnxhr_lb", "dnxhr_sq") else "dnxhr_hq"}
    return {"auto-alt-ref": "0"} if name == "libvpx" and frames.has_alpha else {}
