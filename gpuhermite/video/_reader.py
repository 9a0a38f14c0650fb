"""A video file as a stream of timed planes."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import needs_extra

with needs_extra("video"):
    import av


def planes_of(frame: Any) -> list[np.ndarray]:
    """Views of a planar frame's memory."""
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else "<u2")
    return [
        np.ndarray(
            (plane.height, plane.width), dtype, plane, strides=(plane.line_size, dtype.itemsize)
        )
        for plane in frame.planes
    ]


def _planar_format(given: Any) -> str:
    """The format itself if each component has a plane of its own, or else one that holds it."""
    components = given.components
    bits = max(component.bits for component in components)
    separate = len({component.plane for component in components}) == len(components)
    shifted = given.name.startswith("p") or "msb" in given.name
    if separate and 8 <= bits <= 16 and not (given.has_palette or given.is_big_endian or shifted):
        return given.name
    depth, alpha = "16le" * (bits > 8), "a" * any(component.is_alpha for component in components)
    if given.is_rgb or given.has_palette or len(components) < 3:
        return f"gbr{alpha}p{depth}"
    sampling = (
        "444" if given.chroma_width(2) == 2 else "422" if given.chroma_height(2) == 2 else "420"
    )
    return f"yuv{alpha}{sampling}p{depth}"


class VideoReader:
    """Times are seconds from the first frame."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise FileNotFoundError(f"{path} does not exist")
        self.path = path
        try:
            self._survey()
        except av.FFmpegError as error:
            raise self._damaged(error.strerror) from error
        self.container: Any = av.open(str(path.resolve()))
        self.stream: Any = self.container.streams[self._index]
        # Decoding frames in parallel would hide their errors.
        self.stream.codec_context.thread_type = "SLICE"
        self.end: Fraction | None = None  # of the last frame, once that is read

    def _damaged(self, cause: str | None) -> ValueError:
        return ValueError(f"{self.path} is truncated, damaged or not a video: {cause}")

    def _survey(self) -> None:
        """Reads every packet without decoding, so that a short file fails before any work."""
        with av.open(str(self.path.resolve())) as container:
            moving = [
                s
                for s in container.streams.video
                if not s.disposition & av.stream.Disposition.attached_pic
            ]
            if not moving:
                raise ValueError(f"{self.path} has no video stream")
            stream, last_end, count = moving[0], Fraction(0), 0
            self._index, self.rate = stream.index, stream.guessed_rate or stream.average_rate or 25
            for packet in container.demux():
                if packet.is_corrupt:
                    raise self._damaged("a packet is incomplete")
                count += packet.stream is stream and packet.size > 0
                if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                    end = (stamp + (packet.duration or 0)) * Fraction(packet.time_base or 0)
                    last_end = max(last_end, end)
            self.duration = Fraction(container.duration or 0, av.time_base)
            if stream.frames and container.format.name == "avi":
                self.duration = max(self.duration, stream.frames * Fraction(stream.time_base or 0))
            if last_end and last_end < self.duration - 2 / Fraction(self.rate) - Fraction(1, 20):
                raise self._damaged(
                    f"it ends at {float(last_end):.2f} s of {float(self.duration):.2f} s"
                )
            if "mp4" in container.format.name and count < len(stream.index_entries):
                raise self._damaged(f"it has {count} of {len(stream.index_entries)} frames")
        with av.open(str(self.path.resolve())) as container:
            frames: Iterator[Any] = container.decode(container.streams[self._index])
            self.first: Any = next(frames, None)
        if self.first is None:
            raise self._damaged("it has no frames")
        self.start = Fraction((self.first.pts or 0) * (self.first.time_base or 1))
        self.format = _planar_format(self.first.format)

    def frames(
        self, on_other_packet: Callable[[Any], None]
    ) -> Iterator[tuple[float, list[np.ndarray]]]:
        period = 1 / Fraction(self.rate)
        time, length = -period, period
        for packet in self.container.demux():
            if packet.stream is not self.stream:
                on_other_packet(packet)
                continue
            try:
                decoded = packet.decode()
            except av.FFmpegError as error:
                raise self._damaged(error.strerror) from error
            for frame in decoded:
                tick = frame.time_base or self.stream.time_base
                stamp = time + length if frame.pts is None else frame.pts * tick - self.start
                # Containers round timestamps, often to milliseconds.
                stamp, length = (
                    _snapped(t, period, tick) for t in (stamp, (frame.duration or 0) * tick)
                )
                length = length or period
                if stamp > time:
                    time = stamp
                    planar = frame.reformat(self.first.width, self.first.height, self.format)
                    yield float(time), planes_of(planar)
        self.end = time + length


def _snapped(time: Fraction, period: Fraction, tick: Fraction) -> Fraction:
    nearest = round(time / period) * period
    return nearest if abs(nearest - time) < tick else time
