"""A volume, or a series of them, with its grid."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.volumeutils import apply_read_scaling
from numpy.lib.recfunctions import structured_to_unstructured

from .._base.memory import check_fits, empty
from ._gzip import open_for_reading
from ._space import LPS_TO_RAS, Grid, check_affine, is_sheared

# One of nibabel's images. Their classes share far more than their common base declares.
Image: TypeAlias = Any
LONGEST_NIFTI1_AXIS = 2**15 - 1

SCANNER, ALIGNED = 1, 2  # NIfTI's codes for a scanner's space, and for one that has no other name
_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
_READ_BYTES = 4 << 20


class Volume(NamedTuple):
    image: Image  # with its data perhaps still on disk
    grid: Grid
    name: str
    # For unevenly spaced slices: where each of the image's lies on the grid's third axis.
    depths: np.ndarray | None = None
    itk_keys: Mapping[str, str] | None = None  # the metadata of an image that came from ITK

    @classmethod
    def of(cls, image: Image, name: str, depths: np.ndarray | None = None) -> "Volume":
        if 0 in image.shape:
            raise ValueError(f"{name} has no voxels")
        affine = np.array(
            image.header.get_best_affine() if image.affine is None else image.affine, float
        )
        affine[:3] *= millimetres_per_unit(image)
        shape = [*map(int, image.shape), 1, 1][:3]
        if depths is not None:
            shape[2] = round(depths[-1]) + 1
        return cls(image, Grid(tuple(shape), check_affine(affine, name)), name, depths)

    @property
    def time_points(self) -> int:
        return (*self.series_shape, 1)[0]

    @property
    def series_shape(self) -> tuple[int, ...]:
        """The axes after the third."""
        return tuple(map(int, self.image.shape[3:]))

    @property
    def nifti_header(self) -> nibabel.Nifti1Header | None:
        return self.image.header if isinstance(self.image, nibabel.Nifti1Pair) else None

    def volumes(self, exact: bool = False) -> Iterator[np.ndarray]:
        """One at a time in the file's order, as (z, y, x), or (colours, z, y, x).

        The values are real-world ones: scaled integers become floats, of 64 bits if `exact`.
        """
        stored = self.image.dataobj
        scale = getattr(stored, "slope", 1), getattr(stored, "inter", 0)
        narrow = scale != (1, 0) and not exact and stored.dtype.itemsize <= 2
        try:
            for raw in self._stored_volumes():
                data = (
                    apply_read_scaling(
                        raw, *(np.float32(part) if narrow else np.float64(part) for part in scale)
                    )
                    if scale != (1, 0)
                    else raw
                )
                yield (
                    np.moveaxis(structured_to_unstructured(data), -1, 0)
                    if data.dtype.names
                    else data
                )
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # each decompressor has an error of its own
            raise ValueError(f"{self.name} is truncated or damaged: {error}") from error

    def _stored_volumes(self) -> Iterator[np.ndarray]:
        stored, shape = self.image.dataobj, (*map(int, self.image.shape), 1, 1)[2::-1]
        path = stored.file_like if type(stored) is ArrayProxy and stored.order == "F" else None
        if not isinstance(path, str | Path) or Path(path).suffix.lower() in (".bz2", ".zst"):
            check_fits(tuple(map(int, stored.shape)), stored.dtype)
            whole = stored.get_unscaled() if hasattr(stored, "slope") else np.asarray(stored)
            for index in np.ndindex(self.series_shape[::-1]):
                yield whole.T[index].reshape(shape)
            return
        with open_for_reading(Path(path)) as file:
            file.read(stored.offset)
            for left in reversed(range(math.prod(self.series_shape))):
                volume = empty(shape, stored.dtype)
                memory = volume.reshape(-1).view(np.uint8).data
                for start in range(0, len(memory), _READ_BYTES):
                    part = memory[start : start + _READ_BYTES]
                    if file.readinto(part) < len(part):  # type: ignore[attr-defined]
                        raise EOFError("it ends before its last voxel")
                while not left and file.read(_READ_BYTES):
                    pass  # to the end, where gzip has its checksum
                yield volume

    def itk_affine(self) -> np.ndarray | None:
        """Where ITK, and so ANTs and 3D Slicer, put the voxels. None if they refuse the file."""
        if (header := self.nifti_header) is None or self.itk_keys is not None:
            return self.grid.affine
        header, unit = header.copy(), millimetres_per_unit(self.image)
        if not np.allclose(header.get_best_affine()[:3] * unit, self.grid.affine[:3], atol=1e-4):
            return self.grid.affine  # saving this image would rewrite both forms
        qcode, scode, sform = (
            int(header["qform_code"]),
            int(header["sform_code"]),
            header.get_sform(),
        )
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


def millimetres_per_unit(image: Image) -> float:
    units = getattr(image.header, "get_xyzt_units", lambda: ("mm",))()
    return _MILLIMETRES.get(units[0], 1.0)


def in_scanner_space(data: np.ndarray, affine: np.ndarray) -> Image:
    """A NIfTI image for data of another format."""
    kind: type[Image] = (
        nibabel.Nifti2Image if max(data.shape) > LONGEST_NIFTI1_AXIS else nibabel.Nifti1Image
    )
    image = kind(data, affine, dtype=data.dtype)
    image.header.set_xyzt_units("mm")
    image.set_sform(affine, SCANNER, update_affine=False)
    if not is_sheared(affine):  # a qform cannot hold shear
        image.set_qform(affine, SCANNER, update_affine=False)
    return image
