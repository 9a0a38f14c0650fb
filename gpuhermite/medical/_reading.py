"""This module opens the arguments that stand for a volume, as a `Content`.

They may be paths, or images of nibabel, SimpleITK, TorchIO or MONAI.

A `Content` holds a volume's samples, grid and header, and a `Reading` holds the options for opening
it.
"""

import os
from pathlib import Path

import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage

from .._arguments.arrays import host_floats
from .._arguments.options import parse_shape
from .._formats.content import Content
from .._formats.interface import Reading
from .._formats.table import format_of_input
from .._formats.volumes import minc
from .._formats.volumes.directions import LPS
from .._formats.volumes.images import blank, content_of
from .._formats.volumes.itk_images import content_of_itk, is_itk_image
from .._formats.volumes.nrrd.reading import measurement_frame_of
from .._math.grid import as_affine
from ._tensor_images import tensor_image


def open_volume(source: object, name: str, reading: Reading | None = None) -> Content:
    """Return the content of a path or an image. `name` is the argument's, for messages."""
    reading = reading or Reading()
    if isinstance(source, str | os.PathLike):
        return format_of_input(Path(source), needs_place=True).read(Path(source), reading)
    reading.refuse_dicom_choices(name)
    if is_itk_image(source):
        return content_of_itk(source, name, LPS @ measurement_frame_of(source))
    if (held := tensor_image(source, name)) is not None:
        return content_of(held.as_nifti(reading.with_pixels), name, reading)
    if not isinstance(source, SpatialImage):
        raise TypeError(
            f"{name} must be a path, a nibabel image or a SimpleITK image, a TorchIO image or a "
            f"MONAI MetaTensor, not {type(source).__name__}"
        )
    is_minc = isinstance(source, nibabel.Minc1Image)
    return content_of(minc.as_nifti(source, name) if is_minc else source, name, reading)


def open_reference(like: object, series: str | int | None, name: str = "like") -> Content:
    """Return an image's content without its pixels. A pair (shape, affine) will do, too.

    `series` chooses among the series of a DICOM folder, and `name` is the argument's, for messages.
    """
    reading = Reading(with_pixels=False, series=series, series_argument="like_series")
    if not isinstance(like, tuple | list):
        return open_volume(like, name, reading)
    if len(like) != 2:
        raise ValueError(
            f"{name} must be an image, or a shape and an affine, but has {len(like)} entries"
        )
    shape = parse_shape(like[0], f"the shape of {name}")
    affine = host_floats(like[1], f"the affine of {name}")
    if len(shape) < 2 or 0 in shape or affine.shape != (4, 4):
        raise ValueError(
            f"{name} must be a shape of three positive numbers and a 4 x 4 affine, not {shape} and "
            f"{affine.shape}"
        )
    image = SpatialImage(blank((*shape, 1)[:3], np.dtype(np.uint8)), as_affine(affine, name))
    return content_of(image, name, reading)
