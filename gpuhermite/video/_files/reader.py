"""A source's frames as planes of one size and format, progressive, and with its pauses held."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import warn
from . import sequences
from .pixels import Filters, Look, conversion, planes_of
from .sources import Pictures, Source, VideoFile, snapped

_TICK = Fraction(1, 1_000_000)
# A gap longer than both of these is a pause. A shorter one is frames that were dropped.
_PAUSE_PERIODS, _PAUSE_SECONDS = 4, Fraction(1, 4)


class VideoReader:
    def __init__(self, path: Path, picture_rate: Fraction | None) -> None:
        if path.is_file() and picture_rate:
            raise ValueError(f"--input-fps is for pictures, and {path} has a rate of its own")
        self.path = path
        self.source: Source = (
            VideoFile(path)
            if path.is_file()
            else Pictures(sequences.pictures_of(path), picture_rate)
        )
        first = self.source.first[0]
        self.stored = Look.of(first)
        # GIF and palettes decode with an alpha, whether or not they use it.
        may_be_opaque = self.stored.format == "pal8" or self.codec == "gif"
        is_opaque = may_be_opaque and all(
            frame.to_ndarray(format="rgba")[..., 3].all() for frame in self.source.first
        )
        self.look = self.stored.planar(keeps_alpha=not is_opaque)
        self.end: Fraction | None = None  # of the last frame, once that is read
        self._conversions: dict[Look, Filters | None] = {}

    @property
    def codec(self) -> str | None:
        stream = self.source.stream
        return stream and stream.codec_context.codec.canonical_name

    def frames(
        self, on_other_packet: Callable[[Any], None]
    ) -> Iterator[tuple[float, list[np.ndarray]]]:
        period = 1 / self.source.rate
        last: tuple[Fraction, list[np.ndarray]] | None = None
        for time, frame in self._progressive(on_other_packet):
            if last and time - last[0] > max(_PAUSE_PERIODS * period, _PAUSE_SECONDS):
                yield float(time - period), last[1]
            last = time, planes_of(frame)
            yield float(time), last[1]

    def _progressive(
        self, on_other_packet: Callable[[Any], None]
    ) -> Iterator[tuple[Fraction, Any]]:
        """Each field of an interlaced frame becomes a frame, at its own time."""
        deinterlace: Filters | None = None
        end, field_period = Fraction(0), 1 / (2 * self.source.rate)

        def fields(frame: Any) -> Iterator[tuple[Fraction, Any]]:
            for field in deinterlace(frame) if deinterlace else ():
                yield snapped(field.pts * field.time_base, field_period, 2 * _TICK), field

        for time, length, frame in self.source.frames(on_other_packet):
            end, frame.pts, frame.time_base = time + length, round(time / _TICK), _TICK
            if frame.interlaced_frame and not deinterlace:
                warn(f"{self.path} is interlaced, and its fields are made into whole frames")
                deinterlace = Filters(
                    self.look, _TICK, [("bwdif", "mode=send_field:deint=interlaced")]
                )
            if deinterlace:
                yield from fields(self._converted(frame))
            else:
                yield time, self._converted(frame)
        yield from fields(None)
        self.end = end

    def _converted(self, frame: Any) -> Any:
        given, look = Look.of(frame), self.look
        if given not in self._conversions:
            size = f"{look.width}:{look.height}"
            filters = conversion(given, look)
            if given[:2] != look[:2]:
                warn(
                    f"{self.path} changes its size to {given.width} x {given.height}, which "
                    f"is fitted into {look.width} x {look.height}"
                )
                fitted = conversion(given, look, f"{size}:force_original_aspect_ratio=decrease")
                filters = [*fitted, ("pad", f"{size}:(ow-iw)/2:(oh-ih)/2"), ("scale", size)]
                filters += [("format", look.format)]
            self._conversions[given] = Filters(given, _TICK, filters) if filters else None
        convert = self._conversions[given]
        return next(convert(frame)) if convert else frame
