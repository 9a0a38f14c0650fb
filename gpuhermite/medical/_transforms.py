"""World-space transforms. Each maps points of the output to points of the input, in RAS mm."""

import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np

from .._arguments.arrays import host_floats
from .._base.errors import needs_extra
from .._base.memory import check_fits
from ._matrix_text import decode, parse_matrix
from ._space import LPS_TO_RAS
from ._volume import IMAGE_SUFFIXES, Grid, check_affine, open_volume

_ITK_IMAGE_SUFFIXES = (".mha", ".mhd", ".nrrd", ".nhdr")
_RAS_DISPLACEMENTS, _ITK_VECTORS = 1006, 1007  # NIfTI's intent codes


class Field(NamedTuple):
    vectors: np.ndarray  # (3, *grid.shape)
    grid: Grid


def read_transform(transform: Any, output: Grid) -> np.ndarray | Field:
    if isinstance(transform, str | os.PathLike):
        return _read_file(Path(transform), output)
    if isinstance(transform, nibabel.spatialimages.SpatialImage):
        return _from_nifti(transform)
    if type(transform).__module__.startswith("SimpleITK"):
        return _from_itk(transform, output, "transform")
    array = host_floats(transform, "transform")
    if array.shape == (*output.shape, 3):
        return Field(np.moveaxis(array, -1, 0), output)
    if array.shape not in ((4, 4), (3, 4)):
        raise ValueError(
            f"transform must be a 4 x 4 matrix, or displacements of shape {(*output.shape, 3)}, "
            f"not {array.shape}"
        )
    return _as_affine(array, "transform")


def _as_affine(rows: np.ndarray, name: str) -> np.ndarray:
    if not np.allclose(rows[3:], [0, 0, 0, 1], atol=1e-6):
        raise ValueError(f"{name} must end in the row 0 0 0 1, not {rows[3]}: is it transposed?")
    return check_affine(np.vstack([rows[:3], [0, 0, 0, 1]]), name)


def _read_file(path: Path, output: Grid) -> np.ndarray | Field:
    if not path.is_file():
        raise FileNotFoundError(f"the transform {path} does not exist")
    name = path.name.lower()
    if name.endswith(IMAGE_SUFFIXES):
        return _from_nifti(path)
    if name.endswith(".npy"):
        return read_transform(np.load(path), output)
    text = None if name.endswith(_ITK_IMAGE_SUFFIXES) else decode(path.read_bytes())
    if text is not None and "Parameters:" not in text:
        return _as_affine(parse_matrix(text, str(path)), str(path))

    with needs_extra("medical"):
        import SimpleITK as sitk
    try:
        if name.endswith(_ITK_IMAGE_SUFFIXES):
            return _from_itk_image(sitk.ReadImage(path), str(path))
        if text is None:
            _check_hdf5(path)
            return _from_itk(sitk.ReadTransform(path), output, str(path))
        # ITK reads only plain ASCII, under a few suffixes.
        lines = [" ".join(line.split()) for line in text.splitlines()]
        with tempfile.TemporaryDirectory() as folder:
            clean = Path(folder, "transform.tfm")
            clean.write_text("\n".join([*lines, ""]), "ascii", "replace")
            itk = sitk.ReadTransform(clean)
        _check_all_read(itk, lines, path)
        return _from_itk(itk, output, str(path))
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[-1].rpartition("): ")[2]
        raise ValueError(
            f"{path} is truncated, or not a transform that ITK reads: {cause}"
        ) from error


def _check_hdf5(path: Path) -> None:
    """HDF5 prints pages of its own on a short file, so compare with the length that it states."""
    with path.open("rb") as file:
        head = file.read(56)
    if head.startswith(b"\x89HDF"):
        start = {0: 40, 1: 44}.get(head[8:9].ljust(1, b"\0")[0], 28)
        if (
            len(head) < 56
            or int.from_bytes(head[start : start + 8], "little") > path.stat().st_size
        ):
            raise ValueError(f"{path} is truncated")


def _check_all_read(itk: Any, lines: list[str], path: Path) -> None:
    """ITK stops silently at what is not a number, and takes missing parameters for defaults."""
    counts = {"Transform": 0, "Parameters": 0, "FixedParameters": 0}
    for number, line in enumerate(lines, start=1):
        key, _, rest = (part.strip() for part in line.partition(":"))
        if key == "Transform":
            counts[key] += "Composite" not in rest
        elif key in counts:
            counts[key] += 1
            try:
                values = np.array(rest.split(), float)
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
            # Older files leave out the fixed parameters that follow the centre.
            needed = len(
                itk.GetParameters() if key == "Parameters" else itk.GetFixedParameters()[:3]
            )
            if itk.GetName() != "CompositeTransform" and len(values) < needed:
                raise ValueError(f"{path}, line {number}: {key} needs {needed} numbers")
    if len(set(counts.values())) > 1:
        raise ValueError(f"{path} is truncated: each transform needs its two lines of parameters")


def _from_nifti(source: Any) -> Field:
    volume = open_volume(source, "transform")
    shape, header = volume.image.shape, volume.image.header
    if shape[3:] not in ((1, 3), (3,)):
        raise ValueError(
            f"{volume.name} has shape {shape}, and so is no field of 3-D displacements"
        )
    intent = int(header["intent_code"]) if "intent_code" in header else 0
    if intent != _RAS_DISPLACEMENTS and (len(shape) == 4 or intent not in (0, _ITK_VECTORS)):
        raise ValueError(
            f"{volume.name} does not say how its vectors are meant: save it as ITK and ANTs do, "
            "or with the intent 'displacement vector' if they are RAS millimetres"
        )
    vectors = np.moveaxis(volume.read().reshape((*volume.grid.shape, 3)), -1, 0)
    return Field(vectors if intent == _RAS_DISPLACEMENTS else _flipped(vectors), volume.grid)


def _flipped(vectors: np.ndarray) -> np.ndarray:
    return vectors * np.array([-1, -1, 1], np.float32)[:, None, None, None]


def _from_itk_image(image: Any, name: str) -> Field:
    if image.GetDimension() != 3 or image.GetNumberOfComponentsPerPixel() != 3:
        raise ValueError(f"{name} is no field of 3-D displacements")
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    import SimpleITK as sitk

    vectors = sitk.GetArrayFromImage(image).T
    return Field(_flipped(vectors), Grid(image.GetSize(), check_affine(LPS_TO_RAS @ affine, name)))


def _from_itk(itk: Any, output: Grid, name: str) -> np.ndarray | Field:
    with needs_extra("medical"):
        import SimpleITK as sitk
    if isinstance(itk, sitk.Image):
        return _from_itk_image(itk, name)
    if itk.GetDimension() != 3:
        raise ValueError(f"{name} is a transform of {itk.GetDimension()} dimensions, not 3")
    if itk.IsLinear():
        points = np.array([itk.TransformPoint(point) for point in np.eye(4, 3).tolist()]).T
        rows = np.column_stack([points[:, :3] - points[:, 3:], points[:, 3]])
        return LPS_TO_RAS @ _as_affine(rows, name) @ LPS_TO_RAS
    check_fits((*output.shape, 9), np.dtype(float))
    affine = LPS_TO_RAS @ output.affine
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    geometry = affine[:3, 3].tolist(), spacing.tolist(), (affine[:3, :3] / spacing).ravel().tolist()
    field = sitk.TransformToDisplacementField(itk, sitk.sitkVectorFloat64, output.shape, *geometry)
    return _from_itk_image(field, name)
