"""This module detects truncated video files in formats that FFmpeg reads in part, silently.

`sources.py` calls `is_whole`. Each check gets the file's first bytes, its last bytes and its size.
"""

import os
from collections.abc import Callable
from pathlib import Path

_LOOKED_AT = 1 << 17  # bytes at each end, which is more than Ogg's longest page
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE, _ASF_FLAGS = 40, 88  # their places in those properties
_MATROSKA_SEGMENT = bytes.fromhex("18538067")
_OGG_LAST_PAGE = 4  # a flag
_OGG_HEADER_BYTES = 27
_OGG_FLAGS, _OGG_SEGMENT_COUNT = 5, 26  # their places in a page's header


def _is_whole_gif(head: bytes, tail: bytes, size: int) -> bool:
    """Tell whether a GIF ends with its trailer."""
    return b"\0;" in tail.rstrip(b"\0")[-16:]


def _is_whole_asf(head: bytes, tail: bytes, size: int) -> bool:
    """Tell whether an ASF file is as long as its header says. A broadcast states no length."""
    properties = head[max(head.find(_ASF_PROPERTIES), 0) :]
    if not properties.startswith(_ASF_PROPERTIES) or properties[_ASF_FLAGS] & 1:  # a broadcast
        return True
    return size >= int.from_bytes(properties[_ASF_SIZE : _ASF_SIZE + 8], "little")


def _is_whole_matroska(head: bytes, tail: bytes, size: int) -> bool:
    """Tell whether a Matroska file holds all of its segment.

    The leading zeros of the segment's size give that number's width. All ones mean unknown.
    """
    start = head.find(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    width = 9 - head[start].bit_length()
    unknown = (1 << 7 * width) - 1
    stated = int.from_bytes(head[start : start + width], "big") & unknown
    return stated == unknown or size >= start + width + stated


def _is_whole_ogg(head: bytes, tail: bytes, size: int) -> bool:
    """Tell whether an Ogg file ends with a complete page that is marked as the last."""
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < _OGG_HEADER_BYTES:
        return False
    data_start = _OGG_HEADER_BYTES + page[_OGG_SEGMENT_COUNT]
    data_bytes = sum(page[_OGG_HEADER_BYTES:data_start])
    return bool(page[_OGG_FLAGS] & _OGG_LAST_PAGE) and len(page) >= data_start + data_bytes


# By the first of FFmpeg's names for each demuxer.
_CHECKS: dict[str, Callable[[bytes, bytes, int], bool]] = {
    "gif": _is_whole_gif,
    "asf": _is_whole_asf,
    "matroska": _is_whole_matroska,
    "ogg": _is_whole_ogg,
}


def is_whole(path: Path, demuxer: str, end_of_packets: int) -> bool:
    """Tell whether a file has its end. `end_of_packets` is the offset after its last packet.

    The result is True for a format that has no check here.
    """
    size = path.stat().st_size
    if demuxer == "yuv4mpegpipe":  # which has nothing but frames
        return end_of_packets >= size
    if (check := _CHECKS.get(demuxer.partition(",")[0])) is None:
        return True
    with path.open("rb") as file:
        head = file.read(_LOOKED_AT)
        file.seek(-min(size, _LOOKED_AT), os.SEEK_END)
        return check(head, file.read(), size)
