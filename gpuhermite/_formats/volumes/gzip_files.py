"""This module reads, writes and verifies gzip files, for NIfTI, MGZ, NRRD and DICOM.

It uses ISA-L, Intel's compression library, where that is installed, since it is several times as
fast as zlib.
"""

import gzip
import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from ..._base.cpus import usable_cpus

_LEVEL = 2  # of ISA-L's 0 to 3: the last is slower, and no smaller on scans
# A gzip file is a series of members, each of which ends with its uncompressed length. These are the
# sizes of that field, and of a whole member that holds no data.
_LENGTH_BYTES, _EMPTY_MEMBER_BYTES = 4, 20
_SIGNATURE = b"\x1f\x8b"


def is_gzip(path: Path) -> bool:
    """Tell whether a file starts as gzip does."""
    with path.open("rb") as file:
        return file.read(2) == _SIGNATURE


def open_for_reading(path: Path) -> BinaryIO:
    """Open a file's content, whether or not it is compressed."""
    if not is_gzip(path):
        return path.open("rb")
    with suppress(ImportError):
        from isal import igzip

        return cast(BinaryIO, igzip.IGzipFile(path, "rb"))
    return cast(BinaryIO, gzip.open(path, "rb"))


class _DeferredErrorFile(io.FileIO):
    """A file that keeps a write error in `error`, for its owner to raise.

    If it were raised at once, ISA-L's writing thread would die of it, and leave us waiting.
    """

    error: OSError | None = None

    def write(self, data: bytes | memoryview) -> int:  # type: ignore[override]
        """Write all of the data unless an error has occurred, and return their length anyway."""
        rest = memoryview(data)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)


def write_parts(
    path: Path, parts: Iterable[bytes | memoryview], workers: int | None, plain_header: bytes = b""
) -> None:
    """Write `plain_header` uncompressed, and then the parts.

    The parts are compressed if the name ends in .gz or there is such a header. `workers` is the
    number of threads for that, or None for all usable CPUs.
    """
    with _DeferredErrorFile(path, "wb") as file:
        file.write(plain_header)
        is_compressed = path.suffix.lower() == ".gz" or plain_header
        with _compressed(file, workers) if is_compressed else file as stream:
            for part in parts:
                stream.write(part)
                if file.error:
                    break
    if file.error:
        raise file.error


def _compressed(file: _DeferredErrorFile, workers: int | None) -> BinaryIO:
    """Return a stream that compresses into the file, on several threads if ISA-L is there."""
    with suppress(ImportError):
        from isal import igzip_threaded

        threads = workers or usable_cpus()
        return cast(BinaryIO, igzip_threaded.open(file, "wb", _LEVEL, threads=threads))
    return cast(BinaryIO, gzip.open(file, "wb", compresslevel=1))


def check_length(path: Path, expected: int, is_compressed: bool) -> None:
    """Raise EOFError if a file's length shows that it was cut short.

    A plain file must have at least `expected` bytes. In a compressed one, the uncompressed length
    that the last member declares must equal `expected` exactly, modulo 2**32.
    """
    size = path.stat().st_size
    if not is_compressed:
        if size < expected:
            raise EOFError(f"it has {size} of its {expected} bytes")
        return
    with path.open("rb") as file:
        file.seek(max(size - _EMPTY_MEMBER_BYTES - _LENGTH_BYTES, 0))
        ending = file.read()
    if ending.endswith(bytes(8)) and ending[-_EMPTY_MEMBER_BYTES:].startswith(_SIGNATURE):
        ending = ending[:-_EMPTY_MEMBER_BYTES]  # some versions of ISA-L add an empty member
    if int.from_bytes(ending[-_LENGTH_BYTES:], "little") != expected % 2**32:
        raise EOFError("its compressed data end too early")
