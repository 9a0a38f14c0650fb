"""This module finds where the picture in a PNG or JPEG file ends.

Readers use it to notice a truncated file, or data after the picture, such as the video that phones
append. The writer uses the endings to verify its output.
"""

from pathlib import Path

from . import png_chunks

JPEG_ENDING, PNG_ENDING = b"\xff\xd9", png_chunks.Chunk(b"IEND", b"").encoded()
_JPEG_START, _START_OF_SCAN = b"\xff\xd8", 0xDA


def bytes_after_picture(path: Path) -> int | None:
    """Return how many bytes follow a JPEG or a PNG, or None if a JPEG lacks its end.

    Trailing zeros do not count. The result is 0 for a PNG without its end, and for other formats.
    """
    data = path.read_bytes().rstrip(b"\0")
    if not data.startswith(_JPEG_START):
        end = data.find(PNG_ENDING) if data.startswith(b"\x89PNG") else -1
        return 0 if end < 0 else len(data) - end - len(PNG_ENDING)
    # The segments before the pixels may hold a thumbnail, with an end of its own.
    place = len(_JPEG_START)
    while place + 4 <= len(data) and data[place] == 0xFF and data[place + 1] != _START_OF_SCAN:
        is_filling = data[place + 1] == 0xFF
        place += 1 if is_filling else 2 + int.from_bytes(data[place + 2 : place + 4], "big")
    end = data.find(JPEG_ENDING, place)
    return None if end < 0 else len(data) - end - len(JPEG_ENDING)
