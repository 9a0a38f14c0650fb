"""The image that holds a result, with the source's header brought up to date."""

from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from ._volume import Grid, Volume, millimetres_per_unit

_ALIGNED = 2  # NIfTI's code for a space that has no other name
_SLICE_TIMING = ("slice_start", "slice_end", "slice_code", "slice_duration")


def make_image(data: np.ndarray, grid: Grid, source: Volume, space: Volume) -> Any:
    """`space` is the image whose world the result lies in, and whose forms it takes."""
    image, header = source.image, source.image.header.copy()
    if image.dataobj.dtype.names:
        data = unstructured_to_structured(data, image.dataobj.dtype)
    while data.ndim > len(image.shape) and data.shape[-1] == 1:
        data = data[..., 0]
    data = data.astype(
        {"bool": np.uint8, "float16": np.float32}.get(data.dtype.name, data.dtype), copy=False
    )
    to_units = np.diag([1 / millimetres_per_unit(image)] * 3 + [1])
    affine = to_units @ grid.affine

    kind = type(image)
    is_mgh = isinstance(image, nibabel.MGHImage) and fits_mgh(data.dtype)
    if not is_mgh and not isinstance(image, nibabel.Nifti1Pair):
        kind, header = nibabel.Nifti1Image, None
    if not is_mgh and max(data.shape) >= 2**15 and not isinstance(image, nibabel.Nifti2Pair):
        kind = nibabel.Nifti2Image
    if header is not None:
        header.set_data_dtype(data.dtype)
    result = kind(data, affine, header, **({} if is_mgh else {"dtype": data.dtype}))
    if not is_mgh:
        for field in _SLICE_TIMING:
            result.header[field] = 0
        _set_forms(result, affine, space)
    return result


def fits_mgh(dtype: np.dtype) -> bool:
    return dtype.name in ("uint8", "int16", "int32", "float32")


def _set_forms(result: Any, affine: np.ndarray, space: Volume) -> None:
    qform, qcode, scode = affine, 0, _ALIGNED
    if isinstance(space.image, nibabel.Nifti1Pair):
        header = space.image.header
        qcode, scode = int(header["qform_code"]), int(header["sform_code"])
        if qcode and scode and np.linalg.cond(header.get_sform()) < 1e10:
            # The two forms may lead to different spaces, and stay as far apart as they were.
            qform = header.get_qform() @ np.linalg.solve(header.get_sform(), affine)
    if not scode and (not qcode or _is_sheared(affine)):
        scode = qcode or _ALIGNED  # a qform cannot hold shear
    result.set_qform(qform, qcode, update_affine=False)
    result.set_sform(affine, scode, update_affine=False)
    result.affine[:] = result.header.get_best_affine()


def _is_sheared(affine: np.ndarray) -> bool:
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)
