"""Sound, subtitles, chapters and attachments, carried beside the new frames."""

import contextlib
import io
from fractions import Fraction
from pathlib import PurePath
from typing import Any, NamedTuple

import av

from ..._base.errors import warn
from .containers import CUSTOMS

_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame"}
_WITH_CHAPTERS = ("matroska", "webm", "mp4", "mov", "ipod", "nut")
_BITS_PER_CHANNEL = 96_000
_USUAL_SAMPLE_RATE = 48_000
# Tags of the old encoding, and of the old rate.
_STALE_TAGS = (
    "encoder",
    "duration",
    "bps",
    "number_of_",
    "_statistics",
    "alpha_mode",
    "timecode",
    "vendor_id",
)


class Clock(NamedTuple):
    """From the input's times to the output's."""

    start: Fraction
    slow: Fraction

    def time_of(self, seconds: Fraction | float) -> Fraction:
        return (Fraction(seconds) - self.start) * self.slow


class CopiedTrack:
    """Moves packets over untouched."""

    def __init__(self, source: Any, container: Any, clock: Clock) -> None:
        self._container, self._clock = container, clock
        self._last_dts: int | None = None
        self.stream = container.add_stream_from_template(source)

    def add(self, packet: Any) -> None:
        if not packet.size:
            return
        tick, known = packet.time_base, packet.pts if packet.dts is None else packet.dts
        last = self._last_dts
        dts = (
            (last or 0) + packet.duration
            if known is None
            else round(self._clock.time_of(known * tick) / tick)
        )
        packet.pts = packet.dts = self._last_dts = dts if last is None else max(dts, last + 1)
        packet.duration = round((packet.duration or 0) * self._clock.slow)
        packet.stream = self.stream
        self._container.mux(packet)

    def finish(self) -> None:
        pass


class _Sound(NamedTuple):
    encoder: str
    rate: int
    layout: str

    def add_to(self, container: Any) -> Any:
        stream = container.add_stream(self.encoder, rate=self.rate, layout=self.layout)
        stream.bit_rate = _BITS_PER_CHANNEL * min(stream.channels, 4)
        return stream

    def opens(self) -> bool:
        with (
            contextlib.suppress(av.FFmpegError, ValueError),
            av.open(io.BytesIO(), "w", "nut") as trial,
        ):
            self.add_to(trial).codec_context.open()
            return True
        return False


def _sound_for(source: Any, container: Any, codec: str) -> _Sound | None:
    layout = source.layout.name if "channels" not in source.layout.name else f"{source.channels}c"
    rates = (
        (_USUAL_SAMPLE_RATE,)
        if container.format.name == "mxf"
        else (source.rate, _USUAL_SAMPLE_RATE)
    )
    for each in (layout, f"{source.channels}c", "stereo"):
        for rate in rates:
            if (sound := _Sound(_ENCODERS.get(codec, codec), rate, each)).opens():
                if each == "stereo" and source.channels > 2:
                    warn(
                        f"the {source.channels} channels of stream {source.index} are mixed "
                        f"to stereo for {codec}"
                    )
                return sound
    return None


class EncodedTrack:
    """Decodes audio, stretches it at the same pitch, and encodes it again."""

    def __init__(self, container: Any, sound: _Sound, clock: Clock) -> None:
        self._container, self._clock, self._rate = container, clock, sound.rate
        self.stream = sound.add_to(container)
        self._graph: Any = None
        self._format: tuple[object, ...] = ()
        self._next = self._last = 0  # samples: where the next frame goes, and where the track ends

    def _open(self, frame: Any) -> None:
        self._graph = graph = av.filter.Graph()
        layout = {"format": frame.format.name, "layout": frame.layout.name}
        nodes = [graph.add_abuffer(sample_rate=frame.rate, time_base=frame.time_base, **layout)]
        # Gaps become silence; padding makes up for what the stretching drops at the end.
        nodes += [
            graph.add("aresample", f"{self._rate}:async=1"),
            graph.add(
                "aformat",
                f"channel_layouts={self.stream.layout.name}:sample_fmts={self.stream.format.name}",
            ),
            graph.add("apad", "pad_dur=0.25"),
        ]
        tempo = 1 / self._clock.slow
        while tempo != 1:
            # The range in which atempo works well.
            step = min(max(tempo, Fraction(1, 2)), Fraction(2))
            nodes.append(graph.add("atempo", f"{float(step):.12f}"))
            tempo /= step
        graph.link_nodes(*nodes, graph.add("abuffersink")).configure()
        start = self._sample_at(frame.time or 0)
        self._next = max(start, self._next) if self._format else start

    def _sample_at(self, seconds: float) -> int:
        return round(self._clock.time_of(seconds) * self._rate)

    def add(self, packet: Any) -> None:
        try:
            frames = packet.decode()
        except av.FFmpegError as error:
            warn(f"damaged sound in stream {packet.stream.index} is left out: {error.strerror}")
            return
        for frame in frames:
            if (format := (frame.format.name, frame.layout.name, frame.rate)) != self._format:
                self._flush()
                self._open(frame)
                self._format = format
            self._last = self._sample_at((frame.time or 0) + frame.samples / frame.rate)
            self._graph.push(frame)
            self._drain(final=False)

    def _drain(self, final: bool) -> None:
        while not final or self._next < self._last:
            try:
                frame = self._graph.pull()
            except (av.BlockingIOError, av.EOFError):
                return
            if final and self._next + frame.samples > self._last:
                fifo = av.AudioFifo()
                frame.pts = None
                fifo.write(frame)
                frame = fifo.read(self._last - self._next)
            frame.pts, frame.time_base = self._next, Fraction(1, self._rate)
            self._next += frame.samples
            self._container.mux(self.stream.encode(frame))

    def _flush(self) -> None:
        if self._graph is not None:
            self._graph.push(None)
            self._drain(final=True)

    def finish(self) -> None:
        self._flush()
        self._container.mux(self.stream.encode(None))


Track = CopiedTrack | EncodedTrack


def describe_like(stream: Any, given: Any) -> None:
    stream.metadata.update(
        {k: v for k, v in given.metadata.items() if not k.lower().startswith(_STALE_TAGS)}
    )
    stream.disposition = given.disposition


def _track_for(stream: Any, container: Any, clock: Clock, is_same_format: bool) -> Track | None:
    customs = CUSTOMS.get(container.format.name)
    codec = stream.codec_context and stream.codec_context.codec.canonical_name
    is_supported = codec in container.supported_codecs
    if stream.type == "subtitle":
        return (
            CopiedTrack(stream, container, clock)
            if codec and (is_supported or is_same_format)
            else None
        )
    if stream.type != "audio" or not codec or not customs:
        return None
    is_at_home = is_same_format or codec in customs.audio or (customs.takes_all and is_supported)
    needs_usual_rate = container.format.name == "mxf" and stream.rate != _USUAL_SAMPLE_RATE
    if is_at_home and clock.slow == 1 and not needs_usual_rate:
        return CopiedTrack(stream, container, clock)
    is_lossless = codec.startswith("pcm") or codec in ("flac", "alac")
    sound = _sound_for(stream, container, codec) if is_at_home and is_lossless else None
    sound = sound or _sound_for(stream, container, customs.audio[0])
    return EncodedTrack(container, sound, clock) if sound else None


def open_tracks(source: Any, video: Any, container: Any, clock: Clock) -> dict[int, Track]:
    """For the streams of the `source` container other than `video`, by their indices."""
    muxer, tracks = container.format.name, {}
    is_same_format = PurePath(source.name).suffix.lower() == PurePath(container.name).suffix.lower()
    for stream in source.streams:
        if stream.type == "attachment" and muxer == "matroska":
            container.add_stream_from_template(stream)
        elif track := _track_for(stream, container, clock, is_same_format):
            describe_like(track.stream, stream)
            tracks[stream.index] = track
        elif stream is not video and not (
            stream.type == "data" and stream.name == "bin_data" and source.chapters()
        ):
            name = stream.metadata.get("filename") or (
                stream.codec_context.name
                if stream.codec_context
                else stream.metadata.get("handler_name", "unknown")
            )
            warn(
                f"the {stream.type} stream {stream.index} ({name}) cannot be carried over, "
                "and is left out"
            )
    _carry_chapters(source, container, clock)
    return tracks


def _carry_chapters(source: Any, container: Any, clock: Clock) -> None:
    chapters = source.chapters()
    if chapters and container.format.name not in _WITH_CHAPTERS:
        warn("the chapters are left out: .mkv and .mp4 keep them")
        return
    for chapter in chapters:
        tick = chapter["time_base"]
        chapter.update(
            {
                key: max(round(clock.time_of(chapter[key] * tick) / tick), 0)
                for key in ("start", "end")
            }
        )
    container.set_chapters(chapters)
