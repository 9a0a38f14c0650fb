"""Sound, subtitles, chapters and attachments, carried beside the new frames."""

import contextlib
import io
from fractions import Fraction
from pathlib import PurePath
from typing import NamedTuple, cast

import av
from av import AudioFrame, AudioStream
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from ..._base.errors import warn
from .containers import CUSTOMS
from .timeline import Packet, seconds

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

    def __init__(self, source: Stream, container: OutputContainer, clock: Clock) -> None:
        self._container, self._clock = container, clock
        self._last_dts: int | None = None
        self.stream = container.add_stream_from_template(source)

    def add(self, packet: Packet) -> None:
        if not packet.size:
            return
        tick, known = packet.time_base, packet.pts if packet.dts is None else packet.dts
        last = self._last_dts
        dts = (
            (last or 0) + (packet.duration or 0)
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

    def add_to(self, container: OutputContainer) -> AudioStream:
        stream = cast(
            AudioStream, container.add_stream(self.encoder, self.rate, layout=self.layout)
        )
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


def _sound_for(source: AudioStream, container: OutputContainer, codec: str) -> _Sound | None:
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

    def __init__(self, container: OutputContainer, sound: _Sound, clock: Clock) -> None:
        self._container, self._clock, self._rate = container, clock, sound.rate
        self.stream = sound.add_to(container)
        self._graph = av.filter.Graph()
        self._format: tuple[object, ...] = ()
        self._next = self._last = 0  # samples: where the next frame goes, and where the track ends

    def _open(self, frame: AudioFrame) -> None:
        self._graph = graph = av.filter.Graph()
        nodes = [
            graph.add_abuffer(
                sample_rate=frame.rate,
                format=frame.format.name,
                layout=frame.layout.name,
                time_base=frame.time_base,
            )
        ]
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

    def add(self, packet: Packet) -> None:
        try:
            frames = cast(list[AudioFrame], packet.decode())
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
                frame = cast(AudioFrame, self._graph.pull())
            except (av.BlockingIOError, av.EOFError):
                return
            if final and self._next + frame.samples > self._last:
                fifo = av.AudioFifo()
                frame.pts = None
                fifo.write(frame)
                frame = cast(AudioFrame, fifo.read(self._last - self._next))
            frame.pts, frame.time_base = self._next, Fraction(1, self._rate)
            self._next += frame.samples
            self._container.mux(self.stream.encode(frame))

    def _flush(self) -> None:
        if self._format:
            self._graph.push(None)
            self._drain(final=True)

    def finish(self) -> None:
        self._flush()
        self._container.mux(self.stream.encode(None))


Track = CopiedTrack | EncodedTrack


def describe_like(stream: Stream, given: Stream) -> None:
    """Give a stream those tags of another that are still true of it."""
    stream.metadata.update(
        {k: v for k, v in given.metadata.items() if not k.lower().startswith(_STALE_TAGS)}
    )
    stream.disposition = given.disposition


def _track_for(
    stream: Stream, container: OutputContainer, clock: Clock, is_same_format: bool
) -> Track | None:
    customs = CUSTOMS.get(container.format.name)
    codec = stream.codec_context and stream.codec_context.codec.canonical_name
    is_supported = codec in container.supported_codecs
    if stream.type == "subtitle":
        return (
            CopiedTrack(stream, container, clock)
            if codec and (is_supported or is_same_format)
            else None
        )
    if not isinstance(stream, AudioStream) or not codec or not customs:
        return None
    is_at_home = is_same_format or codec in customs.audio or (customs.takes_all and is_supported)
    needs_usual_rate = container.format.name == "mxf" and stream.rate != _USUAL_SAMPLE_RATE
    if is_at_home and clock.slow == 1 and not needs_usual_rate:
        return CopiedTrack(stream, container, clock)
    is_lossless = codec.startswith("pcm") or codec in ("flac", "alac")
    sound = _sound_for(stream, container, codec) if is_at_home and is_lossless else None
    sound = sound or _sound_for(stream, container, customs.audio[0])
    return EncodedTrack(container, sound, clock) if sound else None


def open_tracks(
    source: InputContainer, video: Stream, container: OutputContainer, clock: Clock
) -> tuple[dict[int, Track], list[str]]:
    """Return the tracks for the other streams by their indices, and what is left out in words."""
    muxer, tracks, left_out = container.format.name, {}, []
    is_same_format = PurePath(source.name).suffix.lower() == PurePath(container.name).suffix.lower()
    for stream in source.streams:
        holds_chapters = stream.type == "data" and stream.name == "bin_data" and source.chapters()
        if stream.type == "attachment" and muxer == "matroska":
            container.add_stream_from_template(stream)
        elif track := _track_for(stream, container, clock, is_same_format):
            describe_like(track.stream, stream)
            tracks[stream.index] = track
        elif stream is not video and not holds_chapters:
            left_out.append(f"{stream.type} stream {stream.index} ({_name_of(stream)})")
    _carry_chapters(source, container, clock)
    return tracks, left_out


def _name_of(stream: Stream) -> str:
    if "filename" in stream.metadata:
        return stream.metadata["filename"]
    context = stream.codec_context
    return context.name if context else stream.metadata.get("handler_name", "unknown")


def _carry_chapters(source: InputContainer, container: OutputContainer, clock: Clock) -> None:
    chapters = source.chapters()
    if chapters and container.format.name not in _WITH_CHAPTERS:
        warn("the chapters are left out: .mkv and .mp4 keep them")
        return
    for chapter in chapters:
        tick = seconds(1, chapter["time_base"])
        start, end = (clock.time_of(each * tick) for each in (chapter["start"], chapter["end"]))
        chapter["start"], chapter["end"] = max(round(start / tick), 0), max(round(end / tick), 0)
    container.set_chapters(chapters)
