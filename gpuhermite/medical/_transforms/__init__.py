"""This package reads the `transform` argument, in all of its forms, into a list of steps.

A step (`steps.py`) is a matrix or a displacement field, and maps points of the output to points of
the input. This module recognises the form, and the others parse each program's files.

RAS is the world frame whose axes point right, anterior and superior, and ITK's LPS negates the
first two.
"""

import os
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from nibabel.spatialimages import SpatialImage

from ..._arguments.arrays import host_floats
from ..._base.arrays import is_array, is_instance_of
from ..._base.errors import warn
from ..._formats.table import METAIMAGE, MGH, MINC, NIFTI, NRRD
from ..._formats.volumes.images import in_scanner_space
from ..._formats.volumes.itk import read_image
from ..._formats.volumes.itk_images import is_itk_image
from ..._math.grid import Grid
from .._reading import open_volume
from . import fields, itk, matrices
from .steps import Field, Frame, Step, inverse_of, lps_to_ras
from .text import decode

CONVENTIONS = ("ras", "itk", "fsl", "afni", "spm")


@dataclass(frozen=True, eq=False)
class Transform:
    """A transform for `resample`, together with its direction and its convention.

    Pass it as `transform` to `resample`, `transform_points` or `to_field`. Nothing is read before
    then.

    Parameters
    ----------
    source : path, array, image, SimpleITK transform, or a list of these
        Anything that `resample` takes as its `transform`.
    invert : bool
        Apply its inverse. Matrices are inverted exactly, and fields by iteration.
    convention : {'ras', 'itk', 'fsl', 'afni', 'spm'}, optional
        The program whose meaning the numbers have, if `source` does not say so itself.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuhermite import medical
    >>> shift = np.eye(4)
    >>> shift[:3, 3] = 1, 2, 3
    >>> medical.transform_points([0, 0, 0], medical.Transform(shift, invert=True))
    array([-1., -2., -3.])
    >>> medical.transform_points([0, 0, 0], medical.Transform(shift, convention="itk"))
    array([-1., -2.,  3.])
    """

    source: object
    _: KW_ONLY
    invert: bool = False
    convention: str | None = None

    def __post_init__(self) -> None:
        if self.convention not in (None, *CONVENTIONS):
            raise ValueError(
                f"convention must be one of {', '.join(CONVENTIONS)}, not {self.convention!r}"
            )


def read_chain(given: object, output: Grid | None, volumes: int) -> list[Step]:
    """Return the steps of `transform`, and warn of an ANTs matrix that seems to need inverting.

    `output` is the output's grid, if known, and `volumes` the length of the input's fourth axis.
    """
    steps = read_steps(given, output, volumes)
    for before, after in pairwise(steps):
        # ANTs saves one matrix for both directions, and ANTsPy inverts it by its place in the list.
        if _is_as_saved(before, ".mat") and _is_as_saved(after, "InverseWarp.nii"):
            warn(
                f"{before.name} comes before an inverse warp of ANTs, and so needs inverting: give "
                "it as Transform(matrix, invert=True), or on the command line as [FILE,1]"
            )
    return steps


def _is_as_saved(step: Step, ending: str) -> bool:
    """Tell whether a step is not inverted, and comes from a file with this ending."""
    return not step.inverted and step.name.removesuffix(".gz").endswith(ending)


def read_steps(
    given: object, output: Grid | None, volumes: int, convention: str | None = None
) -> list[Step]:
    """Return a transform's steps, in the order in which a point of the output takes them.

    `output` and `volumes` are as in `read_chain`. `convention` is one of `CONVENTIONS`, or None,
    and applies to the parts that are not wrapped in a `Transform` with one of its own.
    """
    if isinstance(given, Transform):
        steps = read_steps(given.source, output, volumes, given.convention or convention)
        return inverse_of(steps) if given.invert else steps
    if isinstance(given, str | os.PathLike):
        return _read_file(Path(given), output, convention)
    if isinstance(given, SpatialImage):
        return [fields.from_volume(open_volume(given, "transform"), convention)]
    if is_itk_image(given):
        return [_from_itk_image(given, "transform", convention)]
    if is_instance_of(given, "SimpleITK", "Transform"):
        return itk.from_object(given, "transform")
    if isinstance(given, list | tuple) and not _is_one_array(given):
        if len(given) == volumes > 1 and all(_depth(each) == 2 for each in given):
            raise ValueError(
                f"transform is a list of {volumes} matrices, and the image has {volumes} volumes. "
                "For one matrix for each volume, pass np.stack(matrices); for a chain, pass "
                "[Transform(m) for m in matrices]"
            )
        return [step for each in given for step in read_steps(each, output, volumes, convention)]
    return [_from_array(host_floats(given, "transform"), "transform", output, convention)]  # type: ignore[arg-type]


def _depth(value: object) -> int | None:
    """Return the number of axes of an array or of nested lists of numbers, or else None."""
    if is_array(value):
        return value.ndim
    if isinstance(value, list | tuple):
        inner = _depth(value[0]) if value else None
        return None if inner is None else inner + 1
    return 0 if isinstance(value, int | float | np.number) else None


def _is_one_array(entries: list[object] | tuple[object, ...]) -> bool:
    """Tell whether a list is the rows of a matrix or a nested field, and so not a chain."""
    depths = {_depth(each) for each in entries}
    return depths in ({0}, {1}) or (depths == {3} and np.shape(entries[0])[-1] == 3)  # type: ignore[call-overload]


def _from_array(array: np.ndarray, name: str, output: Grid | None, convention: str | None) -> Step:
    """Return the step for an array: matrices, or displacements on the output's grid.

    `name` stands for the array in messages.
    """
    if output is None and array.ndim == 4:
        raise ValueError(f"{name} is a bare array, and needs `like` for its grid")
    if output is not None and array.shape == (*output.shape, 3):
        if convention not in (None, "ras"):
            return fields.from_volume(
                open_volume(in_scanner_space(array, output.affine), name), convention
            )
        return Field(name, Frame.WORLD, array.T, output)
    if array.ndim not in (2, 3) or array.shape[-2:] not in ((4, 4), (3, 4)) or not array.size:
        raise ValueError(
            f"{name} must be a 4 x 4 matrix, one for each volume, or displacements of shape "
            f"{(*output.shape, 3) if output else '(X, Y, Z, 3)'}, not {array.shape}"
        )
    return matrices.from_array(array.reshape(-1, *array.shape[-2:]), name, convention)


def _from_itk_image(image: object, name: str, convention: str | None) -> Field:
    """Return the field in a SimpleITK image, whose vectors are LPS unless said to be RAS."""
    field = itk.from_image(image, name)
    return field._replace(vectors=lps_to_ras(field.vectors)) if convention == "ras" else field


def _read_file(path: Path, output: Grid | None, convention: str | None) -> list[Step]:
    """Return the steps in a file or a folder, whose format its name or first bytes show."""
    if path.is_dir():
        return [matrices.from_folder(path)]
    if not path.is_file():
        raise FileNotFoundError(f"the transform {path} does not exist")
    name = path.name.lower()
    if any(each.has_suffix(path) for each in (NIFTI, MGH, MINC)):
        return [fields.from_volume(open_volume(path, "transform"), convention)]
    with path.open("rb") as file:
        head = file.read(4096)
    if NRRD.has_suffix(path) or METAIMAGE.has_suffix(path):
        header = head.partition(b"\n\n")[0].lower()
        if convention is None and (
            b"space: right-" in header
            or b"space: ra" in header
            or b"space: left-anterior" in header
        ):
            raise ValueError(
                f"{path} is not in ITK's LPS space, and does not say whether its vectors are: "
                "pass `convention`, 'itk' or 'ras'"
            )
        return [_from_itk_image(read_image(path), str(path), convention)]
    if name.endswith(".npy"):
        return [_from_array(np.load(path).astype(float), str(path), output, convention)]
    if head.startswith(b"MATLAB"):
        raise ValueError(
            f"{path} is a MATLAB file, as SPM writes: make a field of it with SPM's Deformations "
            "utility"
        )
    if head.startswith(b"\x89HDF"):
        return itk.from_hdf5(path)
    if (text := decode(path.read_bytes())) is None:
        return itk.from_matlab(path)
    if "Insight Transform File" in text or ("Transform:" in text and "Parameters:" in text):
        return itk.from_text(text, path)
    return [matrices.from_text(text, path, convention)]
