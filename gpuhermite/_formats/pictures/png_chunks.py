"""The chunks of a PNG file that Pillow does not hand over as they are."""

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
    kind: bytes
    data: bytes  # left empty for pixels

    def encoded(self) -> bytes:
        checksum = zlib.crc32(self.kind + self.data).to_bytes(_CHECKSUM_BYTES)
        return _HEAD.pack(len(self.data), self.kind) + self.data + checksum


def chunks_of(file: BinaryIO) -> Iterator[Chunk]:
    file.seek(_SIGNATURE_BYTES)
    kind = b""
    while kind != b"IEND" and len(head := file.read(_HEAD.size)) == _HEAD.size:
        length, kind = _HEAD.unpack(head)
        data = b"" if kind in (b"IDAT", b"fdAT") else file.read(length)
        file.seek(length - len(data) + _CHECKSUM_BYTES, io.SEEK_CUR)
        yield Chunk(kind, data)


def with_chunks(encoded: bytes, chunks: Iterable[Chunk]) -> list[bytes | memoryview]:
    """The parts of a file that has these chunks after its header."""
    end = _SIGNATURE_BYTES + len(next(chunks_of(io.BytesIO(encoded))).encoded())
    return [encoded[:end], *(chunk.encoded() for chunk in chunks), memoryview(encoded)[end:]]
