"""The output's video stream."""

import os
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .pixels import Filter, Filters, Look, conversion, frame_of
from .reader import VideoReader

_WITH_CRF = ("libx264", "libx265", "libvpx-vp9", "libsvtav1")
_COARSEST_QUANTISER = 3  # for the encoders that take a bit rate


class Wishes(NamedTuple):
    rate: Fraction
    encoder: str | None
    crf: int
    workers: int | None


class Encoding(NamedTuple):
    encoder: str
    look: Look


class VideoEncoder:
    def __init__(
        self, container: Any, reader: VideoReader, encoding: Encoding, wishes: Wishes
    ) -> None:
        self._container, self._rate, self._look = container, wishes.rate, encoding.look
        self._working = reader.look
        self.stream = _add_stream(container, reader, encoding, wishes)
        filters = _filters(reader.look, encoding.look)
        self._filters = Filters(reader.look, 1 / wishes.rate, filters) if filters else None

    def write(self, planes: Sequence[np.ndarray], number: int) -> None:
        frame = frame_of(planes, self._working)
        frame.pts, frame.time_base, frame.duration = number, 1 / self._rate, 1
        self._encode(self._filters(frame) if self._filters else [frame])

    def finish(self) -> None:
        self._encode(self._filters(None) if self._filters else [])
        self._container.mux(self.stream.encode(None))

    def _encode(self, frames: Iterable[Any]) -> None:
        for frame in frames:
            self._look.tag(frame)
            for packet in self.stream.encode(frame):
                packet.duration = packet.duration or round(1 / (self._rate * packet.time_base))
                self._container.mux(packet)


def _filters(old: Look, new: Look) -> list[Filter]:
    filters: list[Filter] = []
    if new[:2] != old[:2]:
        full = old.in_format(("yuv444p" if old.is_yuv else "gbrp") + "16le" * (old.bits > 8))
        more = f"right={new.width - old.width}:bottom={new.height - old.height}"
        filters = [
            *conversion(old, full),
            ("pad", f"{new.width}:{new.height}"),
            ("fillborders", f"{more}:mode=smear"),
        ]
        old = full
    if new.format == "pal8":
        return [*filters, *conversion(old, old.in_format("bgra")), ("palette", "")]
    return filters + conversion(old, new)


def _add_stream(container: Any, reader: VideoReader, encoding: Encoding, wishes: Wishes) -> Any:
    (name, look), given = encoding, reader.source.stream
    os.environ.setdefault("SVT_LOG", "1")  # errors only
    options = {"crf": str(wishes.crf), "x265-params": "log-level=none"} | _profile(encoding, given)
    stream = container.add_stream(name, rate=wishes.rate, options=options)
    stream.width, stream.height, stream.pix_fmt = look[:3]
    context = stream.codec_context
    context.thread_count, context.thread_type = wishes.workers or 0, "AUTO"
    if name not in _WITH_CRF:  # whose default bit rate is tiny
        context.bit_rate = min(int(look.width * look.height * wishes.rate), 2**30)
    if name in ("mjpeg", "mpeg4", "mpeg1video", "mpeg2video", "wmv2"):
        context.qmax = _COARSEST_QUANTISER
    look.tag(context)
    if name == "libx265" and container.format.name in ("mp4", "mov", "ipod"):
        # Apple's players open only hvc1.
        context.codec_tag = "hev1" if given and given.codec_tag == "hev1" else "hvc1"
    if aspect := given and given.sample_aspect_ratio:
        context.sample_aspect_ratio = aspect
    if (matrix := reader.source.first[0].side_data.get("DISPLAYMATRIX")) is not None:
        stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    return stream


def _profile(encoding: Encoding, given: Any) -> dict[str, str]:
    name, look = encoding
    is_444 = not look.format.startswith("yuv422")
    if name in ("prores", "prores_ks"):
        kept = given and given.codec_context.name == "prores" and given.profile
        wanted = {"xq": "4444xq"}.get(str(kept).lower(), str(kept).lower())
        return {
            "profile": wanted
            if kept and ("4444" in wanted) == is_444
            else "4444"
            if is_444
            else "hq"
        }
    if name == "dnxhd":  # DNxHD itself has only a few sizes and rates
        kept = str(given and given.profile).lower().replace(" ", "_")
        usual = kept if kept in ("dnxhr_lb", "dnxhr_sq") else "dnxhr_hq"
        return {"profile": "dnxhr_444" if is_444 else "dnxhr_hqx" if look.bits > 8 else usual}
    return {"auto-alt-ref": "0"} if name == "libvpx" and look.has_alpha else {}
