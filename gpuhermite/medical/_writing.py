"""Results as files."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np

from .._base.errors import warn
from .._files import arrays
from .._files.content import Content
from . import _itk_images
from ._gzip import open_for_writing
from ._headers import describe_other_format, fits_mgh
from ._resample import Resampling
from ._volume import Image, Volume

_NIFTI, _MGH, _ITK = (".nii", ".nii.gz"), (".mgz", ".mgh"), (".nrrd", ".mha")
SUFFIXES = _NIFTI + _MGH + _ITK
_MILLISECONDS = {"msec": 1, "usec": 1e-3}


def write(resampling: Resampling, volumes: Iterator[np.ndarray], draft: Path, target: Path) -> None:
    """NIfTI is written volume by volume. The other formats need them all at once."""
    name, source = draft.name.lower(), resampling.source
    if source.itk_keys and not name.endswith(_ITK):
        warn(
            f"{target} has no place for these keys of {source.name}: "
            f"{', '.join(list(source.itk_keys)[:8])}"
        )
    if name.endswith(_NIFTI):
        first = next(volumes)
        blank = np.broadcast_to(np.zeros((), first.dtype), resampling.shape)
        header = _as_nifti(resampling.holding(blank).image).header
        workers = resampling.values.keywords["workers"]
        return _write_nifti(header, itertools.chain([first], volumes), draft, workers)
    result = resampling.gathered(volumes)
    if name.endswith(_MGH):
        return nibabel.save(_as_mgh(result, target), draft)
    if name.endswith(_ITK):
        return _write_by_itk(result, draft, target)
    content = Content.bare(np.asarray(result.image.dataobj))
    arrays.check_writable(target, content)
    warn(f"{target} holds the bare array, without its place in space")
    return arrays.write(draft, content)


def _write_nifti(
    header: nibabel.Nifti1Header, volumes: Iterator[np.ndarray], path: Path, workers: int | None
) -> None:
    header.set_slope_inter(1, 0)
    header["vox_offset"] = 0  # writing then finds the least that the extensions allow
    start = io.BytesIO()
    header.write_to(start)
    with open_for_writing(path, workers) as file:
        file.write(start.getvalue().ljust(header.get_data_offset(), b"\0"))
        for volume in volumes:
            stored = np.ascontiguousarray(volume, header.get_data_dtype())
            file.write(stored.reshape(-1).view(np.uint8).data)


def _as_nifti(image: Image) -> Image:
    """In one file."""
    if isinstance(image, nibabel.Nifti1Pair):
        kind: type[Image] = (
            nibabel.Nifti2Image
            if isinstance(image.header, nibabel.Nifti2Header)
            else nibabel.Nifti1Image
        )
        converted = kind(image.dataobj, image.affine, image.header)
        converted.header["magic"] = converted.header.single_magic
        return converted
    converted = nibabel.Nifti1Image(image.dataobj, image.affine)
    describe_other_format(converted, image)
    return converted


def _as_mgh(volume: Volume, target: Path) -> Image:
    image, data = volume.image, np.asarray(volume.image.dataobj)
    if isinstance(image, nibabel.MGHImage):
        return image
    if data.ndim > 4 or data.dtype.kind not in "fiu":
        raise ValueError(f"{target} cannot hold {data.dtype} of shape {data.shape}: write NIfTI")
    if not fits_mgh(data.dtype):
        narrowed = data.astype(np.float32 if data.dtype.kind == "f" else np.int32)
        if data.dtype.kind == "f":
            warn(f"{target} holds float32, to which the {data.dtype} values are rounded")
        elif (narrowed != data).any():
            raise ValueError(f"{target} cannot hold these {data.dtype} values: write NIfTI")
        data = narrowed
    converted = nibabel.MGHImage(data, volume.grid.affine)
    if data.ndim == 4:
        in_milliseconds = _MILLISECONDS.get(image.header.get_xyzt_units()[1], 1e3)
        converted.header["tr"] = image.header.get_zooms()[3] * in_milliseconds
    return converted


def _write_by_itk(volume: Volume, draft: Path, target: Path) -> None:
    is_nrrd = draft.suffix.lower() == ".nrrd"
    # ITK knows its formats by lower-case suffixes.
    plain = draft.with_name(f"volume{draft.suffix.lower()}")
    try:
        _itk_images.sitk().WriteImage(_itk_images.as_itk_image(volume), plain, is_nrrd)
    except (RuntimeError, TypeError) as error:
        raise ValueError(
            f"{target} cannot hold this image: {str(error).strip().splitlines()[-1]}"
        ) from error
    plain.replace(draft)
