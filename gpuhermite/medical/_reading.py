"""Opens whatever stands for a volume."""

import os
from pathlib import Path

import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage

from .._arguments.arrays import host_floats
from .._arguments.options import parse_shape
from .._base.errors import warn
from . import _itk_images
from ._choice import Choice
from ._space import Grid, as_affine
from ._volume import Image, Volume, in_scanner_space

NIBABEL_SUFFIXES = (
    ".nii",
    ".nii.gz",
    ".nii.bz2",
    ".mgz",
    ".mgh",
    ".hdr",
    ".img",
    ".hdr.gz",
    ".img.gz",
    ".mnc",
    ".mnc.gz",
)


def open_volume(source: object, name: str, choice: Choice | None = None) -> Volume:
    """`name` is that of the argument; a file goes by its own."""
    if isinstance(source, Volume):
        return source
    choice = choice or Choice()
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        name, lower = str(path), path.name.lower()
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        if not (path.is_file() and lower.endswith(NIBABEL_SUFFIXES + _itk_images.SUFFIXES)):
            from ._dicom import read_series

            return read_series(path, choice)
        source = _load(path) if lower.endswith(NIBABEL_SUFFIXES) else _itk_images.read(path)
    if choice.echo is not None or choice.acquisition is not None:
        raise ValueError(
            f"an echo or an acquisition can be chosen only in DICOM, which {name} is not"
        )
    if _itk_images.is_itk_image(source):
        return _itk_images.as_volume(source, name)
    if not isinstance(source, SpatialImage):
        raise TypeError(
            f"{name} must be a path, a nibabel image or a SimpleITK image, not "
            f"{type(source).__name__}"
        )
    return Volume.of(
        _from_minc(source, name) if isinstance(source, nibabel.Minc1Image) else source, name
    )


def open_reference(like: object, choice: Choice) -> Volume:
    """Also takes a shape and an affine."""
    if not isinstance(like, tuple | list) or isinstance(like, Volume):
        return open_volume(like, "like", choice)
    if len(like) != 2:
        raise ValueError(
            f"like must be an image, or a shape and an affine, but has {len(like)} entries"
        )
    shape, affine = (
        parse_shape(like[0], "the shape of like"),
        host_floats(like[1], "the affine of like"),
    )
    if len(shape) < 2 or 0 in shape or affine.shape != (4, 4):
        raise ValueError(
            f"like must be a shape of three positive numbers and a 4 x 4 affine, not {shape} and "
            f"{affine.shape}"
        )
    grid = Grid((*shape, 1)[:3], as_affine(affine, "like"))
    return Volume(SpatialImage(np.broadcast_to(np.uint8(0), grid.shape), grid.affine), grid, "like")


def _load(path: Path) -> Image:
    try:
        image = nibabel.load(path, mmap=False)
    except (PermissionError, ImportError):
        raise
    except Exception as error:  # nibabel's readers share no type of error
        raise ValueError(
            f"{path} is truncated, or not a NIfTI, MGZ or MINC file: {error}"
        ) from error
    if not isinstance(image, SpatialImage):
        raise ValueError(f"{path} holds no volume")
    is_analyze = isinstance(image, nibabel.AnalyzeImage) and not isinstance(
        image, nibabel.Nifti1Pair
    )
    if is_analyze and not path.with_name(path.name.partition(".")[0] + ".mat").exists():
        warn(
            f"{path} is in the Analyze format, which does not say left from right: it is read as "
            "LAS"
        )
    return image


def _from_minc(image: Image, name: str) -> Image:
    """MINC has its time axis first."""
    try:
        data, names = np.asarray(image.dataobj), image.dataobj.minc_file._dim_names
    except Exception as error:
        raise ValueError(f"{name} is truncated or damaged: {error}") from error
    spatial = [axis for axis, dimension in enumerate(names) if dimension.endswith("space")]
    if len(spatial) != 3:
        raise ValueError(f"{name} has the axes {', '.join(names)}, and needs three in space")
    return in_scanner_space(np.moveaxis(data, spatial, (0, 1, 2)), image.affine)
