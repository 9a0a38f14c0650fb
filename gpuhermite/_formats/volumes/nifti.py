"""This module reads and writes NIfTI-1 and NIfTI-2, and also reads Analyze.

It writes the samples itself, so that a long series need never be in memory as a whole.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning.
"""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np

from ..._base.arrays import dtype_of
from ..._base.errors import warn
from ..content import Content, Detail
from ..interface import Reading, Writing
from ..losses import Unwritten
from .gzip_files import check_length, is_gzip, write_parts
from .headers import describe_other_format
from .images import Image, content_of, in_niftis_frame, load, storage_of
from .series import Volumes


def read(path: Path, reading: Reading) -> Content:
    """Return the file's content. Its volumes are read only as they are needed."""
    image = load(path)
    is_analyze = isinstance(image, nibabel.AnalyzeImage) and not isinstance(
        image, nibabel.Nifti1Pair
    )
    if is_analyze and not path.with_name(path.name.partition(".")[0] + ".mat").exists():
        warn(
            f"{path} is in the Analyze format, which does not say left from right: it is read as "
            "LAS"
        )
    return content_of(image, str(path), reading)


def check_writable(target: Path, content: Content) -> None:
    """Accept any volume."""


def write(draft: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the header and then one volume after another, and return what is left out.

    `draft` is the temporary file that later takes the target's place.
    """
    content, header = in_niftis_frame(content), _in_one_file(storage_of(content).image).header
    header.set_data_dtype(dtype_of(content.array))
    header.set_slope_inter(1, 0)
    header["vox_offset"] = 0  # writing then finds the least that the extensions allow

    def parts() -> Iterator[bytes | memoryview]:
        """Yield the header, padded to where the samples start, and then each volume's bytes."""
        start = io.BytesIO()
        header.write_to(start)
        yield start.getvalue().ljust(header.get_data_offset(), b"\0")
        for volume in Volumes.of(content.array):
            stored = np.ascontiguousarray(volume, header.get_data_dtype())
            yield stored.reshape(-1).view(np.uint8).data

    write_parts(draft, parts(), writing.keywords["workers"])
    kept = Detail.DESCRIPTION, Detail.EXTENSIONS, Detail.INTENT, Detail.VALUE_UNIT
    return Unwritten(content).mark_stored(
        Unwritten.TIME_STEP, Unwritten.OFFSET, Unwritten.DIRECTIONS, *kept
    )


def verify(draft: Path) -> None:
    """Raise if the file is shorter than its header says."""
    stored = load(draft).dataobj
    length = stored.offset + math.prod(map(int, stored.shape)) * stored.dtype.itemsize
    check_length(draft, length, is_gzip(draft))


def _in_one_file(image: Image) -> Image:
    """Return an image as NIfTI with the header and the samples together."""
    if not isinstance(image, nibabel.Nifti1Pair):
        converted = nibabel.Nifti1Image(image.dataobj, image.affine)
        describe_other_format(converted, image)
        return converted
    is_wide = isinstance(image.header, nibabel.Nifti2Header)
    kind: type[Image] = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image
    converted = kind(image.dataobj, image.affine, image.header)
    converted.header["magic"] = converted.header.single_magic
    return converted
