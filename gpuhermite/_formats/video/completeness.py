"""Whether a video file is whole, in the formats of which FFmpeg reads a part without a word."""

import os
from collections.abc import Callable
from pathlib import Path

_LOOKED_AT = 1 << 17  # bytes at each end, which is more than Ogg's longest page
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE, _ASF_FLAGS = 40, 88  # their places in those properties
_MATROSKA_SEGMENT = bytes.fromhex("18538067")
_OGG_LAST_PAGE = 4  # a flag


def _is_whole_gif(head: bytes, tail: bytes, size: int) -> bool:
    return b"\0;" in tail.rstrip(b"\0")[-16:]


def _is_whole_asf(head: bytes, tail: bytes, size: int) -> bool:
    properties = head[max(head.find(_ASF_PROPERTIES), 0) :]
    if not properties.startswith(_ASF_PROPERTIES) or properties[_ASF_FLAGS] & 1:  # a broadcast
        return True
    return size >= int.from_bytes(properties[_ASF_SIZE : _ASF_SIZE + 8], "little")


def _is_whole_matroska(head: bytes, tail: bytes, size: int) -> bool:
    """Read the segment's size, whose leading zeros tell its width. All ones mean unknown."""
    start = head.find(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    width = 9 - head[start].bit_length()
    unknown = (1 << 7 * width) - 1
    stated = int.from_bytes(head[start : start + width], "big") & unknown
    return stated == unknown or size >= start + width + stated


def _is_whole_ogg(head: bytes, tail: bytes, size: int) -> bool:
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return False
    lengths = page[27 : 27 + page[26]]
    return bool(page[5] & _OGG_LAST_PAGE) and len(page) >= 27 + page[26] + sum(lengths)


# By the first of FFmpeg's names for each demuxer.
_CHECKS: dict[str, Callable[[bytes, bytes, int], bool]] = {
    "gif": _is_whole_gif,
    "asf": _is_whole_asf,
    "matroska": _is_whole_matroska,
    "ogg": _is_whole_ogg,
}


def is_whole(path: Path, demuxer: str, end_of_packets: int) -> bool:
    """Tell whether a file has its end. Its last complete packet ends after so many bytes."""
    size = path.stat().st_size
    if demuxer == "yuv4mpegpipe":  # which has nothing but frames
        return end_of_packets >= size
    if (check := _CHECKS.get(demuxer.partition(",")[0])) is None:
        return True
    with path.open("rb") as file:
        head = file.read(_LOOKED_AT)
        file.seek(-min(size, _LOOKED_AT), os.SEEK_END)
        return check(head, file.read(), size)
