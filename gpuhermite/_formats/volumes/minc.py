"""This module reads MINC 1 and 2 through nibabel. They are not written.

A `Content` is an opened image: its samples, axes and metadata.
"""

from pathlib import Path

import numpy as np

from ..content import TIME, Axis, Content
from ..interface import Reading
from ..limits import Refusal, reporting_damage
from .images import Image, content_of, in_scanner_space, load, set_time_axis

_UNSUPPORTED = {
    "Irregular spacing": "an axis that lists its times or positions (irregular spacing)",
    "vector_dimension": "a vector dimension in MINC 1",
}


def read(path: Path, reading: Reading) -> Content:
    """Return the file's content, with all of its samples in memory."""
    try:
        image = load(path)
    except ValueError as error:
        # nibabel tells of the whole files that it does not support only in its errors' texts.
        for sign, trait in _UNSUPPORTED.items():
            if sign in str(error.__cause__):
                raise Refusal(
                    f"{path} has {trait}, which is not read: convert it with MINC's own tools"
                ) from error
        raise
    return content_of(as_nifti(image, str(path)), str(path), reading)


def as_nifti(image: Image, name: str) -> Image:
    """Return a MINC image as NIfTI, with its axes of space moved before its time axis."""
    with reporting_damage(name):
        data, names = np.asarray(image.dataobj), image.dataobj.minc_file._dim_names
    spatial = [axis for axis, dimension in enumerate(names) if dimension.endswith("space")]
    if len(spatial) != 3:
        raise ValueError(f"{name} has the axes {', '.join(names)}, and needs three in space")
    nifti = in_scanner_space(np.moveaxis(data, spatial, (0, 1, 2)), image.affine)
    if "time" in names:
        time = image.dataobj.minc_file._dims[names.index("time")]
        step, start = (float(getattr(time, field, 0)) for field in ("step", "start"))
        set_time_axis(nifti, Axis(TIME, step, "s", start))
    return nifti
