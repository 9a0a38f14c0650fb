"""This module reads and inserts raw PNG chunks, which Pillow does not hand over as they are.

The picture reader and writer use it to keep colour-space chunks and to notice unknown ones.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

_SIGNATURE_BYTES, _CHECKSUM_BYTES = 8, 4
_HEAD = struct.Struct(">I4s")

COLOUR_SPACE = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
# What is kept in another form, or says nothing of the picture.
UNDERSTOOD = (
    *COLOUR_SPACE,
    *b"IHDR PLTE IDAT IEND tRNS iCCP pHYs eXIf tEXt zTXt iTXt tIME hIST iDOT".split(),
    *b"acTL fcTL fdAT".split(),
)


class Chunk(NamedTuple):
    """One chunk of a PNG file: its four-letter type and its data."""

    kind: bytes
    data: bytes  # left empty for pixels

    def encoded(self) -> bytes:
        """Return the chunk as a file stores it, with its length and checksum."""
        checksum = zlib.crc32(self.kind + self.data).to_bytes(_CHECKSUM_BYTES)
        return _HEAD.pack(len(self.data), self.kind) + self.data + checksum


def chunks_of(file: BinaryIO) -> Iterator[Chunk]:
    """Yield the chunks of an open PNG file in order. Those of pixels come without their data."""
    file.seek(_SIGNATURE_BYTES)
    kind = b""
    while kind != b"IEND" and len(head := file.read(_HEAD.size)) == _HEAD.size:
        length, kind = _HEAD.unpack(head)
        data = b"" if kind in (b"IDAT", b"fdAT") else file.read(length)
        file.seek(length - len(data) + _CHECKSUM_BYTES, io.SEEK_CUR)
        yield Chunk(kind, data)


def with_chunks(encoded: bytes, chunks: Iterable[Chunk]) -> list[bytes | memoryview]:
    """Return the pieces to write for an encoded PNG with these chunks put after its header."""
    end = _SIGNATURE_BYTES + len(next(chunks_of(io.BytesIO(encoded))).encoded())
    return [encoded[:end], *(chunk.encoded() for chunk in chunks), memoryview(encoded)[end:]]
