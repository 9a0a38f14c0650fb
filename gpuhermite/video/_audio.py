"""Audio and subtitles, carried beside the new frames."""

from fractions import Fraction
from typing import Any

from .._base.errors import needs_extra, warn

with needs_extra("video"):
    import av


class CopiedTrack:
    """Moves packets over untouched, earlier by `start` as the video is."""

    def __init__(self, source: Any, container: Any, start: Fraction) -> None:
        self._container, self._start = container, start
        self.stream = container.add_stream_from_template(source)

    def add(self, packet: Any) -> None:
        if packet.dts is None:
            return
        ticks = round(self._start / packet.time_base)
        packet.dts -= ticks
        if packet.pts is not None:
            packet.pts -= ticks
        packet.stream = self.stream
        self._container.mux(packet)

    def finish(self) -> None:
        pass


class EncodedTrack:
    """Decodes audio, stretches it by `slow` at the same pitch, and encodes it again."""

    def __init__(self, source: Any, container: Any, start: Fraction, slow: Fraction) -> None:
        self._container, self._start, self._slow = container, start, slow
        kept = source.codec_context.codec.canonical_name
        lossless = kept.startswith("pcm") or kept == "flac"
        name = (
            kept
            if lossless and kept in container.supported_codecs
            else container.default_audio_codec
        )
        rates = av.Codec(name, "w").audio_rates
        self._rate = source.rate if not rates or source.rate in rates else max(rates)
        self.stream = container.add_stream(name, rate=self._rate)
        self.stream.layout = (
            source.layout.name if "channels" not in source.layout.name else f"{source.channels}c"
        )
        self._graph: Any = None
        self._next = self._last = 0  # samples: where the next frame goes, and where the track ends

    def _open(self, frame: Any) -> None:
        self._graph = graph = av.filter.Graph()
        layout = {"format": frame.format.name, "layout": frame.layout.name}
        nodes = [graph.add_abuffer(sample_rate=frame.rate, time_base=frame.time_base, **layout)]
        # Gaps become silence; padding makes up for what the stretching drops at the end.
        nodes += [
            graph.add("aresample", f"{self._rate}:async=1"),
            graph.add("apad", "pad_dur=0.25"),
        ]
        tempo = 1 / self._slow
        while tempo != 1:
            step = min(
                max(tempo, Fraction(1, 2)), Fraction(2)
            )  # the range in which atempo works well
            nodes.append(graph.add("atempo", f"{float(step):.12f}"))
            tempo /= step
        graph.link_nodes(*nodes, graph.add("abuffersink")).configure()
        self._next = self._last = self._sample_at(frame.time or 0)

    def _sample_at(self, seconds: float) -> int:
        return round((seconds - self._start) * self._slow * self._rate)

    def add(self, packet: Any) -> None:
        for frame in packet.decode():
            if self._graph is None:
                self._open(frame)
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

    def finish(self) -> None:
        if self._graph is not None:
            self._graph.push(None)
            self._drain(final=True)
        self._container.mux(self.stream.encode(None))


def open_tracks(
    source: Any, container: Any, start: Fraction, slow: Fraction
) -> dict[int, CopiedTrack | EncodedTrack]:
    """By the index of their stream in the `source` container."""
    tracks: dict[int, CopiedTrack | EncodedTrack] = {}
    for stream in (*source.streams.audio, *source.streams.subtitles):
        codec = stream.codec_context and stream.codec_context.codec.canonical_name
        if slow == 1 and codec in container.supported_codecs:
            tracks[stream.index] = CopiedTrack(stream, container, start)
        elif stream.type == "audio" and codec and container.default_audio_codec != "none":
            tracks[stream.index] = EncodedTrack(stream, container, start, slow)
        else:
            warn(f"the {stream.type} stream {stream.index} cannot be carried over, and is left out")
            continue
        tracks[stream.index].stream.metadata.update(
            {key: value for key, value in stream.metadata.items() if key in ("language", "title")}
        )
    return tracks
