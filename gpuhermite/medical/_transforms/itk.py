"""This module reads the transforms of ITK, ANTs and 3D Slicer into steps.

They come as text, HDF5, MATLAB 4 or SimpleITK's objects. ITK's LPS is converted to RAS here.

RAS has its axes toward the right, anterior and superior, and LPS negates the first two. A `Step`
(`steps.py`) is `Matrices` or a `Field`, and maps points of the output toward the input. Arguments
called `name` and `where` say in messages where a transform came from.
"""

import re
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import needs_extra
from ..._formats.volumes.images import LPS_TO_RAS
from ..._formats.volumes.itk_images import ItkObject, affine_of, cause_of, sitk
from ..._math.grid import Grid, as_affine, check_affine
from .itk_types import COMPOSITE, FIELDS, SPLINES, parse_type
from .steps import Field, Frame, Matrices, Step, inverse_of, lps_to_ras


class Entry(NamedTuple):
    """One transform of a file, as its type and its two lists of numbers."""

    kind: str  # such as AffineTransform_double_3_3
    where: str  # the file and line, for messages
    parameters: np.ndarray | None = None
    fixed: np.ndarray | None = None  # ITK's fixed parameters: a centre, or a field's grid


def from_text(text: str, path: Path) -> list[Step]:
    """Return the steps in one of ITK's text files.

    ITK's own reader stops silently at what is not a number, and takes only one transform.
    """
    entries: list[Entry] = []
    for number, line in enumerate(text.splitlines(), start=1):
        key, _, rest = (part.strip() for part in line.partition(":"))
        if key == "Transform":
            entries.append(Entry(rest, f"{path}, line {number}"))
        elif key in ("Parameters", "FixedParameters") and entries:
            try:
                values = np.array(rest.split(), float)
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
            if key == "Parameters":
                entries[-1] = entries[-1]._replace(parameters=values)
            else:
                entries[-1] = entries[-1]._replace(fixed=values)
    return _from_entries(entries, path)


def from_hdf5(path: Path) -> list[Step]:
    """Return the steps in one of ITK's HDF5 files, such as a composite transform of ANTs."""
    with needs_extra("medical"):
        import h5py

    try:
        with h5py.File(path, "r") as file:
            groups = [
                file["TransformGroup"][key] for key in sorted(file["TransformGroup"], key=int)
            ]
            entries = [
                Entry(
                    group["TransformType"][0].decode(),
                    str(path),
                    _hdf5_numbers(group, "Parameters"),
                    _hdf5_numbers(group, "FixedParameters"),
                )
                for group in groups
            ]
    except (OSError, KeyError, ValueError) as error:
        raise ValueError(f"{path} is truncated, or not one of ITK's transforms: {error}") from error
    return _from_entries(entries, path)


def _hdf5_numbers(group: Any, name: str) -> np.ndarray | None:
    """Return one list of numbers of a transform's HDF5 group, or None if it is absent."""
    for key in (f"Transform{name}", f"Tranform{name}"):  # older releases of ITK misspelt it
        if key in group:
            return group[key][()]
    return None


def from_matlab(path: Path) -> list[Step]:
    """Return the steps in a MATLAB 4 file of ANTs, whose first variable names the type."""
    # `parse_type` raises for a type that is not known, before ITK tries to read it.
    if named := re.match(rb"(?s).{20}(\w+_(?:double|float)_[\d_]+)\0", path.read_bytes()[:256]):
        parse_type(named[1].decode(), str(path))
    try:
        return from_object(_read_transform(path), str(path))
    except RuntimeError as error:
        raise ValueError(
            f"{path} is truncated, or not a transform that ITK reads: {cause_of(error)}"
        ) from error


def _from_entries(entries: list[Entry], path: Path) -> list[Step]:
    """Return the steps for a file's entries: a composite's parts, or a matrix per volume."""
    is_composite = bool(entries) and parse_type(entries[0].kind, entries[0].where).name == COMPOSITE
    members = entries[1:] if is_composite else entries
    if not (parts := [_from_entry(entry, str(path)) for entry in members]):
        raise ValueError(f"{path} is truncated: it holds no transform")
    if is_composite or len(parts) == 1:
        return parts[::-1]  # a composite applies its last first
    matrices = [part.matrices for part in parts if isinstance(part, Matrices)]
    if len(matrices) < len(parts):
        raise ValueError(
            f"{path} holds several transforms, not all linear, and does not say how they combine: "
            "save them as a composite"
        )
    return [Matrices(str(path), Frame.ITK, np.concatenate(matrices))]


def _from_entry(entry: Entry, name: str) -> Step:
    """Return the matrix or field for one entry. Raise ValueError if it lacks numbers."""
    known = parse_type(entry.kind, entry.where)
    if known.is_inverse:  # 3D Slicer's, for its modelling direction
        forward = _from_entry(entry._replace(kind=entry.kind.removeprefix("Inverse")), name)
        return inverse_of([forward])[0]
    if known.name in (*FIELDS, *SPLINES):
        return _field_from_entry(entry, name, known.spline_order)
    # SimpleITK lacks the rigid matrix, which has the parameters of an affine one.
    kind = re.sub("^Rigid3DT", "AffineT", entry.kind.replace("_float_", "_double_"))
    blank = _parsed(f"Transform: {kind}", entry.where)
    needed = len(blank.GetParameters())
    if entry.parameters is not None and len(entry.parameters) != needed:
        raise ValueError(
            f"{entry.where}: {entry.kind} needs {needed} numbers, and has {len(entry.parameters)}"
        )
    # Older files leave out the fixed parameters that follow the centre.
    fixed = list(blank.GetFixedParameters())
    if (
        entry.parameters is None
        or entry.fixed is None
        or len(entry.fixed) < len(fixed[: blank.GetDimension()])
    ):
        raise ValueError(f"{name} is truncated: each transform needs its two lines of parameters")
    blank.SetFixedParameters([*entry.fixed.tolist(), *fixed[len(entry.fixed) :]])
    blank.SetParameters(entry.parameters.tolist())
    (step,) = from_object(blank, name)
    return step


def _read_transform(path: Path) -> ItkObject:
    """Return the transform that ITK reads from a file.

    SimpleITK's function fails on types that it has no class for, so its raw one is tried next.
    """
    try:
        return sitk().ReadTransform(path)
    except (RuntimeError, KeyError):
        return import_module("SimpleITK._SimpleITK").ReadTransform(str(path))


def _parsed(line: str, where: str) -> ItkObject:
    """Return a default transform of the type that a "Transform:" line names."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "transform.tfm")
        path.write_text(f"#Insight Transform File V1.0\n{line}\n", "ascii", "replace")
        try:
            return _read_transform(path)
        except RuntimeError as error:
            raise ValueError(f"{where}: {line!r} is not of a kind that SimpleITK reads") from error


def _field_from_entry(entry: Entry, name: str, spline_order: int | None) -> Field:
    """Return the displacement field or B-spline of an entry, whose fixed numbers give its grid.

    `spline_order` is None for a displacement field.
    """
    fixed, parameters = entry.fixed, entry.parameters
    # The size, origin, spacing and direction matrix make 10 numbers in 2-D, and 18 in 3-D.
    ndim = 0 if fixed is None else {10: 2, 18: 3}.get(len(fixed), 0)
    if (
        fixed is None
        or parameters is None
        or not ndim
        or len(parameters) != ndim * fixed[:ndim].prod()
    ):
        raise ValueError(f"{entry.where}: {entry.kind} is truncated")
    size, origin, spacing, direction = np.split(fixed, [ndim, 2 * ndim, 3 * ndim])
    shape, is_spline = size.astype(int)[::-1], spline_order is not None
    vectors = (
        parameters.reshape(ndim, *shape)
        if is_spline
        else np.moveaxis(parameters.reshape(*shape, ndim), -1, 0)
    )
    return _field(name, vectors, affine_of(origin, spacing, direction), spline_order)


def _field(name: str, vectors: np.ndarray, affine: np.ndarray, order: int | None = None) -> Field:
    """Return a field for LPS vectors of shape (3, z, y, x) or (2, y, x).

    `affine` maps their (x, y, z) indices to RAS. With an `order`, they are the coefficients of a
    B-spline.
    """
    affine = check_affine(affine, name)
    if len(vectors) == 2:
        # A plane's field is the same at every height that a slice of it can have.
        depth = 1 + (order or 0)
        vectors = np.pad(vectors, ((0, 1), (0, 0), (0, 0)))[:, None].repeat(depth, axis=1)
        affine[2, 3] -= (depth - 1) / 2
    return Field(
        name, Frame.ITK, lps_to_ras(vectors), Grid(vectors.shape[:0:-1], affine), spline_order=order
    )


def _affine_of(image: ItkObject) -> np.ndarray:
    """Return the affine from a SimpleITK image's indices to RAS."""
    return affine_of(image.GetOrigin(), image.GetSpacing(), image.GetDirection())


def from_image(image: ItkObject, name: str) -> Field:
    """Return the field in a SimpleITK image of LPS displacements."""
    if (
        image.GetDimension() not in (2, 3)
        or image.GetNumberOfComponentsPerPixel() != image.GetDimension()
    ):
        raise ValueError(f"{name} is no field of displacements")
    return _field(name, np.moveaxis(sitk().GetArrayFromImage(image), -1, 0), _affine_of(image))


def from_object(transform: ItkObject, name: str) -> list[Step]:
    """Return the steps of a SimpleITK transform: linear, composite, field or B-spline."""
    ndim = transform.GetDimension()
    if ndim not in (2, 3):
        raise ValueError(f"{name} is a transform of {ndim} dimensions, not 2 or 3")
    if transform.IsLinear():
        mapped = np.array(
            [transform.TransformPoint(point) for point in np.eye(ndim + 1, ndim).tolist()]
        ).T
        rows = np.eye(3, 4)
        rows[:ndim, :ndim], rows[:ndim, 3] = mapped[:, :ndim] - mapped[:, ndim:], mapped[:, ndim]
        return [Matrices(name, Frame.ITK, (LPS_TO_RAS @ as_affine(rows, name) @ LPS_TO_RAS)[None])]
    transform = transform.Downcast()
    if isinstance(transform, sitk().CompositeTransform):
        parts = map(transform.GetNthTransform, reversed(range(transform.GetNumberOfTransforms())))
        return [step for part in parts for step in from_object(part, name)]
    if isinstance(transform, sitk().DisplacementFieldTransform):
        return [from_image(transform.GetDisplacementField(), name)]
    if isinstance(transform, sitk().BSplineTransform):
        images = transform.GetCoefficientImages()
        coefficients = np.array([sitk().GetArrayFromImage(image) for image in images])
        return [_field(name, coefficients, _affine_of(images[0]), transform.GetOrder())]
    raise ValueError(
        f"{name} is a {transform.GetName()}: convert it with TransformToDisplacementField"
    )
