"""This module builds the header of a resampled volume, for `gpuhermite.medical`.

It keeps every field of the input's header that still holds on the new grid, and clears the rest.

A `Content` is an opened image: its samples, axes and metadata. NIfTI has two affines, the qform and
the sform, each with a code that names its space.
"""

from dataclasses import replace

import nibabel
import numpy as np

from ..._base.errors import warn
from ..._math.grid import Grid, is_sheared
from ..content import Content
from .images import (
    ALIGNED,
    LONGEST_NIFTI1_AXIS,
    SCANNER,
    Image,
    blank,
    details_of,
    itk_affine,
    millimetres_per_unit,
    nifti_header,
    storage_of,
)
from .intents import FSL_FIELD
from .series import Volumes

_SLICE_TIMING = ("slice_start", "slice_end", "slice_code", "slice_duration")
_COMMENT = 6  # the one kind of NIfTI extension that cannot describe the grid


def on_new_grid(
    source: Content, volumes: Volumes, grid: Grid, space: Content, moved: bool
) -> Content:
    """Return the content with new samples, and a header for their grid.

    `space` is the image in whose world the grid lies. `moved` says that a transform was applied.
    """
    storage, shape = storage_of(source), volumes.shape
    while len(shape) > len(storage.image.shape) and shape[-1] == 1:
        shape = shape[:-1]
    data = blank(shape, volumes.dtype)
    if isinstance(storage.image, nibabel.MGHImage) and fits_mgh(data.dtype):
        image = _mgh_image(data, grid, storage.image)
    else:
        image = _nifti_image(data, grid, source, space, moved)
    result = replace(
        source,
        array=volumes.as_array(),
        storage=storage._replace(image=image),
        world=grid,
        depths=None,
    )
    return result.with_details(details_of(image))


def fits_mgh(dtype: np.dtype) -> bool:
    """Tell whether MGH has this type."""
    return dtype.name in ("uint8", "int16", "int32", "float32")


def _mgh_image(data: np.ndarray, grid: Grid, old: Image) -> Image:
    """Return an MGH image on the grid, with the other fields of the old header."""
    header = old.header.copy()
    header.set_data_dtype(data.dtype)
    image = type(old)(data, grid.affine, header)
    image.header["fov"] = (grid.spacing * grid.shape).max()
    return image


def _nifti_image(
    data: np.ndarray, grid: Grid, source: Content, space: Content, moved: bool
) -> Image:
    """Return a NIfTI image on the grid, with what still holds of the source's header.

    `space` and `moved` are as in `on_new_grid`.
    """
    old, header = storage_of(source).image, nifti_header(source)
    to_units = np.diag([1 / millimetres_per_unit(old)] * 3 + [1])
    kind = nibabel.Nifti1Image if header is None else type(old)
    if max(data.shape) > LONGEST_NIFTI1_AXIS and not issubclass(kind, nibabel.Nifti2Pair):
        kind = nibabel.Nifti2Image
    if header is not None:
        header = header.copy()
        header.set_data_dtype(data.dtype)
    image = kind(data, to_units @ grid.affine, header, dtype=data.dtype)
    if header is None:
        describe_other_format(image, old)
    if moved or grid.shape != source.grid.shape or not grid.is_placed_as(source.grid.affine):
        is_rotated = not np.allclose(grid.directions, source.grid.directions, atol=1e-4)
        _forget_old_grid(image.header, source, rotated=moved or is_rotated)
    (qform, qcode), (sform, scode) = _forms(grid, space)
    image.set_qform(to_units @ qform, qcode, update_affine=False)
    image.set_sform(to_units @ sform, scode, update_affine=False)
    image.affine[:] = image.header.get_best_affine()
    if is_sheared(grid.affine):
        warn(
            "the result's grid is sheared, as a tilted gantry leaves it, and ITK, ANTs and 3D "
            "Slicer cannot place it: `orient='RAS'` gives a rectangular one"
        )
    return image


def describe_other_format(nifti: Image, other: Image) -> None:
    """Give a NIfTI image the units and the time step of `other`, an image of another format."""
    is_mgh = isinstance(other, nibabel.MGHImage)
    nifti.header.set_xyzt_units("mm", "msec" if is_mgh else None)
    if is_mgh:
        nifti.header["pixdim"][4] = other.header["tr"]
    elif len(other.shape) > 3:
        nifti.header["pixdim"][4] = other.header.get_zooms()[3]


def _forget_old_grid(header: nibabel.Nifti1Header, source: Content, rotated: bool) -> None:
    """Clear the slice timing, extensions and other fields that describe the old grid.

    `rotated` says that the axes may point in new directions, which makes `dim_info` wrong too.
    """
    for field in (*_SLICE_TIMING, *(("glmin", "glmax") if "glmin" in header else ())):
        header[field] = 0
    if stale := [each for each in header.extensions if each.get_code() != _COMMENT]:
        names = {
            str(nibabel.nifti1.extension_codes.label.get(each.get_code(), "unknown"))
            for each in stale
        }
        warn(
            f"the header extensions of {source.name} ({', '.join(sorted(names))}) are left out: "
            "they may describe the old grid"
        )
        header.extensions[:] = [each for each in header.extensions if each.get_code() == _COMMENT]
    if rotated:
        header["dim_info"] = 0  # the axes of frequency, phase and slices
    if header["intent_code"] == FSL_FIELD:
        warn(f"{source.name} is a field of FSL's, whose numbers hold only on its own grid")


def _forms(grid: Grid, space: Content) -> tuple[tuple[np.ndarray, int], tuple[np.ndarray, int]]:
    """Return ((qform, code), (sform, code)), with the affines in mm.

    They are chosen so that nibabel and ITK each show the result aligned with the image `space`.
    """
    affine, header = grid.affine, nifti_header(space)
    if header is None:
        return (affine, 0), (affine, ALIGNED)
    qcode, scode = int(header["qform_code"]), int(header["sform_code"])
    to_old = np.linalg.solve(space.grid.affine, affine)
    unit = np.diag([millimetres_per_unit(storage_of(space).image)] * 3 + [1])
    as_in_header = space.grid.is_placed_as(unit @ header.get_best_affine())
    if as_in_header and qcode and scode:
        # The two forms may lead to different spaces, and stay as far apart as they were.
        return (unit @ header.get_qform() @ to_old, qcode), (affine, scode)
    if as_in_header and not qcode and not scode:
        if grid.shape == space.grid.shape and grid.is_placed_as(space.grid.affine):
            return (affine, 0), (affine, 0)
        # nibabel and ITK each make up a place for such a file. Of these two, each takes its own.
        itk = itk_affine(space)
        return ((affine if itk is None else itk @ to_old), SCANNER), (affine, ALIGNED)
    if not scode and (not qcode or is_sheared(affine)):
        return (affine, 0), (affine, qcode or ALIGNED)  # a qform cannot hold shear
    return (affine, qcode), (affine, scode)
