"""Volumes and their grids, read from nibabel images or files."""

import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .._base.memory import check_fits

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".nii.bz2", ".mgz", ".mgh", ".hdr", ".img")
_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}


class Grid(NamedTuple):
    shape: tuple[int, ...]  # of three axes
    affine: np.ndarray  # from voxel indices to RAS millimetres


class Volume(NamedTuple):
    image: Any  # nibabel's, with its data perhaps still on disk
    grid: Grid
    name: str
    # For unevenly spaced slices: where each of the image's lies on the grid's third axis.
    depths: np.ndarray | None = None

    def read(self, exact: bool = False) -> np.ndarray:
        """Real-world values, with three spatial axes first. Scaled integers become floats."""
        stored = self.image.dataobj
        check_fits(tuple(map(int, stored.shape)), stored.dtype)
        scaled = getattr(stored, "slope", 1) != 1 or getattr(stored, "inter", 0) != 0
        narrow = scaled and not exact and stored.dtype.itemsize <= 2
        try:
            data = np.asarray(stored, np.float32 if narrow else None)
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise ValueError(f"{self.name} is truncated or damaged: {error}") from error
        if data.dtype.names:  # RGB
            data = structured_to_unstructured(data)
        missing = tuple(range(len(stored.shape), 3))
        return np.expand_dims(data, missing)


def millimetres_per_unit(image: Any) -> float:
    header = image.header
    return (
        _MILLIMETRES.get(header.get_xyzt_units()[0], 1.0)
        if hasattr(header, "get_xyzt_units")
        else 1.0
    )


def check_affine(affine: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(affine).all():
        raise ValueError(f"{name} has an affine that is not finite")
    if np.linalg.cond(affine[:3, :3]) > 1e10:
        raise ValueError(f"{name} has a singular affine, which flattens space")
    return affine


def open_volume(source: Any, name: str, series: str | int | None = None) -> Volume:
    """`name` is that of the argument; a file goes by its own."""
    if isinstance(source, Volume):
        return source
    depths = None
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        name = str(path)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        if path.is_file() and path.name.lower().endswith(IMAGE_SUFFIXES):
            source = _load(path)
        else:
            from ._dicom import read_series

            source, depths = read_series(path, series)
    elif not isinstance(source, nibabel.spatialimages.SpatialImage):
        raise TypeError(f"{name} must be a path or a nibabel image, not {type(source).__name__}")
    if 0 in source.shape:
        raise ValueError(f"{name} has no voxels")
    affine = np.array(
        source.header.get_best_affine() if source.affine is None else source.affine, float
    )
    affine[:3] *= millimetres_per_unit(source)
    shape = [*map(int, source.shape), 1, 1][:3]
    if depths is not None:
        shape[2] = round(depths[-1]) + 1
    return Volume(source, Grid(tuple(shape), check_affine(affine, name)), name, depths)


def _load(path: Path) -> Any:
    try:
        image = nibabel.load(path, mmap=False)
    except PermissionError:
        raise
    except Exception as error:  # nibabel's readers share no type of error
        raise ValueError(f"{path} is truncated, or not a NIfTI or MGZ file: {error}") from error
    if not isinstance(image, nibabel.spatialimages.SpatialImage):
        raise ValueError(f"{path} holds no volume")
    return image
