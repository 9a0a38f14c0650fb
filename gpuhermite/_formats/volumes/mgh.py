"""This module reads and writes FreeSurfer's MGH, and MGZ, which is the same compressed.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning.
"""

import math
from pathlib import Path

import nibabel
import numpy as np

from ..._base.arrays import dtype_of
from ..._base.errors import warn
from ..content import TIME, Content, Detail
from ..interface import Reading, Writing
from ..losses import Unwritten
from .gzip_files import check_length, is_gzip, open_for_reading
from .headers import fits_mgh
from .images import content_of, image_of, in_niftis_frame, load, samples_of, storage_of

_FOOTER_BYTES = 20  # TR, flip angle, TE, TI and field of view


def read(path: Path, reading: Reading) -> Content:
    """Return the file's content. Its volumes are read only as they are needed."""
    return content_of(load(path), str(path), reading)


def check_writable(target: Path, content: Content) -> None:
    """Raise ValueError for more than four axes, or for values that are not real numbers."""
    shape, dtype = storage_of(content).image.shape, dtype_of(content.array)
    if len(shape) > 4 or dtype.kind not in "fiu":
        raise ValueError(f"{target} cannot hold {dtype} of shape {shape}: write NIfTI")


def write(draft: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the volumes in one of the format's four types, and return what is left out.

    `draft` is the temporary path to write, and `writing.target` the final one, for messages.
    """
    unwritten, content = Unwritten(content), in_niftis_frame(content)
    if isinstance(storage_of(content).image, nibabel.MGHImage):
        image = image_of(content)
    else:
        image = nibabel.MGHImage(
            _narrowed(samples_of(content), writing.target), content.grid.affine
        )
        image.header["tr"] = _milliseconds_between_volumes(content)
    for key, value in unwritten.pop(Detail.SEQUENCE, {}).items():
        image.header[key] = value
    nibabel.save(image, draft)
    return unwritten.mark_stored(Unwritten.TIME_STEP) if image.header["tr"] else unwritten


def verify(draft: Path) -> None:
    """Raise if the file is shorter than its header says."""
    with open_for_reading(draft) as file:
        # The class's own reader would decompress all of the file, to reach the footer.
        header = nibabel.freesurfer.mghformat.MGHHeader(
            file.read(nibabel.freesurfer.mghformat.header_dtype.itemsize)
        )
    samples = math.prod(map(int, header.get_data_shape())) * header.get_data_bytespervox()
    check_length(draft, header.get_data_offset() + samples + _FOOTER_BYTES, is_gzip(draft))


def _narrowed(data: np.ndarray, target: Path) -> np.ndarray:
    """Return the data in a type that MGH has. Raise ValueError if integers would change."""
    if fits_mgh(data.dtype):
        return data
    if data.dtype.kind == "f":
        warn(f"{target} holds float32, to which the {data.dtype} values are rounded")
        return data.astype(np.float32)
    narrowed = data.astype(np.int32)
    if (narrowed != data).any():
        raise ValueError(f"{target} cannot hold these {data.dtype} values: write NIfTI")
    return narrowed


def _milliseconds_between_volumes(content: Content) -> float:
    """Return the time step in ms, or 0 if there is none. A step without a unit is seconds."""
    if TIME not in content.letters:
        return 0
    axis = content.axes[content.letters.index(TIME)]
    return axis._replace(unit=axis.unit or "s").step_in("ms") or 0
