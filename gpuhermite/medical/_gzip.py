"""Gzip by ISA-L, which is several times as fast as zlib, where that is installed."""

import gzip
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from .._backends.cpu import usable_cpus

_LEVEL = 2  # of ISA-L's 0 to 3: the last is slower, and no smaller on scans


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_for_reading(path: Path) -> BinaryIO:
    """A file's content, whether or not it is compressed."""
    if not is_gzip(path):
        return path.open("rb")
    with suppress(ImportError):
        from isal import igzip

        return cast(BinaryIO, igzip.IGzipFile(path, "rb"))
    return cast(BinaryIO, gzip.open(path, "rb"))


def open_for_writing(path: Path, workers: int | None) -> BinaryIO:
    if path.suffix.lower() not in (".gz", ".mgz"):
        return path.open("wb")
    with suppress(ImportError):
        from isal import igzip_threaded

        return cast(
            BinaryIO, igzip_threaded.open(path, "wb", _LEVEL, threads=workers or usable_cpus())
        )
    return cast(BinaryIO, gzip.open(path, "wb", compresslevel=1))
