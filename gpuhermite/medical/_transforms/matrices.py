"""This module reads affine matrices from arrays and text files, other than ITK's own files.

FSL, AFNI and FreeSurfer each mean something else by the numbers. Where a file does not show its
program, the caller's `convention` decides, and the default is RAS millimetres.

RAS has its axes toward the right, anterior and superior, and LPS negates the first two. The result
is a `Matrices` step (`steps.py`), which maps points of the output toward the input.
"""

import re
from pathlib import Path

import numpy as np

from ..._base.errors import warn
from ..._formats.volumes.images import LPS_TO_RAS
from ..._math.grid import as_affine
from .frames import nitransforms_io
from .steps import Frame, Matrices
from .text import as_matrices, decode, parse_rows

_AFNI_MARK = re.compile(r"3d(volreg|Allineate) matrices|DICOM-to-DICOM", re.IGNORECASE)
_OTHER_MARKS = {
    "elastix": r"\(Transform(Parameters)?\s",
    "MINC": r"MNI Transform File|Linear_Transform\s*=",
    "BrainVoyager": r"FileVersion:|DataFormat:|TransformationType:",
    "FreeSurfer's tkregister": r"^\s*(round|tkregister)\s*$",
    "DTI-TK": r"^\s*MATRIX\s*$.*^\s*VECTOR\s*$",
    "CMTK": r"TYPEDSTREAM",
}
# A title or a comment may name a program, and not say whether the numbers are still its own.
_PROGRAM_NAMES = re.compile(
    r"\b(fsl|(mc)?flirt|afni|itk|ants|lps|tkreg\w*|freesurfer|vox2vox|elastix|minc|mipav|brainvoyager|brainsuite|spm\d*)\b",
    re.IGNORECASE,
)
_MEANINGS = "pass `convention`: 'ras', 'itk' for LPS, 'fsl' or 'afni'"
_VOXEL_TO_VOXEL, _RAS_TO_RAS = 0, 1  # types of LTA


def from_array(array: np.ndarray, name: str, convention: str | None) -> Matrices:
    """Return the step for matrices of shape (count, 3 or 4, 4) in a program's convention.

    `name` is for messages. `convention` is 'itk', 'fsl' or 'afni', or 'ras' or None for RAS.
    """
    matrices = np.array([as_affine(rows, name) for rows in array])
    if convention == "fsl":  # the one that maps the input to the output
        return Matrices(name, Frame.FSL, np.linalg.inv(matrices))
    if convention in ("itk", "afni"):
        return Matrices(name, Frame[convention.upper()], LPS_TO_RAS @ matrices @ LPS_TO_RAS)
    if convention == "spm":
        raise ValueError(f"{name} is a matrix, and SPM writes only fields: {_MEANINGS}")
    return Matrices(name, Frame.WORLD, matrices)


def from_text(text: str, path: Path, convention: str | None) -> Matrices:
    """Return the step for a text file: FreeSurfer's LTA, AFNI's matrices, or plain numbers."""
    if re.search(r"^\s*nxforms\s*=", text, re.MULTILINE):
        return _from_lta(text, path)
    for program, mark in _OTHER_MARKS.items():
        if re.search(mark, text, re.MULTILINE | re.DOTALL):
            raise ValueError(
                f"{path} is a transform of {program}, which is not read: convert it to ITK's "
                "format, an LTA or a field"
            )
    rows = parse_rows(text, str(path))
    matrices = as_matrices(rows, str(path))
    if _AFNI_MARK.search(text) or path.name.lower().endswith(".aff12.1d"):
        convention = "afni"
    elif convention is None:
        _check_unmarked(text, path, one_line_each=len(rows[0]) == 12)
    return from_array(matrices, str(path), convention)


def _check_unmarked(text: str, path: Path, one_line_each: bool) -> None:
    """Raise or warn if a file given without `convention` may not hold a RAS matrix.

    `one_line_each` says that a matrix is written as one line of 12 numbers, as AFNI does.
    """
    if named := _PROGRAM_NAMES.search(text):
        raise ValueError(
            f"{path} mentions {named[0]!r}, and so may not be a RAS matrix: {_MEANINGS}"
        )
    if one_line_each or path.suffix.lower() == ".1d":
        raise ValueError(f"{path} looks like AFNI's, but does not say so: {_MEANINGS}")
    if path.suffix.lower() in (".mat", ".fsl", ".fslmat"):
        warn(f"{path} is read as a RAS matrix. FLIRT's look the same, and need `convention='fsl'`")


def from_folder(folder: Path) -> Matrices:
    """Return one matrix for each volume, from MCFLIRT's files MAT_0000, MAT_0001 and so on."""
    found = {
        int(match[1]): path
        for path in folder.iterdir()
        if (match := re.fullmatch(r"MAT_(\d+)", path.name))
    }
    if not found or len(found) <= max(found):
        missing = min(set(range(len(found) + 1)) - set(found))
        raise ValueError(
            f"{folder} is no complete folder of FSL's matrices: it lacks MAT_{missing:04}"
        )
    files = [(str(found[number]), found[number].read_bytes()) for number in sorted(found)]
    each = [as_matrices(parse_rows(decode(content) or "", name), name) for name, content in files]
    return from_array(np.concatenate(each), str(folder), "fsl")


def _from_lta(text: str, path: Path) -> Matrices:
    """Return the RAS matrices of a FreeSurfer LTA file."""
    # FreeSurfer pads its keys in several ways, and nitransforms knows one.
    lines = (
        " ".join(line.partition("#")[0].replace("=", " = ", 1).split())
        for line in text.splitlines()
    )
    tidy = "\n".join(f"{line} " if line.endswith("=") else line for line in lines if line)
    reader = nitransforms_io().lta.FSLinearTransformArray
    try:
        transforms = reader.from_string(re.sub(r"filename = .*", "filename = ", tidy)).xforms
        kind = int(transforms[0].structarr["type"])
        valid = all(each.structarr[end]["valid"] for each in transforms for end in ("src", "dst"))
        readable = kind == _RAS_TO_RAS or (kind == _VOXEL_TO_VOXEL and valid)
        matrices = np.array([each.to_ras() for each in transforms], float) if readable else None
    except Exception as error:  # it asserts, unpacks and indexes its way through the file
        raise ValueError(
            f"{path} is a truncated or damaged LTA file: its matrix or its two volumes' geometry "
            "cannot be read"
        ) from error
    if matrices is None and kind == _VOXEL_TO_VOXEL:
        raise ValueError(
            f"{path} maps voxels to voxels, but marks its volumes' geometry as invalid: give "
            "lta_convert the two images, and convert it to RAS"
        )
    if matrices is None:
        raise ValueError(
            f"{path} is an LTA of type {kind}, and only 0 and 1 are read: convert it to RAS with "
            "lta_convert"
        )
    # The two grids cannot show a file that is used backwards: nitransforms writes them swapped.
    return from_array(matrices, str(path), "ras")
