"""Decoded frames with their times, from a video file or from a sequence of pictures."""

import heapq
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import av

from ..._base.errors import warn
from .timeline import Timeline

# Enough to span a group of reordered frames.
_PROBED_FRAMES = 12
_USUAL_RATE = Fraction(25)
# Sound that leads by less is only its encoder's priming.
_LONGEST_PRIMING = Fraction(3, 100)
# Containers that store the order of decoding alone.
_WITHOUT_DISPLAY_TIMES = ("avi", "asf")
# FFmpeg's own decoders leave out the alpha of these.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}

Timed = tuple[Fraction, Fraction, Any]  # a frame's time, its length, and itself


class Source(Protocol):
    """Times are seconds from the first frame."""

    container: Any  # None for pictures
    stream: Any
    first: list[Any]  # a few frames
    rate: Fraction
    duration: Fraction
    start: Fraction  # the first frame's time on the file's own clock
    lead: Fraction  # of the sound

    def frames(self, on_other_packet: Callable[[Any], None]) -> Iterator[Timed]: ...

    def close(self) -> None: ...


def _open(path: Path) -> Any:
    return av.open(str(path.resolve()), metadata_errors="replace")


def _damaged(path: Path, cause: str | None) -> ValueError:
    return ValueError(f"{path} is truncated, damaged or not a video: {cause}")


class Pictures:
    container = stream = None
    start = lead = Fraction(0)

    def __init__(self, paths: list[Path], rate: Fraction | None) -> None:
        self._paths, self.rate = paths, rate or _USUAL_RATE
        self.first, self.duration = [self._read(paths[0])], len(paths) / self.rate

    @staticmethod
    def _read(path: Path) -> Any:
        try:
            with path.open("rb") as file, av.open(file, "r") as container:
                return next(container.decode(video=0))
        except (av.FFmpegError, StopIteration, IndexError) as error:
            raise _damaged(path, getattr(error, "strerror", "it has no picture")) from error

    def frames(self, on_other_packet: Callable[[Any], None]) -> Iterator[Timed]:
        for number, path in enumerate(self._paths):
            yield number / self.rate, 1 / self.rate, self._read(path)

    def close(self) -> None:
        pass


class VideoFile:
    def __init__(self, path: Path) -> None:
        self._path, self._by_order = path, False
        try:
            with _open(path) as container:
                self._survey(container)
            with _open(path) as container:
                self._probe(container)
        except av.FFmpegError as error:
            raise _damaged(path, error.strerror) from error
        self.container: Any = _open(path)
        self.stream: Any = self.container.streams[self._index]

    def close(self) -> None:
        self.container.close()

    def _survey(self, container: Any) -> None:
        """Reads every packet without decoding, so that a short file fails before any work."""
        covers = av.stream.Disposition.attached_pic
        moving = [each for each in container.streams.video if not each.disposition & covers]
        if not moving:
            raise ValueError(f"{self._path} has no video stream")
        stream, stamps = moving[0], []
        # Such a stream states no duration, and counts as incomplete wherever it was joined.
        is_broadcast = bool(container.format.flags & av.format.Flags.ts_discont.value)
        self._index, self._timeline = stream.index, Timeline(stream.index, is_broadcast)
        for packet in container.demux():
            if packet.is_corrupt and not is_broadcast:
                raise _damaged(self._path, "a packet is incomplete")
            self._timeline.note(packet)
            if packet.stream is stream and packet.size:
                stamps.append(packet.dts if packet.pts is None else packet.pts)
        self.rate = _rate_of(stream, sorted({stamp for stamp in stamps if stamp is not None}))
        end = self._timeline.join(1 / self.rate)
        stated = Fraction(container.duration or 0, av.time_base)
        if stream.frames and container.format.name == "avi":
            stated = max(stated, stream.frames * Fraction(stream.time_base or 0))
        if end and end < stated - 2 / self.rate - Fraction(1, 20) and not is_broadcast:
            raise _damaged(self._path, f"it ends at {float(end):.2f} s of {float(stated):.2f} s")
        if "mp4" in container.format.name and len(stamps) < len(stream.index_entries):
            raise _damaged(
                self._path, f"it has {len(stamps)} of {len(stream.index_entries)} frames"
            )
        self.duration = end - Fraction(container.start_time or 0, av.time_base)

    def _probe(self, container: Any) -> None:
        stream = container.streams[self._index]
        with closing(self._decoded(stream, container.demux(stream), [])) as decoded:
            probed = list(itertools.islice(decoded, _PROBED_FRAMES))
        if not probed:
            raise _damaged(self._path, "it has no frames")
        self.first = [frame for _, frame in probed[:2]]
        stamps = [frame.pts for _, frame in probed if frame.pts is not None]
        self._by_order = container.format.name in _WITHOUT_DISPLAY_TIMES or (
            stamps != sorted(stamps)
            and not container.format.flags & av.format.Flags.ts_discont.value
        )
        self.start = (self._stamp(*probed[0]) or 0) * Fraction(stream.time_base)
        sounds = [each for each in container.streams.audio if each.start_time is not None]
        lead = self.start - min(
            (each.start_time * each.time_base for each in sounds), default=self.start
        )
        self.lead = lead if lead > _LONGEST_PRIMING else Fraction(0)

    def _stamp(self, in_order: int | None, frame: Any) -> int | None:
        return in_order if self._by_order else frame.pts

    @staticmethod
    def _decoded(
        stream: Any, packets: Iterator[Any], errors: list[str]
    ) -> Generator[tuple[int | None, Any], None, None]:
        """Each frame, after the earliest time of decoding that no frame has had yet."""
        decoder = stream.codec_context
        if decoder is None:
            raise ValueError("FFmpeg has no decoder for the input's video")
        has_alpha = "1" in (stream.metadata.get("alpha_mode"), stream.metadata.get("ALPHA_MODE"))
        if has_alpha and decoder.name in _ALPHA_DECODERS:
            decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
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

    def frames(self, on_other_packet: Callable[[Any], None]) -> Iterator[Timed]:
        def own_packets() -> Iterator[Any]:
            for packet in self.container.demux():
                self._timeline.correct(packet)
                if packet.stream is self.stream:
                    yield packet
                else:
                    on_other_packet(packet)

        period, tick, errors = 1 / self.rate, Fraction(self.stream.time_base), list[str]()
        time, length = -period, period
        for in_order, frame in self._decoded(self.stream, own_packets(), errors):
            stamp = self._stamp(in_order, frame)
            given = None if stamp is None else snapped(stamp * tick - self.start, period, tick)
            # No frame is dropped for a missing or a repeated time.
            time = time + length if given is None else given if given > time else time + period / 8
            length = snapped((frame.duration or 0) * tick, period, tick) or period
            yield time, length, frame
        if errors:
            warn(f"{len(errors)} damaged packets of {self._path} are left out: {errors[0]}")


def _rate_of(stream: Any, stamps: list[int]) -> Fraction:
    """FFmpeg's guess fits every frame's time, and so may be far above the frames' own rate."""
    guessed = Fraction(stream.guessed_rate or stream.average_rate or _USUAL_RATE)
    gaps = sorted(later - earlier for earlier, later in itertools.pairwise(stamps))
    if not gaps:
        return guessed
    periods = round(gaps[len(gaps) // 10] * stream.time_base * guessed)
    return guessed / max(periods, 1)


def snapped(time: Fraction, period: Fraction, tick: Fraction) -> Fraction:
    """Containers round timestamps, often to milliseconds."""
    nearest = round(time / period) * period
    return nearest if abs(nearest - time) < tick else time
