"""SimpleITK's images, and the formats that it reads and writes for us: NRRD and MetaImage."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .._base.arrays import is_instance_of
from .._base.errors import needs_extra, warn
from ._space import LPS_TO_RAS, Grid, check_affine
from ._volume import Volume, in_scanner_space

ItkObject: TypeAlias = Any  # SimpleITK has no annotations

SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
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
    with needs_extra("medical"):
        import SimpleITK

    return SimpleITK


def is_itk_image(value: object) -> bool:
    return is_instance_of(value, "SimpleITK", "Image")


def cause_of(error: RuntimeError) -> str:
    return str(error).strip().splitlines()[-1].rpartition("): ")[2]


@contextmanager
def _kept_from_the_terminal(said: list[str]) -> Iterator[None]:
    """MetaImage's reader prints its errors, and then goes on after some of them."""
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
            said += kept.read().decode(errors="replace").splitlines()


def read(path: Path) -> ItkObject:
    said: list[str] = []
    is_meta = path.suffix.lower() in (".mha", ".mhd")
    try:
        with _kept_from_the_terminal(said):
            image = sitk().ReadImage(path, imageIO="MetaImageIO" if is_meta else "NrrdImageIO")
    except RuntimeError as error:
        raise ValueError(
            f"{path} is truncated or damaged: {said[0] if said else cause_of(error)}"
        ) from error
    if failures := [
        line for line in said if re.search("not read completely|failed|error", line, re.I)
    ]:
        raise ValueError(f"{path} is truncated or damaged: {failures[0]}")
    return image


def affine_of(origin: object, spacing: object, direction: object) -> np.ndarray:
    """From ITK's description of a grid of two or more axes."""
    sizes = np.asarray(spacing, float)
    count, affine = min(len(sizes), 3), np.eye(4)
    affine[:count, :count] = (np.asarray(direction).reshape(len(sizes), -1) * sizes)[:count, :count]
    affine[:count, 3] = np.asarray(origin)[:count]
    return LPS_TO_RAS @ affine


def as_volume(image: ItkObject, name: str) -> Volume:
    """A pixel's components go on the fifth axis, as in NIfTI."""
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
    return Volume(converted, Grid((*data.T.shape, 1)[:3], affine), name, itk_keys=keys)


def as_itk_image(volume: Volume) -> ItkObject:
    data, header = np.asarray(volume.image.dataobj), volume.image.header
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
    time_step, start = (
        (float(header.get_zooms()[3]) or 1, float(header.get("toffset", 0))) if ndim > 3 else (1, 0)
    )
    image.SetSpacing([*volume.grid.spacing.tolist(), time_step][:ndim])
    image.SetOrigin([*affine[:3, 3].tolist(), start][:ndim])
    image.SetDirection(directions[:ndim, :ndim].ravel().tolist())
    for key, value in _still_true(volume.itk_keys or {}, volume.name).items():
        image.SetMetaData(key, value)
    return image


def _still_true(keys: Mapping[str, str], name: str) -> dict[str, str]:
    if any(map(_GRADIENT_KEYS.match, keys)):
        warn(
            f"the diffusion gradients of {name} are left out: they depend on its axes and its place"
        )
    return {
        key: value
        for key, value in keys.items()
        if not (_STALE_KEYS.match(key) or _GRADIENT_KEYS.match(key))
    }
