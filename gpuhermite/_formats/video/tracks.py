"""This module carries sound, subtitles, chapters and attachments into a retimed video.

`writer.py` calls `open_tracks`. A track copies its packets if it can, and encodes them again if the
speed changes or the container needs another codec.
"""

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
from .containers import CONTAINER_CODECS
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
    """The map from the input's times to the output's: a shift by `start`, then a stretch."""

    start: Fraction  # the input's time, in seconds, that becomes 0
    slow: Fraction  # the factor by which durations grow

    def time_of(self, seconds: Fraction | float) -> Fraction:
        """Return the output's time for one of the input, both in seconds."""
        return (Fraction(seconds) - self.start) * self.slow


class CopiedTrack:
    """A stream whose packets are copied without decoding. Only their times change."""

    def __init__(self, source: Stream, container: OutputContainer, clock: Clock) -> None:
        self._container, self._clock = container, clock
        self._last_dts: int | None = None
        self.stream = container.add_stream_from_template(source)

    def add(self, packet: Packet) -> None:
        """Write a packet at its new time, which is kept after that of the one before."""
        if not packet.size:
            return
        tick, known = packet.time_base, packet.pts if packet.dts is None else packet.dts
        last = self._last_dts
        if known is None:
            dts = (last or 0) + (packet.duration or 0)
        else:
            dts = round(self._clock.time_of(known * tick) / tick)
        if last is not None:
            dts = max(dts, last + 1)  # muxers refuse a time that does not rise
        packet.pts = packet.dts = self._last_dts = dts
        packet.duration = round((packet.duration or 0) * self._clock.slow)
        packet.stream = self.stream
        self._container.mux(packet)

    def finish(self) -> None:
        """Do nothing, since no packet is held back."""


class _AudioEncoding(NamedTuple):
    """An audio encoder, with its sample rate and channel layout."""

    encoder: str
    rate: int
    layout: str

    def add_to(self, container: OutputContainer) -> AudioStream:
        """Add an audio stream with these settings to a container, and return it."""
        stream = cast(
            AudioStream, container.add_stream(self.encoder, self.rate, layout=self.layout)
        )
        stream.bit_rate = _BITS_PER_CHANNEL * min(stream.channels, 4)
        return stream

    def opens(self) -> bool:
        """Tell whether the encoder accepts these settings, by trying them in memory."""
        with (
            contextlib.suppress(av.FFmpegError, ValueError),
            av.open(io.BytesIO(), "w", "nut") as trial,
        ):
            self.add_to(trial).codec_context.open()
            return True
        return False


def _audio_encoding_for(
    source: AudioStream, container: OutputContainer, codec: str
) -> _AudioEncoding | None:
    """Return the settings nearest to the source's that a codec accepts, or None if none do."""
    # FFmpeg names an unknown layout like "6 channels". "6c" asks for the default layout of six.
    layout = source.layout.name if "channels" not in source.layout.name else f"{source.channels}c"
    rates = (
        (_USUAL_SAMPLE_RATE,)
        if container.format.name == "mxf"
        else (source.rate, _USUAL_SAMPLE_RATE)
    )
    for each in (layout, f"{source.channels}c", "stereo"):
        for rate in rates:
            if (sound := _AudioEncoding(_ENCODERS.get(codec, codec), rate, each)).opens():
                if each == "stereo" and source.channels > 2:
                    warn(
                        f"the {source.channels} channels of stream {source.index} are mixed "
                        f"to stereo for {codec}"
                    )
                return sound
    return None


class EncodedTrack:
    """An audio stream that is decoded, stretched at the same pitch, and encoded again."""

    def __init__(self, container: OutputContainer, sound: _AudioEncoding, clock: Clock) -> None:
        self._container, self._clock, self._rate = container, clock, sound.rate
        self.stream = sound.add_to(container)
        self._graph = av.filter.Graph()
        self._format: tuple[object, ...] = ()
        self._next = self._last = 0  # samples: where the next frame goes, and where the track ends

    def _open(self, frame: AudioFrame) -> None:
        """Build the filters that resample and stretch frames of this one's format."""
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
        """Return the index of the output's sample for a time of the input."""
        return round(self._clock.time_of(seconds) * self._rate)

    def add(self, packet: Packet) -> None:
        """Decode a packet, and encode what the filters have ready. A damaged one is skipped."""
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
        """Encode the frames that the filters have ready. If `final`, stop at the track's end."""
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
        """Encode what the filters still hold, if any have been built."""
        if self._format:
            self._graph.push(None)
            self._drain(final=True)

    def finish(self) -> None:
        """Write what the filters and the encoder still hold."""
        self._flush()
        self._container.mux(self.stream.encode(None))


Track = CopiedTrack | EncodedTrack


def describe_like(stream: Stream, given: Stream) -> None:
    """Copy to `stream` the tags of `given` that stay true, and its flags, such as "default"."""
    stream.metadata.update(
        {k: v for k, v in given.metadata.items() if not k.lower().startswith(_STALE_TAGS)}
    )
    stream.disposition = given.disposition


def _track_for(
    stream: Stream, container: OutputContainer, clock: Clock, is_same_format: bool
) -> Track | None:
    """Return a track that carries a stream into the container, or None if none can.

    `is_same_format` says that the input and the output have one suffix, so that any codec of the
    input suits the container. Otherwise an audio codec suits it if it is usual there, or if the
    container, like Matroska, takes all that FFmpeg can put into it.

    Subtitles are only ever copied. Sound is copied if its codec and sample rate suit the container
    and the speed stays the same. Otherwise it is encoded: with its own codec if that is lossless
    and suits the container, or else with the container's preferred one.
    """
    usual = CONTAINER_CODECS.get(container.format.name)
    codec = stream.codec_context and stream.codec_context.codec.canonical_name
    is_supported = codec in container.supported_codecs
    if stream.type == "subtitle":
        can_copy = codec and (is_supported or is_same_format)
        return CopiedTrack(stream, container, clock) if can_copy else None
    if not isinstance(stream, AudioStream) or not codec or not usual:
        return None
    suits_container = is_same_format or codec in usual.audio or (usual.takes_all and is_supported)
    needs_usual_rate = container.format.name == "mxf" and stream.rate != _USUAL_SAMPLE_RATE
    if suits_container and clock.slow == 1 and not needs_usual_rate:
        return CopiedTrack(stream, container, clock)
    is_lossless = codec.startswith("pcm") or codec in ("flac", "alac")
    sound = None
    if suits_container and is_lossless:
        sound = _audio_encoding_for(stream, container, codec)
    sound = sound or _audio_encoding_for(stream, container, usual.audio[0])
    return EncodedTrack(container, sound, clock) if sound else None


def open_tracks(
    source: InputContainer, video: Stream, container: OutputContainer, clock: Clock
) -> tuple[dict[int, Track], list[str]]:
    """Return a track by index for each other stream kept, and a phrase for each left out.

    The keys are the streams' indices in `source`. `video` is the stream that is being retimed,
    which is in neither result. Attachments and chapters are copied here.
    """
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
    """Return a stream's name for messages: its file name, its codec or its handler."""
    if "filename" in stream.metadata:
        return stream.metadata["filename"]
    context = stream.codec_context
    return context.name if context else stream.metadata.get("handler_name", "unknown")


def _carry_chapters(source: InputContainer, container: OutputContainer, clock: Clock) -> None:
    """Copy the chapters at their new times, or warn if the container cannot hold chapters."""
    chapters = source.chapters()
    if chapters and container.format.name not in _WITH_CHAPTERS:
        warn("the chapters are left out: .mkv and .mp4 keep them")
        return
    for chapter in chapters:
        tick = seconds(1, chapter["time_base"])
        start, end = (clock.time_of(each * tick) for each in (chapter["start"], chapter["end"]))
        chapter["start"], chapter["end"] = max(round(start / tick), 0), max(round(end / tick), 0)
    container.set_chapters(chapters)
