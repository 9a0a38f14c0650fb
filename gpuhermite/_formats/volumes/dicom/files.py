"""This module finds the DICOM files under a path and reads their headers, without pixels.

The rest of the DICOM reader gets at header elements through `entries`.
"""

import functools
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...._base.errors import needs_extra
from ..gzip_files import open_for_reading
from .classes import DIRECTORY, KNOWN

with needs_extra("medical"):
    import pydicom
    from pydicom.datadict import dictionary_VR, tag_for_keyword
    from pydicom.dataelem import RawDataElement
    from pydicom.tag import BaseTag

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFERRED_BYTES = 2048  # longer elements stay on disk until they are needed
_PREAMBLE = 128
_TEXT_TYPES = ("DS", "IS", "CS", "UI", "TM", "DA", "DT")


class Header(NamedTuple):
    """A DICOM file's path and its dataset, whose long elements may still be on disk."""

    path: Path
    dataset: pydicom.Dataset

    @property
    def storage_class(self) -> str:
        """The SOP class UID. It is empty for the oldest files, which have none."""
        stated = "".join(entries(self.dataset, "SOPClassUID"))
        return stated or str(self.dataset.file_meta.get("MediaStorageSOPClassUID", ""))

    @property
    def has_image(self) -> bool:
        """Whether it has pixels, which reports, directories and vendors' own objects lack."""
        dataset = self.dataset
        return _tag("Rows") in dataset and any(_tag(each) in dataset for each in PIXEL_KEYWORDS)


def find_headers(path: Path) -> Iterator[Header]:
    """Yield the headers of a folder's DICOM files, of those in a DICOMDIR, or of one file."""
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file() and not file.name.startswith("._") and (header := _read(file)):
            is_listing = file == path and header.storage_class == DIRECTORY
            yield from filter(None, map(_read, _listed_files(header))) if is_listing else [header]


def _listed_files(directory: Header) -> Iterator[Path]:
    """Yield the files that a DICOMDIR names. Some systems show a disc's names in lower case."""
    for record in directory.dataset.get("DirectoryRecordSequence") or []:
        if names := entries(record, "ReferencedFileID"):
            spellings = names, [name.lower() for name in names]
            paths = [directory.path.parent.joinpath(*each) for each in spellings]
            if not any(path.is_file() for path in paths):
                raise FileNotFoundError(f"{directory.path} lists {paths[0]}, which does not exist")
            yield next(path for path in paths if path.is_file())


def _read(path: Path) -> Header | None:
    """Return a file's header, or None if it is not DICOM. Raise ValueError if it is damaged."""
    try:
        with open_for_reading(path) as file:
            if not _is_dicom(file, path):
                return None
            on_disk = isinstance(getattr(file, "raw", None), io.FileIO)
            dataset = pydicom.dcmread(file, _DEFERRED_BYTES if on_disk else None, force=True)
    except PermissionError:
        raise
    except Exception as error:  # pydicom raises many types for damaged files
        raise ValueError(f"{path} is truncated or damaged: {error}") from error
    header = Header(path, dataset)
    kind = pydicom.uid.UID(header.storage_class)
    is_image_class = kind in KNOWN or (" Image Storage" in kind.name and not kind.is_private)
    is_dose = kind.name == "RT Dose Storage"  # which may hold only histograms
    if not header.has_image and (not kind or not len(dataset) or (is_image_class and not is_dose)):
        raise ValueError(f"{path} is truncated: it ends before its image")
    return header


def _is_dicom(file: BinaryIO, path: Path) -> bool:
    """Tell whether a file starts as DICOM does.

    Raise EOFError if it looks like a slice that was cut off before its signature.
    """
    head = file.read(_PREAMBLE + 4)
    file.seek(0)
    # Old archives leave the preamble out, and start with an element of the first groups.
    if head[_PREAMBLE:] == b"DICM" or (head[:2] in (b"\2\0", b"\x08\0") and head[3:4] == b"\0"):
        return True
    cut_short = 0 < len(head) < _PREAMBLE + 4 and not any(head[:_PREAMBLE])
    if (
        path.suffix.lower() in (".dcm", ".ima") or cut_short or (not head and not path.suffix)
    ) and not path.name.startswith("."):
        raise EOFError("it lacks the DICOM file header")
    return False


@functools.cache
def _tag(keyword: str) -> BaseTag:
    """Return the tag of a DICOM keyword."""
    return BaseTag(tag_for_keyword(keyword) or 0)


@functools.cache
def _type_of(keyword: str) -> str:
    """Return the value representation (VR) of a DICOM keyword, such as "DS"."""
    return dictionary_VR(_tag(keyword))


def entries(dataset: pydicom.Dataset, keyword: str) -> tuple[str, ...]:
    """Return an element's values as text, or an empty tuple if it is absent.

    Common types are decoded from the raw bytes, which is far faster than pydicom's own access.
    """
    element = dataset.get_item(_tag(keyword), keep_deferred=True)
    if element is None:
        return ()
    if isinstance(element, RawDataElement) and element.value is not None:
        if _type_of(keyword) in _TEXT_TYPES:
            text = element.value.decode("latin-1").strip(" \0")
            return tuple(text.split("\\")) if text else ()
        if _type_of(keyword) == "US" and len(element.value) == 2:
            return (
                str(int.from_bytes(element.value, "little" if element.is_little_endian else "big")),
            )
    converted = dataset[_tag(keyword)]
    return tuple(
        map(str, converted.value if converted.VM > 1 else [converted.value] * converted.VM)
    )
