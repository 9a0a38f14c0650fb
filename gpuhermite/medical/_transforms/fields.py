"""This module reads a deformation field from a NIfTI, MGZ or MINC volume.

Programs differ in what the numbers mean: displacements or positions, in RAS, LPS or FSL's
coordinates. A mark in the header decides, or else the caller's `convention`.

RAS has its axes toward the right, anterior and superior, and LPS negates the first two. A `Content`
is an opened image, and a `Field` (`steps.py`) is one step of a chain of transforms.
"""

import re

import numpy as np

from ..._base.errors import warn
from ..._formats.content import Content, Detail
from ..._formats.volumes.images import itk_affine, nifti_header, storage_of
from ..._formats.volumes.intents import DISPLACEMENTS, FSL_FIELD, OTHER_PROGRAMS, VECTORS
from ..._formats.volumes.series import Volumes
from ..._math.grid import Grid, apply_matrix
from .frames import from_world
from .steps import Field, Frame, lps_to_ras

_FSL_COEFFICIENTS = (2007, 2008, 2009, 2016, 2017, 2018)  # NIfTI's intent codes
_AFNI_EXTENSION = 4
_SAMPLED_VOXELS = 16  # on each axis, to tell positions from displacements
# A map further than this from a rotation, such as a scaling by 1.45, leaves FSL's kind in doubt.
_DOUBTFUL_DISTANCE = 0.75
_DOUBTFUL_LEAD = 0.2  # So does one reading being no nearer to a rotation than this.
_FEWEST_FITTED = 30  # sampled voxels within a mask
_MEANINGS = (
    "pass `convention`: 'itk' or 'ras' for displacements in LPS or RAS mm, "
    "'spm' for positions in RAS mm, as MRtrix's too, or 'fsl' or 'afni'"
)


def from_volume(volume: Content, convention: str | None) -> Field:
    """Return a volume of vectors as a field of displacements, by its program's convention."""
    shape = volume.array.shape[3:]
    is_plane = shape == (1, 2) and volume.grid.shape[2] == 1
    if shape not in ((1, 3), (3,)) and not is_plane:
        raise ValueError(
            f"{volume.name} has shape {storage_of(volume).image.shape}, "
            "and so is no field of 3-D vectors"
        )
    vectors = np.array([*Volumes.of(volume.array)])
    vectors = vectors.astype(np.promote_types(vectors.dtype, np.float32), copy=False)
    if is_plane:
        vectors = np.concatenate([vectors, np.zeros_like(vectors[:1])])
    name, grid = volume.name, volume.grid
    program = (
        _marked_program(volume, convention) or convention or _unmarked_program(volume, vectors)
    )
    if program == "ras":
        return Field(name, Frame.WORLD, vectors, grid)
    if program == "itk":
        affine = itk_affine(volume)
        return Field(
            name,
            Frame.ITK,
            lps_to_ras(vectors),
            grid if affine is None else grid._replace(affine=affine),
        )
    if program == "spm":
        return Field(name, Frame.WORLD, _from_positions(vectors, grid), grid, ends_in_zero=False)
    frame = Frame.AFNI if program == "afni" else Frame.FSL
    change = from_world(frame, volume)
    grid = grid._replace(affine=change @ grid.affine)
    if program == "afni":
        vectors = lps_to_ras(vectors)
    elif _is_absolute(vectors, grid, name):
        vectors = _from_positions(vectors, grid)
    return Field(name, frame, vectors, grid, ends_in_zero=False, from_world=change)


def _text(volume: Content, field: str) -> str:
    """Return a text field of a NIfTI header, or "" for another format."""
    header = nifti_header(volume)
    return "" if header is None else header[field].item().decode("latin-1")


def _intent(volume: Content) -> int:
    """Return the NIfTI intent code, or 0 if there is none."""
    return int(volume.details.get(Detail.INTENT, 0))


def _marked_program(volume: Content, convention: str | None) -> str | None:
    """Return the convention that the header itself shows, or None if it shows none.

    The caller's `convention` counts only where one mark has two meanings.
    """
    intent, header = _intent(volume), nifti_header(volume)
    if intent in _FSL_COEFFICIENTS:
        raise ValueError(
            f"{volume.name} holds FSL's spline coefficients: make a field of them with "
            "fnirtfileutils --withaff"
        )
    if intent == FSL_FIELD and "Connectome Workbench" in _text(volume, "descrip"):
        if convention in ("ras", "fsl"):
            return convention
        warn(
            f"{volume.name} is read as FSL's, but Workbench keeps that mark when it converts a "
            "field with -to-world: pass `convention`, 'ras' if it did and otherwise 'fsl'"
        )
    if intent == FSL_FIELD:
        return "fsl"
    if _text(volume, "intent_name") == "Mapping" or _text(volume, "descrip").lower() in (
        "deformation",
        "deformation field",
        "inverse deformation",
    ):
        return "spm"
    if intent == DISPLACEMENTS:
        return "ras"
    if (
        header is not None
        and _AFNI_EXTENSION in header.extensions.get_codes()
        and len(volume.array.shape[3:]) == 2
    ):
        return "afni"
    return None


def _unmarked_program(volume: Content, vectors: np.ndarray) -> str:
    """Return "itk" for a field without a known mark. Raise ValueError if it may not be ITK's.

    ITK leaves no mark but five axes and an intent, so nothing else may speak against it.
    """
    description, file_name = _text(volume, "descrip"), re.split(r"[/\\]", volume.name)[-1]
    mark = _text(volume, "intent_name")
    if not mark and (OTHER_PROGRAMS.search(description) or "deformation" in description.lower()):
        mark = description
    if mark:
        raise ValueError(
            f"{volume.name} is marked {mark!r}, by a program whose fields are not known here: "
            f"{_MEANINGS}"
        )
    like_spm = (
        file_name.startswith(("y_", "iy_")) or _spread_about_positions(vectors, volume.grid) < 0.5
    )
    if len(volume.array.shape[3:]) == 1 or _intent(volume) not in (0, VECTORS) or like_spm:
        raise ValueError(f"{volume.name} does not say how its vectors are meant: {_MEANINGS}")
    return "itk"


def _positions(grid: Grid, steps: tuple[int, ...] = (1, 1, 1)) -> np.ndarray:
    """Return the positions of a grid's voxels as (3, z, y, x).

    `steps` keeps only every so many voxels along z, y and x.
    """
    z, y, x = np.ix_(
        *(np.arange(0, n, step) for n, step in zip(grid.shape[::-1], steps, strict=True))
    )
    return apply_matrix(grid.affine, (x, y, z))


def _from_positions(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the displacements for a field (3, z, y, x) of absolute positions."""
    return (vectors - _positions(grid)).astype(vectors.dtype)


def _some_vectors(vectors: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the vectors, each (3, count), of a sample of the finite voxels."""
    z, y, x = steps = tuple(n // _SAMPLED_VOXELS + 1 for n in vectors.shape[1:])
    some = vectors[:, ::z, ::y, ::x]
    known = np.isfinite(some).all(axis=0)
    return _positions(grid, steps)[:, known], some[:, known]


def _spread_about_positions(vectors: np.ndarray, grid: Grid) -> float:
    """Return the ratio std(vectors - voxel positions) / std(vectors), from a sample of voxels.

    It is small for a field of absolute positions, and large for one of displacements, provided
    that the map hardly rotates.
    """
    positions, some = _some_vectors(vectors, grid)
    if not some.size:
        return np.inf
    as_positions, as_displacements = (each.std(axis=1).sum() for each in (some - positions, some))
    return as_positions / as_displacements if as_displacements else np.inf


def _is_absolute(vectors: np.ndarray, grid: Grid, name: str) -> bool:
    """Tell whether a field of FSL's holds positions, and not displacements. Warn if in doubt.

    No header says which. A registration is about a rotation, so the reading that is nearer to one
    is taken. That rotation is large where two images store their axes in different orders.
    """
    positions, some = _some_vectors(vectors, grid)
    # Fields of either kind are often zero outside a mask.
    is_set = some.any(axis=0)
    if is_set.sum() < max(min(_FEWEST_FITTED, some.shape[1] / 2), 2):
        return False
    positions, some = positions[:, is_set], some[:, is_set].astype(float)
    # A single slice shows the map only along the two directions that it spans.
    centred = positions - positions.mean(axis=1, keepdims=True)
    directions, extents, _ = np.linalg.svd(centred, full_matrices=False)
    directions = directions[:, extents > 1e-6 * extents[0]]
    changes = some - some.mean(axis=1, keepdims=True)
    linear = np.linalg.lstsq(centred.T @ directions, changes.T)[0].T
    as_positions = _distance_to_a_rotation(linear, directions)
    as_displacements = _distance_to_a_rotation(linear + directions, directions)
    is_absolute = as_positions < as_displacements - 0.01  # a tie goes to FSL's usual kind
    is_close = abs(as_positions - as_displacements) < _DOUBTFUL_LEAD
    if is_close or min(as_positions, as_displacements) > _DOUBTFUL_DISTANCE:
        warn(
            f"{name} is read as {'absolute' if is_absolute else 'relative'}, but that is a guess: "
            "FSL's fields do not say which they are, and this one's values do not show it. Check "
            "the result, or convert the field with wb_command -convert-warpfield"
        )
    return is_absolute


def _distance_to_a_rotation(images: np.ndarray, directions: np.ndarray) -> float:
    """Return the Frobenius distance from a linear map to the nearest rotation.

    The map takes the orthonormal columns of `directions`, up to three, to those of `images`.
    """
    stretches = np.linalg.svd(images, compute_uv=False)
    if len(stretches) == 3 and np.linalg.det(images @ directions.T) < 0:  # no rotation mirrors
        stretches[-1] *= -1
    return float(np.linalg.norm(stretches - 1))
