"""This module chooses the encoder and the pixel format of a video output, for `writer.py`.

FFmpeg cannot be asked what a container and an encoder accept together, or which tags they keep. So
each candidate encodes a few frames in memory, and these are read back.

A `FrameFormat` (`pixels.py`) is a size, a pixel format and colour tags. The reader's `stored`
format is the input file's, and its `planar` one is that of the interpolated frames.
"""

import io
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import OutputContainer

from ..._base.errors import warn
from .containers import CONTAINER_CODECS, SEQUENCE, demuxer_for
from .encoder import EncoderSettings, Encoding, VideoEncoder
from .pixel_choice import EVEN_SIZED, choose_pixel_format, loses_nothing
from .pixels import FULL, HDR_TRANSFERS, LIMITED, UNSPECIFIED, FrameFormat, planes_of
from .reader import VideoReader

# The encoder to use for a codec of which FFmpeg has several.
_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
}
_TRIAL_FRAMES = 3
_TRIAL_ERRORS = av.FFmpegError, ValueError, StopIteration, IndexError
_SAFE_CRF = 16  # which every encoder takes
# FFmpeg's kinds of frame side data that are not passed on, with their names in the warning.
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


class _TrialResult(NamedTuple):
    """The pixel format, pixel aspect ratio and rotation that a trial has when read back."""

    frames: FrameFormat
    aspect: Fraction
    rotation: int


def choose_encoding(
    container: OutputContainer, reader: VideoReader, settings: EncoderSettings, target: Path
) -> Encoding:
    """Return the first encoding that works, and warn of all that it does not keep.

    An `Encoding` is an encoder's name and the format of the frames that it gets. `container` is the
    open output, and `target` its final path, for messages.
    """
    failures = []
    for encoding in _candidates(container, reader, settings.encoder):
        try:
            trial = _try(container, reader, encoding, settings)
        except _TRIAL_ERRORS as error:
            _check_crf(container, reader, encoding, settings)
            cause = getattr(error, "strerror", None)
            failures.append(f"{encoding.encoder} ({cause})" if cause else encoding.encoder)
            continue
        frames = encoding.frames
        if frames.is_yuv and trial.frames.is_yuv and trial.frames.coding != frames.coding:
            # The tags are not stored, so the values must be what a player then assumes.
            color_range, colorspace = trial.frames.coding
            frames = frames._replace(color_range=color_range, colorspace=colorspace)
        _warn_of_pixel_changes(reader, encoding.encoder, frames, container.format.name)
        _warn_of_lost_tags(reader, encoding.encoder, trial)
        return Encoding(encoding.encoder, frames)
    if not failures:
        raise ValueError(f"{target} is a format without video: write .mp4 or .mkv")
    way_out = "leave out `codec`, or write .mkv" if settings.encoder else "write .mkv"
    raise ValueError(
        f"{target} cannot hold {reader.planar.width} x {reader.planar.height} pixels at "
        f"{float(settings.rate):g} frames a second from {' or '.join(failures)}: {way_out}"
    )


def _check_crf(
    container: OutputContainer, reader: VideoReader, encoding: Encoding, settings: EncoderSettings
) -> None:
    """Raise ValueError if an encoding whose trial has failed would work with another `crf`."""
    if settings.crf == _SAFE_CRF:
        return
    try:
        _try(container, reader, encoding, settings._replace(crf=_SAFE_CRF))
    except _TRIAL_ERRORS:
        return
    raise ValueError(f"{encoding.encoder} does not take `crf={settings.crf}`: try 1 to 51")


def _encoder_named(name: str) -> av.Codec | None:
    """Return the video encoder for a codec's or an encoder's name, or None if there is none."""
    try:
        codec = av.Codec(_ENCODERS.get(name, name), "w")
    except ValueError:
        return None
    return codec if codec.type == "video" else None


def _codecs(container: OutputContainer, reader: VideoReader) -> Iterator[str]:
    """Yield codecs to try: the input's if it suits the container, then the container's own."""
    usual, own = CONTAINER_CODECS.get(container.format.name), reader.codec
    if usual is None:
        yield container.default_video_codec
        return
    is_same_format = reader.path.suffix.lower() == Path(container.name).suffix.lower()
    is_accepted = (
        usual.takes_all and own not in ("rawvideo", "gif") and own in container.supported_codecs
    )
    if own and (own in usual.video or is_same_format or is_accepted):
        yield own
    if reader.planar.has_alpha:
        yield from usual.with_alpha
    if reader.planar.color_trc in HDR_TRANSFERS and "hevc" in usual.video:
        yield "hevc"
    yield from usual.video


def _candidates(
    container: OutputContainer, reader: VideoReader, wanted: str | None
) -> Iterator[Encoding]:
    """Yield each encoder that may serve, with the format in which it should get the frames.

    `wanted` is the encoder that the caller asks for, if any.
    """
    if wanted and not _encoder_named(wanted):
        raise ValueError(f"there is no video encoder {wanted}: leave out `codec`, or try libx264")
    for name in dict.fromkeys([wanted] if wanted else _codecs(container, reader)):
        if (codec := _encoder_named(name)) is None:
            continue
        # A codec that nobody asked for should be used as players expect it.
        for_players = not wanted and name != reader.codec
        pix_fmt = choose_pixel_format(codec, reader.planar, reader.stored, for_players)
        frames = reader.planar.in_format(pix_fmt)
        is_full_range = frames.is_yuv and frames.coding.color_range == FULL
        if for_players and is_full_range and not pix_fmt.startswith("yuvj"):
            frames = frames._replace(color_range=LIMITED)
        if codec.name in EVEN_SIZED and "420" in pix_fmt:
            width, height = (side + side % 2 for side in frames.size)
            frames = frames._replace(width=width, height=height)
        yield Encoding(codec.name, frames)


def _try(
    output: OutputContainer, reader: VideoReader, encoding: Encoding, settings: EncoderSettings
) -> _TrialResult:
    """Encode a few grey frames, and return what reading them back finds.

    This is done in memory, so that a full disk is not taken for a fault of the encoder.
    """
    file, muxer, count = io.BytesIO(), output.format.name, _TRIAL_FRAMES
    file.name = f"trial{Path(output.name).suffix}"
    if muxer == SEQUENCE:
        muxer, count = "image2pipe", 1
    planes = planes_of(av.VideoFrame(*reader.planar.size, reader.planar.pix_fmt))
    with av.open(file, "w", muxer) as container:
        encoder = VideoEncoder(container, reader, encoding, settings)
        for number in range(count):
            encoder.write([np.full_like(plane, 128) for plane in planes], number)
        encoder.finish()
    file.seek(0)
    with av.open(file, "r", demuxer_for(muxer)) as written:
        frame = next(written.decode(video=0))
        aspect = written.streams.video[0].sample_aspect_ratio or Fraction(1)
        return _TrialResult(FrameFormat.of(frame), aspect, frame.rotation)


def _warn_of_pixel_changes(reader: VideoReader, encoder: str, new: FrameFormat, muxer: str) -> None:
    """Warn if the output loses the input's alpha, or has another pixel format or size."""
    old, stored = reader.planar, reader.stored.pix_fmt
    if old.has_alpha and not new.has_alpha:
        warn(f"the alpha channel is left out, as {encoder} has none: .webm and .mov keep it")
    # The pixel format of a picture is nothing that anyone chose.
    is_from_pictures = reader.codec in (None, "gif") and old.is_rgb and new.is_rgb
    is_harmless = (is_from_pictures and new.bits >= old.bits) or (
        muxer == SEQUENCE and loses_nothing(old, new)
    )
    if new.pix_fmt not in (stored, old.pix_fmt) and not is_harmless:
        warn(f"the pixels of format {stored} are written as {new.pix_fmt}, by {encoder}")
    if new.size != old.size:
        warn(
            f"the size is made even, {new.width} x {new.height}: "
            "`codec='libx264'` keeps it as 4:4:4"
        )


def _warn_of_lost_tags(reader: VideoReader, encoder: str, trial: _TrialResult) -> None:
    """Warn of the input's tags that the trial lost, and of side data, which is never kept."""
    old, new, first = reader.planar, trial.frames, reader.source.first
    aspect = reader.aspect or 1
    is_lost = {
        f"the pixels' aspect ratio of {aspect}": abs(trial.aspect - aspect) > 1e-3,
        f"the rotation by {first.rotation} degrees": trial.rotation != first.rotation,
        "the colour primaries": old.color_primaries not in (UNSPECIFIED, new.color_primaries),
        "the transfer function": old.color_trc not in (UNSPECIFIED, new.color_trc),
    }
    if lost := [what for what in is_lost if is_lost[what]]:
        warn(
            f"{encoder} in this container does not store {', nor '.join(lost)}: H.264 in .mp4 does"
        )
    if lost := [what for kind, what in _SIDE_DATA.items() if kind in reader.side_data]:
        warn(f"the input's {', '.join(lost)} cannot be carried over")
