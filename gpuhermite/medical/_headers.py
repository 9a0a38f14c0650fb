"""The image that holds a result, with every field of the source's header still true of it."""

from pathlib import Path

import nibabel
import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from .._base.errors import warn
from ._space import Grid, is_sheared
from ._volume import ALIGNED, LONGEST_NIFTI1_AXIS, SCANNER, Image, Volume, millimetres_per_unit

_SLICE_TIMING = ("slice_start", "slice_end", "slice_code", "slice_duration")
_COMMENT = 6  # the one kind of NIfTI extension that cannot describe the grid
_LABEL_INTENTS = (1002, 1003)
# Symmetric matrices, displacements and vectors; FSL's fields and their coefficients.
_DIRECTED_INTENTS = (1005, 1006, 1007, 2006, 2007, 2008, 2009)


def as_stored(volume: np.ndarray, source: Volume) -> np.ndarray:
    """One resampled volume as (z, y, x), in a type that files have."""
    if volume.ndim > 3:
        fields = [(name, volume.dtype) for name in source.image.dataobj.dtype.names]
        return unstructured_to_structured(np.moveaxis(volume, 0, -1), np.dtype(fields))
    return volume.astype(
        {"bool": np.uint8, "float16": np.float32}.get(volume.dtype.name, volume.dtype), copy=False
    )


def make_image(data: np.ndarray, grid: Grid, source: Volume, space: Volume, moved: bool) -> Image:
    """`space` is the image in whose world the result lies. `moved` tells of a transform."""
    image, header = source.image, source.image.header.copy()
    while data.ndim > len(image.shape) and data.shape[-1] == 1:
        data = data[..., 0]
    unit = millimetres_per_unit(image)
    to_units = np.diag([1 / unit] * 3 + [1])
    affine = to_units @ grid.affine
    if isinstance(image, nibabel.MGHImage) and fits_mgh(data.dtype):
        header.set_data_dtype(data.dtype)
        mgh = type(image)(data, affine, header)
        mgh.header["fov"] = (grid.spacing * grid.shape).max()
        return mgh

    kind = nibabel.Nifti1Image if source.nifti_header is None else type(image)
    if max(data.shape) > LONGEST_NIFTI1_AXIS and not issubclass(kind, nibabel.Nifti2Pair):
        kind = nibabel.Nifti2Image
    if source.nifti_header is not None:
        header.set_data_dtype(data.dtype)
    result = kind(data, affine, source.nifti_header and header, dtype=data.dtype)
    if source.nifti_header is None:
        describe_other_format(result, image)
    if moved or grid.shape != source.grid.shape or not grid.is_placed_as(source.grid.affine):
        _forget_old_grid(result.header, source, turned=moved or _is_turned(grid, source.grid))
    (qform, qcode), (sform, scode) = _forms(grid, space)
    result.set_qform(to_units @ qform, qcode, update_affine=False)
    result.set_sform(to_units @ sform, scode, update_affine=False)
    result.affine[:] = result.header.get_best_affine()
    if is_sheared(grid.affine):
        warn(
            "the result's grid is sheared, as a tilted gantry leaves it, and ITK, ANTs and 3D "
            "Slicer cannot place it: orient='RAS' or --orient RAS gives a rectangular one"
        )
    return result


def fits_mgh(dtype: np.dtype) -> bool:
    return dtype.name in ("uint8", "int16", "int32", "float32")


def describe_other_format(result: Image, image: Image) -> None:
    """Gives a NIfTI image the units and the time step of one that is not."""
    is_mgh = isinstance(image, nibabel.MGHImage)
    result.header.set_xyzt_units("mm", "msec" if is_mgh else None)
    if is_mgh or len(image.shape) > 3:
        result.header["pixdim"][4] = image.header["tr"] if is_mgh else image.header.get_zooms()[3]
    if is_mgh and (lost := [key for key in ("flip_angle", "te", "ti") if image.header[key]]):
        warn(f"NIfTI has no place for the input's {', '.join(lost)}")


def _is_turned(grid: Grid, old: Grid) -> bool:
    new_axes, old_axes = (each.affine[:3, :3] / each.spacing for each in (grid, old))
    return not np.allclose(new_axes, old_axes, atol=1e-4)


def _forget_old_grid(header: nibabel.Nifti1Header, source: Volume, turned: bool) -> None:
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
    if not turned:
        return
    header["dim_info"] = 0  # the axes of frequency, phase and slices
    if int(header["intent_code"]) in _DIRECTED_INTENTS and source.itk_keys is None:
        warn(f"{source.name} holds vectors or tensors, which are moved but not turned")
    stem = Path(source.name).name.partition(".")[0]
    if (gradients := Path(source.name).parent / f"{stem}.bvec").is_file():
        warn(f"{gradients} does not hold for the result, whose axes or anatomy are turned")


def warn_of_blended_labels(source: Volume) -> None:
    marked = (
        source.nifti_header is not None
        and int(source.nifti_header["intent_code"]) in _LABEL_INTENTS
    )
    if marked or "Segment0_ID" in (source.itk_keys or {}):
        warn(
            f"{source.name} is marked as holding labels, which this blends: pass labels=True or "
            "--labels"
        )


def _forms(grid: Grid, space: Volume) -> tuple[tuple[np.ndarray, int], tuple[np.ndarray, int]]:
    """The qform and sform with their codes, so that each reader puts the result with `space`."""
    affine, header = grid.affine, space.nifti_header
    if header is None:
        return (affine, 0), (affine, ALIGNED)
    qcode, scode = int(header["qform_code"]), int(header["sform_code"])
    to_old = np.linalg.solve(space.grid.affine, affine)
    unit = np.diag([millimetres_per_unit(space.image)] * 3 + [1])
    as_in_header = space.grid.is_placed_as(unit @ header.get_best_affine())
    if as_in_header and qcode and scode:
        # The two forms may lead to different spaces, and stay as far apart as they were.
        return (unit @ header.get_qform() @ to_old, qcode), (affine, scode)
    if as_in_header and not qcode and not scode:
        if grid.shape == space.grid.shape and grid.is_placed_as(space.grid.affine):
            return (affine, 0), (affine, 0)
        # nibabel and ITK each make up a place for such a file. Of these two, each takes its own.
        itk = space.itk_affine()
        return ((affine if itk is None else itk @ to_old), SCANNER), (affine, ALIGNED)
    if not scode and (not qcode or is_sheared(affine)):
        return (affine, 0), (affine, qcode or ALIGNED)  # a qform cannot hold shear
    return (affine, qcode), (affine, scode)
