"""This module converts nibabel's images to and from a `Content`.

Every medical volume keeps a nibabel image as its header. Formats that nibabel does not read get a
NIfTI header made for them, so that `gpuhermite.medical` has only one kind to deal with.

A `Content` is an opened image: its samples, axes and metadata. RAS has its axes toward the
patient's right, anterior and superior, and LPS negates the first two.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage

from ..._base.arrays import Shape
from ..._math.grid import Grid, check_affine, is_sheared
from ..content import CHANNEL, TIME, Axis, Content, Detail, Details
from ..interface import Reading
from ..limits import Refusal, reporting_damage
from ..units import converted_length
from . import intents
from .directions import in_frame
from .series import Volumes, stored_volumes, with_three_axes

# One of nibabel's images. Their classes share far more than their common base declares.
Image: TypeAlias = Any

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
LONGEST_NIFTI1_AXIS = 2**15 - 1
SCANNER, ALIGNED = 1, 2  # NIfTI's codes for a scanner's space, and for one that has no other name
MGH_SEQUENCE = ("flip_angle", "te", "ti")

# NIfTI keeps both units in one byte. As in ITK, a code that it does not define counts as none.
_SPACE_BITS, _MILLIMETRE_CODE, _MILLIMETRES = 0x07, 2, {1: 1000.0, 3: 0.001}
_TIME_BITS, _TIME_UNITS = 0x38, {8: "s", 16: "ms", 24: "µs", 32: "Hz", 40: "ppm", 48: "rad/s"}
# NIfTI has no field for the unit of the values, so it goes into the description.
_VALUE_UNIT = re.compile(r"(?:^|;)units=([^;]+)")


class NrrdLayout(NamedTuple):
    """The fields of an NRRD input that NIfTI lacks, so that an NRRD output can repeat them."""

    space: str | None = None
    unit: str | None = None  # of that space, as a symbol of units.py
    measurement_frame: np.ndarray | None = None  # from components to that space
    kind: str | None = None  # of the axis of components


class VolumeStorage(NamedTuple):
    """The header of a volume, held as a nibabel image whose own samples are not used."""

    image: Image
    from_itk: bool = False  # the NIfTI header was made for an image that ITK read
    nrrd: NrrdLayout | None = None


def load(path: Path) -> Image:
    """Open a file with nibabel, and leave its samples on the disk."""
    with reporting_damage(path):
        image = nibabel.load(path, mmap=False)
        if not isinstance(image, SpatialImage):
            raise Refusal(f"{path} holds no volume")
    return image


def content_of(
    image: Image, name: str, reading: Reading, depths: np.ndarray | None = None
) -> Content:
    """Return a nibabel image as a `Content`, which messages call `name`.

    For unevenly spaced slices, `depths` gives each one's index on the affine's third axis. The
    samples are zeros unless `reading.with_pixels` is set.
    """
    if 0 in image.shape:
        raise ValueError(f"{name} has no voxels")
    affine = np.array(
        image.header.get_best_affine() if image.affine is None else image.affine, float
    )
    affine[:3] *= millimetres_per_unit(image)
    shape = with_three_axes(image.shape)
    slices = shape[2] if depths is None else round(depths[-1]) + 1
    if reading.with_pixels:
        volumes = stored_volumes(image.dataobj, name, reading.exact)
    else:
        volumes = Volumes.of(blank(shape, image.dataobj.dtype))
    series_axes = (_time_axis(image), *[Axis(CHANNEL)] * (len(shape) - 4)) if shape[3:] else ()
    grid = Grid((*shape[:2], slices), check_affine(affine, name))
    is_nifti = isinstance(image, nibabel.Nifti1Pair)
    return Content(
        volumes.as_array(),
        (*map(Axis, "XYZ"), *series_axes),
        storage=VolumeStorage(image),
        marked_as=intents.meaning_of(image.header) if is_nifti else None,
        world=grid,
        depths=depths,
        frame=intents.frame_of(image.header, grid) if is_nifti else None,
        name=name,
    ).with_details(details_of(image))


def blank(shape: Shape, dtype: np.dtype) -> np.ndarray:
    """Return zeros that take no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def storable_type(dtype: np.dtype) -> np.dtype:
    """Return the type itself, or a wider one for those that no medical format has."""
    return np.dtype({"bool": "uint8", "float16": "float32"}.get(dtype.name, dtype))


def _time_axis(image: Image) -> Axis:
    """Return the fourth axis, with the step, unit and start that the header gives."""
    header = image.header
    if image.shape[3] == 1:
        return Axis(TIME)
    step = float(header.get_zooms()[3]) or None
    if isinstance(image, nibabel.Nifti1Pair):
        unit = _TIME_UNITS.get(int(header["xyzt_units"]) & _TIME_BITS)
        return Axis(TIME, step, unit, float(header["toffset"]))
    return Axis(TIME, step, "ms" if isinstance(image, nibabel.MGHImage) else None)


def set_time_axis(image: Image, axis: Axis) -> None:
    """Give a NIfTI image, which is in millimetres, the step, unit and start of its fourth axis."""
    codes = {unit: code for code, unit in _TIME_UNITS.items()}
    unit = axis.unit if axis.unit in codes else "s"
    scale = converted_length(1, axis.unit, unit)
    image.header["xyzt_units"] = _MILLIMETRE_CODE | (codes[unit] if scale and axis.step else 0)
    image.header["pixdim"][4] = (axis.step or 0) * (scale or 1)
    image.header["toffset"] = (axis.offset or 0) * (scale or 1)


def set_value_unit(image: Image, unit: str | None) -> None:
    """Name the unit of the values in the description of a new NIfTI image."""
    if unit:
        image.header["descrip"] = f"units={unit}".encode()


def details_of(image: Image) -> Details:
    """Return what a header holds beside the grid. An entry of None is one that it lacks."""
    header = image.header
    if isinstance(image, nibabel.MGHImage):
        sequence = {key: float(header[key]) for key in MGH_SEQUENCE if header[key]}
        return {Detail.SEQUENCE: sequence or None}
    if not isinstance(image, nibabel.Nifti1Pair):
        return {}
    description = header["descrip"].item().decode(errors="replace")
    unit = _VALUE_UNIT.search(description)
    return {
        Detail.DESCRIPTION: _VALUE_UNIT.sub("", description) or None,
        Detail.VALUE_UNIT: unit and unit[1],
        Detail.EXTENSIONS: list(header.extensions) or None,
        Detail.INTENT: int(header["intent_code"]) or None,
    }


def storage_of(content: Content) -> VolumeStorage:
    """Return a volume's `VolumeStorage`, whose nibabel `image` holds its header."""
    assert isinstance(content.storage, VolumeStorage)
    return content.storage


def nifti_header(content: Content) -> nibabel.Nifti1Header | None:
    """Return a volume's header if it is NIfTI's, and otherwise None."""
    image = storage_of(content).image
    return image.header if isinstance(image, nibabel.Nifti1Pair) else None


def samples_of(content: Content) -> np.ndarray:
    """Return all of a volume's samples in memory, with as many axes as its header has."""
    return np.asarray(content.array).reshape(storage_of(content).image.shape)


def image_of(content: Content) -> Image:
    """Return a volume as a nibabel image, with all of its samples in memory."""
    content, image = in_niftis_frame(content), storage_of(content).image
    result = type(image)(samples_of(content), image.affine, image.header)
    result.set_data_dtype(result.dataobj.dtype)
    return result


def in_niftis_frame(content: Content) -> Content:
    """Return any vectors or tensors in the frame in which their NIfTI header would be read.

    A frame is the set of axes that the components refer to. Any other content is returned as it is.
    """
    header = nifti_header(content)
    frame = None if header is None else intents.frame_of(header, content.grid)
    return content if frame is None else in_frame(content, frame)


def millimetres_per_unit(image: Image) -> float:
    """Return the size in millimetres of the unit in which an image's affine is given."""
    if not isinstance(image, nibabel.Nifti1Pair):
        return 1.0
    return _MILLIMETRES.get(int(image.header["xyzt_units"]) & _SPACE_BITS, 1.0)


def in_scanner_space(data: np.ndarray, affine: np.ndarray) -> Image:
    """Return a NIfTI image for data of another format, whose affine leads to RAS millimetres."""
    kind: type[Image] = (
        nibabel.Nifti2Image if max(data.shape) > LONGEST_NIFTI1_AXIS else nibabel.Nifti1Image
    )
    image = kind(data, affine, dtype=data.dtype)
    image.header.set_xyzt_units("mm")
    image.set_sform(affine, SCANNER, update_affine=False)
    if not is_sheared(affine):  # a qform cannot hold shear
        image.set_qform(affine, SCANNER, update_affine=False)
    return image


def itk_affine(content: Content) -> np.ndarray | None:
    """Return the affine into RAS that ITK, ANTs and 3D Slicer use, or None if they refuse.

    NIfTI has two affines, the sform and the qform, and ITK may choose another than nibabel does. It
    refuses a sheared sform if there is no qform.
    """
    storage, header, own = storage_of(content), nifti_header(content), content.grid.affine
    if storage.nrrd is not None:  # ITK takes its unit for millimetres
        return np.diag([converted_length(1, "mm", storage.nrrd.unit) or 1] * 3 + [1]) @ own
    if header is None or storage.from_itk:
        return own
    header, unit = header.copy(), millimetres_per_unit(storage.image)
    if not np.allclose(header.get_best_affine()[:3] * unit, own[:3], atol=1e-4):
        return own  # saving this image would rewrite both forms
    qcode, scode, sform = int(header["qform_code"]), int(header["sform_code"]), header.get_sform()
    if scode and (scode == SCANNER or not qcode) and not is_sheared(sform):
        affine = sform
    elif qcode:
        affine = header.get_qform()
    elif scode:
        return None
    else:
        affine = LPS_TO_RAS.copy()
    sizes = np.abs(header["pixdim"][1:4])
    affine[:3, :3] *= np.where(sizes > 0, sizes, 1) / np.linalg.norm(affine[:3, :3], axis=0)
    return np.diag([unit, unit, unit, 1]) @ affine
