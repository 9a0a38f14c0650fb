"""From SimpleITK's images to contents and back."""

import re
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..._base.arrays import is_instance_of
from ..._base.errors import needs_extra, warn
from ..._math.grid import check_affine
from ..content import Axis, Content, Detail, Meaning
from ..interface import Reading
from .images import LPS_TO_RAS, VolumeStorage, content_of, in_scanner_space, samples_of

ItkObject: TypeAlias = Any  # SimpleITK has no annotations

# Readers make these of the header, and writers make them anew.
_HEADER_KEYS = re.compile(
    r"ITK_|NRRD_|(pix)?dim|q(form|uatern|offset|to|fac)|s(form|row|cl|lice|to)_|intent_|cal_|"
    r"(bitpix|datatype|vox_offset|xyzt_units|toffset|nifti_type|aux_file|descrip)$"
)
# These describe the old grid: 3D Slicer's bounds of segments, and DICOM's places of slices.
_STALE_KEYS = re.compile(
    r".*Extent(Offset)?$|Segmentation_ConversionParameters|0020\||0028\||0018\|00(50|88)"
)
_GRADIENT_KEYS = re.compile("DWMRI_")


def sitk() -> ModuleType:
    """Import SimpleITK."""
    with needs_extra("medical"):
        import SimpleITK

    return SimpleITK


def is_itk_image(value: object) -> bool:
    """Tell whether this is one of SimpleITK's images."""
    return is_instance_of(value, "SimpleITK", "Image")


def cause_of(error: Exception) -> str:
    """Return the part of ITK's message that is not about its own source code."""
    return str(error).strip().splitlines()[-1].rpartition("): ")[2]


def affine_of(origin: object, spacing: object, direction: object) -> np.ndarray:
    """Return the affine into RAS of a grid of two or more axes, as ITK describes it."""
    sizes = np.asarray(spacing, float)
    count, affine = min(len(sizes), 3), np.eye(4)
    affine[:count, :count] = (np.asarray(direction).reshape(len(sizes), -1) * sizes)[:count, :count]
    affine[:count, 3] = np.asarray(origin)[:count]
    return LPS_TO_RAS @ affine


def content_of_itk(image: ItkObject, name: str) -> Content:
    """Return what an image holds. A pixel's components go on the fifth axis, as in NIfTI."""
    ndim, data = image.GetDimension(), sitk().GetArrayFromImage(image)
    is_vector = data.ndim > ndim
    if is_vector:
        data = np.expand_dims(np.moveaxis(data, -1, 0), tuple(range(1, 5 - ndim)))
    affine = check_affine(
        affine_of(image.GetOrigin(), image.GetSpacing(), image.GetDirection()), name
    )
    directions = np.reshape(image.GetDirection(), (ndim, ndim))
    if directions[3:, :3].any() or directions[:3, 3:].any():
        raise ValueError(f"{name} has an axis of space after its third axis: put that axis first")
    converted = in_scanner_space(data.T, affine)
    if ndim > 3:
        converted.header["pixdim"][4], converted.header["toffset"] = (
            image.GetSpacing()[3],
            image.GetOrigin()[3],
        )
    if is_vector:
        converted.header.set_intent("vector")
    keys = {
        key: image.GetMetaData(key)
        for key in image.GetMetaDataKeys()
        if not _HEADER_KEYS.match(key)
    }
    content = content_of(converted, name, Reading())
    return replace(
        content,
        storage=VolumeStorage(converted, from_itk=True),
        marked_as=Meaning.LABELS if "Segment0_ID" in keys else content.marked_as,
    ).with_details({Detail.ITK_KEYS: keys or None, Detail.INTENT: None})


def as_itk_image(volume: Content) -> ItkObject:
    """Return a volume as an image in memory."""
    data = samples_of(volume)
    is_vector = bool(data.dtype.names) or data.ndim == 5
    data = structured_to_unstructured(data) if data.dtype.names else data
    if data.ndim > 5:
        raise ValueError(
            f"ITK's images cannot hold the {data.ndim} axes of {volume.name}: write NIfTI"
        )
    spatial, affine = data.shape[: data.ndim - is_vector], LPS_TO_RAS @ volume.grid.affine
    is_flat = spatial[2:] in ((), (1, 1)) and not affine[2, [0, 1, 3]].any()
    ndim = 2 if is_flat else 4 if spatial[3:] > (1,) else 3
    pixels = data.reshape((*(*spatial, 1)[:ndim], -1)).transpose(*range(ndim)[::-1], ndim)
    pixels = np.ascontiguousarray(
        pixels if is_vector else pixels[..., 0], data.dtype.newbyteorder("=")
    )
    image = sitk().GetImageFromArray(pixels, isVector=is_vector)
    directions = np.eye(4)
    directions[:3, :3] = affine[:3, :3] / volume.grid.spacing
    time = volume.axes[3] if ndim > 3 else Axis()
    image.SetSpacing([*volume.grid.spacing.tolist(), time.step or 1][:ndim])
    image.SetOrigin([*affine[:3, 3].tolist(), time.offset or 0][:ndim])
    image.SetDirection(directions[:ndim, :ndim].ravel().tolist())
    for key, value in _still_true(volume.details.get(Detail.ITK_KEYS, {}), volume.name).items():
        image.SetMetaData(key, value)
    return image


def _still_true(keys: Mapping[str, str], name: str) -> dict[str, str]:
    """Return the keys that do not depend on the grid."""
    if any(map(_GRADIENT_KEYS.match, keys)):
        warn(
            f"the diffusion gradients of {name} are left out: they depend on its axes and its place"
        )
    return {
        key: value
        for key, value in keys.items()
        if not (_STALE_KEYS.match(key) or _GRADIENT_KEYS.match(key))
    }
