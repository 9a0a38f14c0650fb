"""This module makes a file's timestamps continuous where they jump.

They do so where two recordings were joined. Each run between jumps is a "part", and `sources.py`
uses a `Timeline` to shift each part to the end of the one before. A packet has two stamps: `dts`
is when it is decoded, which never falls within a part, and `pts` is when it is shown.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import av
from av.stream import Stream

Packet: TypeAlias = "av.Packet[Stream]"

# FFmpeg's own thresholds for a jump, in seconds.
_BACKWARD_JUMP, _FORWARD_JUMP = Fraction(1, 10), 10


def seconds(ticks: int | None, tick: Fraction | None) -> Fraction:
    """Return `ticks` steps of `tick` seconds each, in seconds, or 0 if either is unknown."""
    return (ticks or 0) * Fraction(tick or 0)


@dataclass
class _Span:
    """The time that one stream covers in one part, in seconds."""

    start: Fraction
    end: Fraction


class _Jumps:
    """A counter of each stream's jumps.

    Streams other than audio and video, such as subtitles, take the video's count, because long gaps
    are normal in them.
    """

    def __init__(self, video_index: int, may_jump_forward: bool) -> None:
        self._video, self._may_jump_forward = video_index, may_jump_forward
        self._last: dict[int, Fraction] = {}
        self._counts: dict[int, int] = defaultdict(int)

    def before(self, packet: Packet) -> int:
        """Return how many jumps precede a packet. Packets must come in the file's order."""
        index = packet.stream.index
        if packet.stream.type not in ("video", "audio"):
            return self._counts[self._video]
        if packet.dts is not None:
            time = packet.dts * packet.time_base
            step = time - self._last.get(index, time)
            self._counts[index] += step < -_BACKWARD_JUMP or (
                self._may_jump_forward and step > _FORWARD_JUMP
            )
            self._last[index] = time
        return self._counts[index]


class Timeline:
    """The offsets of a file's parts.

    Call `note` for each packet in a first pass, then `join`, and `correct` in a second pass.
    `video_index` is the index of the video stream. A step back of over 0.1 s is a jump. A gap of
    over 10 s is one only with `may_jump_forward`, which is set for formats such as MPEG-TS, whose
    files can be joined byte for byte. In other formats a gap is a real pause.
    """

    def __init__(self, video_index: int, may_jump_forward: bool) -> None:
        self._video = video_index
        self._noted, self._corrected = (_Jumps(video_index, may_jump_forward) for _ in range(2))
        self._parts: list[dict[int, _Span]] = []
        self._offsets = [Fraction(0)]

    def note(self, packet: Packet) -> None:
        """Extend the span of the packet's stream, in its part, to cover the packet."""
        part, stamp = self._noted.before(packet), packet.dts if packet.pts is None else packet.pts
        if stamp is None:
            return
        self._parts += [{} for _ in range(part + 1 - len(self._parts))]
        start, end = (each * packet.time_base for each in (stamp, stamp + (packet.duration or 0)))
        span = self._parts[part].setdefault(packet.stream.index, _Span(start, end))
        span.start, span.end = min(span.start, start), max(span.end, end)

    def join(self, period: Fraction) -> Fraction:
        """Compute each part's offset, and return the end of the whole in seconds.

        Each part starts as early as it can without any stream overlapping the part before. If that
        leaves a pause in the video, it is rounded up to a multiple of `period`, the seconds between
        frames.
        """
        ends: dict[int, Fraction] = {}
        self._offsets = []
        for part in self._parts:
            needed = {
                index: ends[index] - each.start for index, each in part.items() if index in ends
            }
            offset = max(needed.values(), default=Fraction(0))
            if self._video in needed:
                offset = (
                    needed[self._video]
                    + math.ceil((offset - needed[self._video]) / period) * period
                )
            self._offsets.append(offset)
            ends |= {index: each.end + offset for index, each in part.items()}
        return max(ends.values(), default=Fraction(0))

    def correct(self, packet: Packet) -> None:
        """Add its part's offset to a packet's timestamps, in place."""
        part = self._corrected.before(packet)
        if 0 < part < len(self._offsets):
            ticks = round(self._offsets[part] / packet.time_base)
            packet.pts, packet.dts = (
                None if t is None else t + ticks for t in (packet.pts, packet.dts)
            )
