"""This module reads and writes MetaImage files through SimpleITK.

The NRRD reader and the reader of displacement fields also use its `read_image`.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning. A *draft* is the temporary file that becomes the
output once it has been verified.
"""

import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..content import Content
from ..interface import Reading, Writing
from ..losses import Unwritten
from .gzip_files import check_length
from .itk_images import ItkObject, as_itk_image, cause_of, content_of_itk, sitk, stored_by_itk

_LONGEST_HEADER = 1 << 24
_META_HEADER_ENDING = b"ElementDataFile = LOCAL\n"


@contextmanager
def _capturing_stderr(printed: list[str]) -> Iterator[None]:
    """Append the lines that ITK prints within the block to `printed`, and hide them.

    MetaImage prints its errors, and goes on after some of them.
    """
    sys.stderr.flush()
    with tempfile.TemporaryFile() as kept:
        original = os.dup(2)
        os.dup2(kept.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            kept.seek(0)
            printed += kept.read().decode(errors="replace").splitlines()


def _reader_of(path: Path) -> ItkObject:
    """Return SimpleITK's reader for a NRRD or a MetaImage file."""
    _check_name(path)
    reader = sitk().ImageFileReader()
    reader.SetImageIO("NrrdImageIO" if _is_nrrd(path) else "MetaImageIO")
    reader.SetFileName(str(path))
    return reader


def _check_name(path: Path) -> None:
    """Raise ValueError for a path that is not UTF-8, on which SimpleITK would crash."""
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise ValueError(f"{path!r} is not UTF-8, which ITK needs: rename it") from None


@contextmanager
def _plainly_named(draft: Path) -> Iterator[Path]:
    """Give a draft a name that ITK takes, with a lower-case suffix, until the block ends."""
    plain = draft.with_name(f"volume{draft.suffix.lower()}")
    _check_name(plain)
    if draft.exists():
        draft.replace(plain)
    yield plain
    plain.replace(draft)


def _is_nrrd(path: Path) -> bool:
    """Tell whether a path has one of NRRD's suffixes."""
    return path.suffix.lower() in (".nrrd", ".nhdr")


def read_image(path: Path, name: Path | None = None) -> ItkObject:
    """Return a file as SimpleITK's image. Messages call the file `name`, if that is given."""
    printed: list[str] = []
    reader, path = _reader_of(path), name or path
    try:
        with _capturing_stderr(printed):
            image = reader.Execute()
    except RuntimeError as error:
        cause = printed[0] if printed else cause_of(error)
        raise ValueError(f"{path} is truncated or damaged: {cause}") from error
    for line in printed:
        if re.search("not read completely|failed|error", line, re.I):
            raise ValueError(f"{path} is truncated or damaged: {line}")
    return image


def read(path: Path, reading: Reading) -> Content:
    """Return the file's content, with all of its samples in memory."""
    return content_of_itk(read_image(path), str(path))


def check_writable(target: Path, content: Content) -> None:
    """Raise if SimpleITK is missing."""
    sitk()


def write(draft: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the volume uncompressed, as is usual for MetaImage, and return what is left out."""
    try:
        image = as_itk_image(content)
        with _plainly_named(draft) as plain, _capturing_stderr([]):
            sitk().WriteImage(image, plain)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"{writing.target} cannot hold this image: {cause_of(error)}") from error
    return stored_by_itk(Unwritten(content), content)


def verify(draft: Path) -> None:
    """Raise if the file is shorter than its header says."""
    with _plainly_named(draft) as plain, _capturing_stderr([]):
        reader = _reader_of(plain)
        reader.ReadImageInformation()
    is_vector = "vector" in sitk().GetPixelIDValueAsString(reader.GetPixelID())
    pixel = sitk().Image([1, 1], reader.GetPixelID(), reader.GetNumberOfComponents() * is_vector)
    length = math.prod(reader.GetSize()) * sitk().GetArrayViewFromImage(pixel).nbytes
    with draft.open("rb") as file:
        length += file.read(_LONGEST_HEADER).index(_META_HEADER_ENDING)
    check_length(draft, length + len(_META_HEADER_ENDING), is_compressed=False)
