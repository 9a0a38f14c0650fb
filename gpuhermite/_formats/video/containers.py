"""This module lists the codecs that common players open in each container.

`choice.py` picks the video codec from these lists, and `tracks.py` the audio codec.
"""

from typing import NamedTuple

SEQUENCE = "image2"  # FFmpeg's muxer for numbered pictures


class ContainerCodecs(NamedTuple):
    """The codecs that are usual in one container, with the preferred one first."""

    video: tuple[str, ...]
    audio: tuple[str, ...]
    with_alpha: tuple[str, ...] = ()  # the video codecs that keep transparency
    takes_all: bool = False  # whether any other codec that FFmpeg can put into it is fine too


_MP4 = ContainerCodecs(("h264", "hevc", "av1", "mpeg4"), ("aac", "mp3", "ac3", "eac3", "alac"))
_PCM = ("pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le", "pcm_s16be", "pcm_s24be")
# By FFmpeg's names of the muxers.
CONTAINER_CODECS = {
    "mp4": _MP4,
    "ipod": _MP4,
    "3gp": ContainerCodecs(("h264", "mpeg4"), ("aac",)),
    "mov": ContainerCodecs(
        ("h264", "hevc", "prores", "dnxhd", "mpeg4", "mjpeg", "png", "qtrle"),
        (*_MP4.audio, *_PCM),
        ("prores", "png", "qtrle"),
    ),
    "matroska": ContainerCodecs(("h264", "hevc"), ("aac",), ("vp9", "ffv1"), takes_all=True),
    "nut": ContainerCodecs(("h264",), ("aac",), ("ffv1",), takes_all=True),
    "webm": ContainerCodecs(("vp9", "vp8", "av1"), ("opus", "vorbis"), ("vp9",)),
    "avi": ContainerCodecs(
        ("h264", "mpeg4", "mjpeg", "ffv1", "huffyuv", "utvideo", "rawvideo", "png"),
        ("mp3", "ac3", *_PCM[:4]),
        ("ffv1", "png"),
    ),
    "mpegts": ContainerCodecs(("h264", "hevc", "mpeg2video"), ("aac", "mp2", "mp3", "ac3", "eac3")),
    "mpeg": ContainerCodecs(("mpeg2video", "mpeg1video", "h264"), ("mp2", "mp3", "ac3")),
    "flv": ContainerCodecs(("h264",), ("aac", "mp3")),
    "asf": ContainerCodecs(("wmv2",), ("wmav2",)),
    "ogv": ContainerCodecs(("vp8",), ("opus", "vorbis", "flac")),
    "mxf": ContainerCodecs(("mpeg2video", "dnxhd"), _PCM[:2]),
}


def demuxer_for(muxer: str) -> str | None:
    """Return the demuxer with which to read back a muxer's file, or None to let FFmpeg detect it.

    A name is needed for the formats in which FFmpeg would not recognise a short file.
    """
    return muxer if muxer in ("mpegts", "mpeg") else None
