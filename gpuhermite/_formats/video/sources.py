"""This module defines a source of timed frames, and implements it for video files.

`reader.py` reads from a `Source`. `picture_sources.py` has the one for pictures.
"""

import heapq
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Protocol, TypeAlias, cast

import av
from av import VideoFrame, VideoStream
from av.container import InputContainer

from ..._base.errors import warn
from .completeness import is_whole
from .timeline import Packet, Timeline, seconds

# Enough to span a group of reordered frames.
_PROBED_FRAMES = 12
USUAL_RATE = Fraction(25)
# Sound that leads by less is only its encoder's priming.
_LONGEST_PRIMING = Fraction(3, 100)
# Containers that store the order of decoding alone.
_WITHOUT_DISPLAY_TIMES = ("avi", "asf")
# FFmpeg's own decoders leave out the alpha of these.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}

Timed: TypeAlias = tuple[Fraction, Fraction, VideoFrame]  # a frame's time, its length, and itself
OnPacket: TypeAlias = Callable[[Packet], None]


class Source(Protocol):
    """A supplier of frames in display order, with times in seconds from the first frame."""

    @property
    def container(self) -> InputContainer | None:
        """The open file, or None for pictures."""

    @property
    def stream(self) -> VideoStream | None:
        """The file's stream of these frames."""

    files: list[Path]
    unread: tuple[str, ...]  # the other images in them, in words
    first: VideoFrame
    rate: Fraction
    duration: Fraction
    start: Fraction  # the first frame's time on the file's own clock
    lead: Fraction  # how long before the first frame the sound starts

    def frames(self, on_other_packet: OnPacket) -> Iterator[Timed]:
        """Yield (time, duration, frame), and hand on the packets of the other streams."""

    def examples(self) -> Iterator[VideoFrame]:
        """Yield the frames that may show colours, depth or transparency which the first lacks."""

    def close(self) -> None:
        """Close the file."""


def _open(path: Path) -> InputContainer:
    """Open a file for demuxing, with its name taken literally."""
    # Without the option, FFmpeg takes a picture with a percent sign in its name for a pattern.
    options = {"pattern_type": "none"}
    return av.open(str(path.resolve()), container_options=options, metadata_errors="replace")


def _is_broadcast(container: InputContainer) -> bool:
    """Tell whether it is a stream that states no duration, and may be joined from pieces."""
    return bool(container.format.flags & av.format.Flags.ts_discont.value)  # type: ignore[operator]


def damaged(path: Path, cause: str | None) -> ValueError:
    """Return the error for a file that cannot be decoded."""
    if path.suffix.lower() == ".webp":
        cause = f"{cause}. An animated WebP cannot be read: save it as an animated PNG"
    return ValueError(f"{path} is truncated, damaged or not a video: {cause}")


def alpha_may_be_unused(frame: VideoFrame, codec: str | None) -> bool:
    """Tell whether a frame is of a GIF or a palette, which decode with an alpha even if opaque."""
    return frame.format.name == "pal8" or codec == "gif"


class VideoFile:
    """The source for the first video stream of a file, other than cover art."""

    unread: tuple[str, ...] = ()

    def __init__(self, path: Path) -> None:
        self._path, self._by_order = path, False
        try:
            with _open(path) as container:
                self._survey(container)
            with _open(path) as container:
                self._probe(container)
        except av.FFmpegError as error:
            raise damaged(path, error.strerror) from error
        self.files, self.container = [path], _open(path)
        self.stream = self._stream_of(self.container)

    def close(self) -> None:
        """Close the file."""
        self.container.close()

    def examples(self) -> Iterator[VideoFrame]:
        """Yield all frames if any of them could be the first with an alpha, and otherwise none."""
        codec = self.stream.codec_context.name
        if not alpha_may_be_unused(self.first, codec):
            return
        with _open(self._path) as container:
            packets = container.demux(self._index)
            for _, frame in self._decoded(self._stream_of(container), packets, []):
                yield frame

    def _stream_of(self, container: InputContainer) -> VideoStream:
        """Return the chosen video stream in one opening of the file."""
        return next(each for each in container.streams.video if each.index == self._index)

    def _survey(self, container: InputContainer) -> None:
        """Find the stream, its rate and its duration, and raise if the file is truncated.

        It reads every packet without decoding, so that a short file fails before any work.
        """
        covers = av.stream.Disposition.attached_pic
        moving = [each for each in container.streams.video if not each.disposition & covers]
        if not moving:
            raise ValueError(f"{self._path} has no video stream")
        stream, stamps = moving[0], []
        is_broadcast = _is_broadcast(container)
        self._index, self._timeline = stream.index, Timeline(stream.index, is_broadcast)
        end_of_packets = 0
        for packet in container.demux():
            end_of_packets = max(end_of_packets, (packet.pos or 0) + packet.size)
            if packet.is_corrupt and not is_broadcast:
                raise damaged(self._path, "a packet is incomplete")
            self._timeline.note(packet)
            if packet.stream is stream and packet.size:
                stamps.append(packet.dts if packet.pts is None else packet.pts)
        self.rate = _rate_of(stream, sorted({stamp for stamp in stamps if stamp is not None}))
        end = self._timeline.join(1 / self.rate)
        stated = Fraction(container.duration or 0, av.time_base)
        if stream.frames and container.format.name == "avi":
            stated = max(stated, seconds(stream.frames, stream.time_base))
        if end and end < stated - 2 / self.rate - Fraction(1, 20) and not is_broadcast:
            raise damaged(self._path, f"it ends at {float(end):.2f} s of {float(stated):.2f} s")
        if "mp4" in container.format.name and len(stamps) < len(stream.index_entries):
            raise damaged(self._path, f"it has {len(stamps)} of {len(stream.index_entries)} frames")
        if not is_whole(self._path, container.format.name, end_of_packets):
            raise damaged(self._path, "it lacks its end")
        self.duration = end - Fraction(container.start_time or 0, av.time_base)

    def _probe(self, container: InputContainer) -> None:
        """Decode a few frames to find the start, the sound's lead, and which times to trust."""
        stream = self._stream_of(container)
        with closing(self._decoded(stream, container.demux(self._index), [])) as decoded:
            probed = list(itertools.islice(decoded, _PROBED_FRAMES))
        if not probed:
            raise damaged(self._path, "it has no frames")
        self.first = probed[0][1]
        stamps = [frame.pts for _, frame in probed if frame.pts is not None]
        self._by_order = container.format.name in _WITHOUT_DISPLAY_TIMES or (
            stamps != sorted(stamps) and not _is_broadcast(container)
        )
        self.start = seconds(self._stamp(*probed[0]), stream.time_base)
        sounds = [each for each in container.streams.audio if each.start_time is not None]
        lead = self.start - min(
            (seconds(each.start_time, each.time_base) for each in sounds), default=self.start
        )
        self.lead = lead if lead > _LONGEST_PRIMING else Fraction(0)

    def _stamp(self, in_order: int | None, frame: VideoFrame) -> int | None:
        """Return a frame's timestamp in ticks: its own, or `in_order` if those are unreliable.

        `in_order` is the timestamp that `_decoded` yields. None means that the frame has none.
        """
        return in_order if self._by_order else frame.pts

    @staticmethod
    def _decoded(
        stream: VideoStream, packets: Iterator[Packet], errors: list[str]
    ) -> Generator[tuple[int | None, VideoFrame], None, None]:
        """Yield (timestamp, frame), with the earliest decoding timestamp that is not yet used.

        A packet that cannot be decoded is skipped, and its error is appended to `errors`. The
        timestamp is None if no unused one is left.
        """
        decoder = stream.codec_context
        if decoder is None:
            raise ValueError("FFmpeg has no decoder for the input's video")
        has_alpha = "1" in (stream.metadata.get("alpha_mode"), stream.metadata.get("ALPHA_MODE"))
        if has_alpha and decoder.name in _ALPHA_DECODERS:
            decoder = cast(
                av.VideoCodecContext, av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
            )
        # Decoding frames in parallel would hide their errors.
        decoder.thread_type = "SLICE"
        waiting: list[int] = []
        for packet in packets:
            if packet.size and packet.dts is not None:
                heapq.heappush(waiting, packet.dts)
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError as error:
                errors.append(error.strerror or "")
                frames, waiting = [], sorted(set(waiting) - {packet.dts})
            for frame in frames:
                yield heapq.heappop(waiting) if waiting else None, frame

    def frames(self, on_other_packet: OnPacket) -> Iterator[Timed]:
        """Yield (time, duration, frame), and hand on the packets of the other streams."""

        def own_packets() -> Iterator[Packet]:
            """Yield the video's packets, and pass on the others. All get corrected timestamps."""
            for packet in self.container.demux():
                self._timeline.correct(packet)
                if packet.stream is self.stream:
                    yield packet
                else:
                    on_other_packet(packet)

        period, tick, errors = 1 / self.rate, seconds(1, self.stream.time_base), list[str]()
        time, length = -period, period
        for in_order, frame in self._decoded(self.stream, own_packets(), errors):
            stamp = self._stamp(in_order, frame)
            given = None if stamp is None else snapped(stamp * tick - self.start, period, tick)
            # No frame is dropped for a missing or a repeated time.
            if given is None:
                time += length
            else:
                time = given if given > time else time + period / 8
            length = snapped((frame.duration or 0) * tick, period, tick) or period
            yield time, length, frame
        if errors:
            warn(f"{len(errors)} damaged packets of {self._path} are left out: {errors[0]}")


def _rate_of(stream: VideoStream, stamps: list[int]) -> Fraction:
    """Return the frames per second, given the sorted timestamps of all frames.

    FFmpeg's guess fits every frame's time, and so may be far above the frames' own rate.
    """
    guessed = Fraction(stream.guessed_rate or stream.average_rate or USUAL_RATE)
    gaps = sorted(later - earlier for earlier, later in itertools.pairwise(stamps))
    if not gaps:
        return guessed
    periods = round(seconds(gaps[len(gaps) // 10], stream.time_base) * guessed)
    return guessed / max(periods, 1)


def snapped(time: Fraction, period: Fraction, tick: Fraction) -> Fraction:
    """Return the nearest multiple of `period` if it is within a tick, or else the time itself.

    Containers round timestamps, often to milliseconds. `period` is the time between frames, and
    `tick` is the unit of the container's timestamps.
    """
    nearest = round(time / period) * period
    return nearest if abs(nearest - time) < tick else time
