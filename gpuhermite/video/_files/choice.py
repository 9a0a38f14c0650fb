"""How to encode the video. Each candidate is tried on a few frames, which are read back."""

import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from ..._base.errors import warn
from .containers import CUSTOMS
from .encoder import Encoding, VideoEncoder, Wishes
from .pixels import FULL, HDR_TRANSFERS, LIMITED, UNSPECIFIED, Look, planes_of
from .reader import VideoReader

_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
}
# Players open these only as 4:2:0.
_FOR_DELIVERY = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg2video", "mpeg4")
_EVEN_SIZED = ("libx264", "libx265", "wmv2")
_TRIAL_FRAMES = 3
_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "HDR light levels",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "DOVI_METADATA": "Dolby Vision data",
    "A53_CC": "closed captions",
    "STEREO3D": "stereo layout",
    "SPHERICAL": "spherical projection",
    "ICC_PROFILE": "colour profile",
}


def _encoder_named(name: str) -> Any:
    try:
        codec = av.Codec(_ENCODERS.get(name, name), "w")
    except ValueError:
        return None
    return codec if codec.type == "video" else None


def _codecs(container: Any, reader: VideoReader) -> list[str]:
    """The input's, if it is at home in the container, and then the container's own."""
    muxer, kept, source = container.format.name, reader.codec, reader.source.container
    if (customs := CUSTOMS.get(muxer)) is None:
        return [container.default_video_codec]
    is_same = source and reader.path.suffix.lower() == Path(container.name).suffix.lower()
    is_welcome = (
        customs.takes_all and kept not in ("rawvideo", "gif") and kept in container.supported_codecs
    )
    own = [kept] if kept and (kept in customs.video or is_same or is_welcome) else []
    hdr = ["hevc"] * (reader.look.color_trc in HDR_TRANSFERS and "hevc" in customs.video)
    return [*own, *(customs.with_alpha if reader.look.has_alpha else ()), *hdr, *customs.video]


def _format_for(codec: Any, reader: VideoReader, for_players: bool) -> str:
    """The offered format that loses least."""
    look, offered = reader.look, [each.name for each in codec.video_formats or ()]
    if codec.name == "gif":
        return "pal8"
    if codec.name == "wrapped_avframe":  # Y4M
        return look.format if not (look.is_rgb or look.has_alpha) else "yuv444p"
    if for_players and codec.canonical_name in _FOR_DELIVERY:
        wanted = (
            "yuva420p"
            if look.has_alpha
            else "yuv420p10le"
            if look.color_trc in HDR_TRANSFERS
            else ""
        )
        return wanted if wanted in offered else "yuv420p"
    if codec.name == "mjpeg":
        offered = [name for name in offered if name.startswith("yuvj")]
    is_odd = (look.width % 2 or look.height % 2) and codec.name in _EVEN_SIZED

    def chroma(each: Look) -> int:
        return sum(
            component.width * component.height
            for component in av.VideoFormat(each.format, 4, 4).components[1:3]
        )

    def losses(name: str) -> tuple[object, ...]:
        new = look._replace(format=name)
        return (
            name == "pal8" or bool(is_odd and 0 < chroma(new) < chroma(look.in_format("gbrp"))),
            look.has_alpha and not new.has_alpha,
            chroma(look) > 0 and chroma(new) == 0,
            max(look.bits - new.bits, 0),
            max(chroma(look) - chroma(new), 0),
            name != reader.stored.format,
            new.is_rgb != look.is_rgb,
            av.VideoFormat(name).padded_bits_per_pixel,
        )

    return min(offered or [reader.stored.format.replace("pal8", look.format)], key=losses)


def _candidates(container: Any, reader: VideoReader, wanted: str | None) -> Iterator[Encoding]:
    if wanted and not _encoder_named(wanted):
        raise ValueError(f"there is no video encoder {wanted}: leave out --codec, or try libx264")
    for name in dict.fromkeys([wanted] if wanted else _codecs(container, reader)):
        if (codec := _encoder_named(name)) is None:
            continue
        is_new = not wanted and name != reader.codec
        look = reader.look.in_format(_format_for(codec, reader, for_players=is_new))
        if is_new and look.is_yuv and not look.format.startswith("yuvj") and look.coding[0] == FULL:
            look = look._replace(color_range=LIMITED)
        if codec.name in _EVEN_SIZED and "420" in look.format:
            look = look._replace(
                width=look.width + look.width % 2, height=look.height + look.height % 2
            )
        yield Encoding(codec.name, look)


class _Trial(NamedTuple):
    """What a player finds."""

    look: Look
    aspect: Fraction
    rotation: int


def _try(path: Path, reader: VideoReader, encoding: Encoding, wishes: Wishes) -> _Trial:
    planes = planes_of(av.VideoFrame(*reader.look[:3]))
    with av.open(str(path), "w") as container:
        encoder = VideoEncoder(container, reader, encoding, wishes)
        for number in range(_TRIAL_FRAMES):
            encoder.write([np.full_like(plane, 128) for plane in planes], number)
        encoder.finish()
        muxer = container.format.name
    # So short a stream is not recognised by its content.
    with av.open(str(path), format=muxer if muxer in ("mpegts", "mpeg") else None) as container:
        frame = next(container.decode(video=0))
        return _Trial(
            Look.of(frame),
            container.streams.video[0].sample_aspect_ratio or Fraction(1),
            frame.rotation,
        )


def choose_encoding(container: Any, reader: VideoReader, wishes: Wishes, target: Path) -> Encoding:
    """Warns of all that the choice does not keep."""
    failures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, Path(container.name).name)
        for encoding in _candidates(container, reader, wishes.encoder):
            try:
                trial = _try(path, reader, encoding, wishes)
            except (av.FFmpegError, ValueError, StopIteration, IndexError):
                failures.append(encoding.encoder)
                continue
            look = encoding.look
            if look.is_yuv and trial.look.is_yuv and trial.look.coding != look.coding:
                # The tags are not stored, so the values must be what a player then assumes.
                look = look._replace(
                    color_range=trial.look.coding[0], colorspace=trial.look.coding[1]
                )
            _tell_losses(reader, Encoding(encoding.encoder, look), trial, wishes)
            return Encoding(encoding.encoder, look)
    if not failures:
        raise ValueError(f"{target} is a format without video: write .mp4 or .mkv")
    raise ValueError(
        f"{target} cannot hold {reader.look.width} x {reader.look.height} pixels at "
        f"{float(wishes.rate):g} "
        f"frames a second from {' or '.join(failures)}: "
        f"{'leave out --codec, or ' * bool(wishes.encoder)}write .mkv"
    )


def _tell_losses(reader: VideoReader, encoding: Encoding, trial: _Trial, wishes: Wishes) -> None:
    old, (name, new), given, first = (
        reader.look,
        encoding,
        reader.source.stream,
        reader.source.first[0],
    )
    if old.has_alpha and not new.has_alpha:
        warn(f"the alpha channel is left out, as {name} has none: .webm and .mov keep it")
    if new.format not in (reader.stored.format, old.format) and not (
        old.is_rgb and new.is_rgb and new.bits >= old.bits and reader.codec in (None, "gif")
    ):
        warn(f"the pixels of format {reader.stored.format} are written as {new.format}, by {name}")
    if new[:2] != old[:2]:
        warn(
            f"the size is made even, {new.width} x {new.height}: --codec libx264 keeps it as 4:4:4"
        )
    aspect = (given and given.sample_aspect_ratio) or 1
    losses = {
        f"the pixels' aspect ratio of {aspect}": abs(trial.aspect - aspect) > 1e-3,
        f"the rotation by {first.rotation} degrees": trial.rotation != first.rotation,
        "the colour primaries": old.color_primaries
        not in (UNSPECIFIED, trial.look.color_primaries),
        "the transfer function": old.color_trc not in (UNSPECIFIED, trial.look.color_trc),
    }
    if lost := [what for what, is_lost in losses.items() if is_lost]:
        warn(f"{name} in this container does not store {', nor '.join(lost)}: H.264 in .mp4 does")
    kinds = {kind.name for kind in first.side_data}
    if lost := [what for kind, what in _SIDE_DATA.items() if kind in kinds]:
        warn(f"the input's {', '.join(lost)} cannot be carried over")
