"""This module turns any source's frames into the uniform stream that interpolation needs.

`gpuhermite.video.retime` gets planes of one size and pixel format, deinterlaced. Before a long gap
in the timestamps ends, the last frame is repeated, so that the gap stays a pause.
"""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
from av import VideoFrame

from ..._base.errors import warn
from .picture_sources import open_pictures
from .pixel_choice import holding_both, loses_nothing
from .pixels import Filters, FrameFormat, conversion, planes_of
from .side_data import side_data_of
from .sources import OnPacket, Source, VideoFile, alpha_may_be_unused, snapped
from .timeline import seconds

# The time base, in seconds, of the frames that go through FFmpeg's filters.
_TICK = Fraction(1, 1_000_000)
# A gap longer than both of these is a pause. A shorter one is frames that were dropped.
_PAUSE_PERIODS, _PAUSE_SECONDS = 4, Fraction(1, 4)


class VideoReader:
    """A reader of a video file, a TIFF of several pages, or a sequence of pictures.

    `stored` is the format in which the input decodes, and `planar` that of the planes it yields.
    """

    def __init__(self, path: Path, picture_rate: Fraction | None) -> None:
        pictures = open_pictures(path, picture_rate)
        if pictures is None and picture_rate:
            raise ValueError(f"`input_fps` is for pictures, and {path} has a rate of its own")
        self.path = path
        self.source: Source = pictures or VideoFile(path)
        self.stored = FrameFormat.of(self.source.first)
        self.side_data = side_data_of(self.source.first)
        self.planar = at_start = self._planar_for(self.source.first)
        for frame in self.source.examples():
            self.planar = holding_both(self.planar, self._planar_for(frame))
        if self.codec is None and self.planar != at_start:
            self.stored = self.planar  # pictures of several formats have none of their own
        self.end: Fraction | None = None  # of the last frame, once that is read
        self._conversions: dict[FrameFormat, Filters | None] = {}

    @property
    def codec(self) -> str | None:
        """FFmpeg's name of the codec, or None for pictures."""
        stream = self.source.stream
        return stream.codec_context.codec.canonical_name if stream else None

    @property
    def aspect(self) -> Fraction | None:
        """A pixel's width over its height, if the file says."""
        return self.source.stream.sample_aspect_ratio if self.source.stream else None

    def frames(
        self, on_other_packet: OnPacket, loop: bool = False
    ) -> Iterator[tuple[float, list[np.ndarray]]]:
        """Yield each frame as (seconds, planes), and hand on the other streams' packets.

        With `loop` the clip repeats, so its first two frames follow its end once more. The second
        is never shown: the interpolation needs it to estimate the motion's curvature at the first.
        """
        period = 1 / self.source.rate
        last: tuple[Fraction, list[np.ndarray]] | None = None
        for time, planes in self._planes(on_other_packet, again=2 if loop else 0):
            if last and time - last[0] > max(_PAUSE_PERIODS * period, _PAUSE_SECONDS):
                yield float(time - period), last[1]
            last = time, planes
            yield float(time), planes

    def _planar_for(self, frame: VideoFrame) -> FrameFormat:
        """Return a planar format that holds a frame, without an alpha that it does not use."""
        is_opaque = alpha_may_be_unused(frame, self.codec) and bool(
            (frame.to_ndarray(format="rgba")[..., 3] == 255).all()
        )
        return FrameFormat.of(frame).planar(keeps_alpha=not is_opaque)

    def _planes(
        self, on_other_packet: OnPacket, again: int
    ) -> Iterator[tuple[Fraction, list[np.ndarray]]]:
        """Yield (seconds, planes) for all frames, and then for the first `again` once more."""
        first: list[tuple[Fraction, list[np.ndarray]]] = []
        for time, frame in self._progressive(on_other_packet):
            yield time, (planes := planes_of(frame))
            if len(first) < again:
                first.append((time, planes))
        # A last frame of no duration leaves no time to interpolate across the seam.
        if first and self.end is not None and self.end > time:
            yield from ((self.end + each - first[0][0], planes) for each, planes in first)

    def _progressive(self, on_other_packet: OnPacket) -> Iterator[tuple[Fraction, VideoFrame]]:
        """Yield (seconds, frame). Each field of an interlaced frame becomes a frame of its own."""
        deinterlace: Filters | None = None
        end, field_period = Fraction(0), 1 / (2 * self.source.rate)

        def fields(frame: VideoFrame | None) -> Iterator[tuple[Fraction, VideoFrame]]:
            """Yield what the deinterlacer gives, with times rounded to its rate. None ends it."""
            for field in deinterlace(frame) if deinterlace else ():
                yield snapped(seconds(field.pts, field.time_base), field_period, 2 * _TICK), field

        for time, length, frame in self.source.frames(on_other_packet):
            end, frame.pts, frame.time_base = time + length, round(time / _TICK), _TICK
            if frame.interlaced_frame and not deinterlace:
                warn(f"{self.path} is interlaced, and its fields are made into whole frames")
                deinterlace = Filters(
                    self.planar, _TICK, [("bwdif", "mode=send_field:deint=interlaced")]
                )
            if deinterlace:
                yield from fields(self._converted(frame))
            else:
                yield time, self._converted(frame)
        yield from fields(None)
        self.end = end

    def _converted(self, frame: VideoFrame) -> VideoFrame:
        """Return a frame with the size and the planes that all frames have."""
        given, wanted = FrameFormat.of(frame), self.planar
        if given not in self._conversions:
            size = f"{wanted.width}:{wanted.height}"
            filters = conversion(given, wanted)
            if not loses_nothing(self._planar_for(frame), wanted):
                warn(
                    f"{self.path} changes its pixel format to {given.pix_fmt}, which is reduced to "
                    f"the {wanted.pix_fmt} of its start"
                )
            if given.size != wanted.size:
                warn(
                    f"{self.path} changes its size to {given.width} x {given.height}, which "
                    f"is fitted into {wanted.width} x {wanted.height}"
                )
                fitted = conversion(given, wanted, f"{size}:force_original_aspect_ratio=decrease")
                filters = [*fitted, ("pad", f"{size}:(ow-iw)/2:(oh-ih)/2"), ("scale", size)]
                filters += [("format", wanted.pix_fmt)]
            self._conversions[given] = Filters(given, _TICK, filters) if filters else None
        convert = self._conversions[given]
        return next(convert(frame)) if convert else frame
