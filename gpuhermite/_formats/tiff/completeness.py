"""This module checks that a TIFF holds all that it declares, on reading and after writing.

tifffile reads what it can of a truncated file, and only logs the problem.
"""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tifffile

from ..._base.errors import warn


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF. The first problem that tifffile logs becomes a warning if nothing is raised."""
    logged: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        """Save the text of a warning or an error, and return False so that nothing is logged."""
        if record.levelno >= logging.WARNING:
            # Drop the leading "<tifffile.TiffFile ...> ", and the end of a quoted exception.
            logged.append(record.getMessage().rpartition("> ")[2].removesuffix("')"))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(keep)
    if logged:
        warn(f"{path} is irregular: {logged[0]}")


def verify(path: Path) -> None:
    """Raise unless all images of the file are complete."""
    with opened(path) as file:
        check_complete(file, file.series)


def check_complete(file: tifffile.TiffFile, images: list[tifffile.TiffPageSeries]) -> None:
    """Raise EOFError unless the list of pages, and these images of the file, are complete."""
    if not images:
        raise EOFError("it has no image")
    _check_declared_planes(file)
    for image in images:
        _check_pixels(image)
    _check_last_page(file)


def _check_declared_planes(file: tifffile.TiffFile) -> None:
    """Raise EOFError if the file has fewer planes than its description declares.

    Where the two disagree, tifffile goes by the pages alone.
    """
    page = file.pages.first
    declared = 0
    if (imagej := file.imagej_metadata) and not file.is_ome:
        declared = imagej.get("images", 1) * page.imagelength * page.imagewidth
    elif file.shaped_metadata:
        declared = sum(math.prod(each.get("shape", ())) for each in file.shaped_metadata)
    held = sum(level.size for series in file.series for level in series.levels)
    if held < declared:
        raise EOFError(f"it holds {held // page.size} of its {declared // page.size} planes")


def _check_pixels(image: tifffile.TiffPageSeries) -> None:
    """Raise EOFError if a page of the image is missing, or its data run past the file's end."""
    if image.dataoffset is not None and image.parent is not None:
        if image.dataoffset + image.nbytes > image.parent.filehandle.size:
            raise EOFError("it ends before its last pixel")
        return
    pages = list(image.pages)
    if missing := sum(page is None for page in pages):
        raise EOFError(f"{missing} of its {len(pages)} planes are missing, or their files are")
    for page in filter(None, pages):
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if not 0 < max(ends, default=0) <= page.parent.filehandle.size:
            raise EOFError("it ends before its last pixel")


def _check_last_page(file: tifffile.TiffFile) -> None:
    """Raise EOFError if the last page is cut off, or points to one beyond the file's end.

    Each page ends with the offset of the next, which is 0 for the last.
    """
    place, layout = file.pages.next_page_offset, file.tiff
    if place is None:
        return
    file.filehandle.seek(place)
    encoded = file.filehandle.read(layout.offsetsize)
    if len(encoded) < layout.offsetsize:
        raise EOFError("it ends within its last page")
    # ImageJ needs only the first page of a stack, and its pixels have been found whole.
    is_needed = not (file.is_imagej and file.series[0].dataoffset is not None)
    # A page starts with its count of tags, which takes at least 2 bytes, and more must follow.
    if is_needed and struct.unpack(layout.offsetformat, encoded)[0] >= file.filehandle.size - 2:
        raise EOFError(f"it ends after {len(file.pages)} pages, and points to more")
