"""This module interprets NIfTI's intent codes, by which a header says what its values are.

Readers use it to recognise labels, vectors and tensors, and the frame of their components.

RAS has its axes toward the patient's right, anterior and superior, and LPS negates the first two.
"""

import re

import nibabel
import numpy as np

from ..._math.grid import Grid
from ..content import Meaning
from .directions import LPS, RAS, frame_of_axes

LABELS, TENSORS, DISPLACEMENTS, VECTORS, FSL_FIELD = 1002, 1005, 1006, 1007, 2006
RGB, RGBA = 2003, 2004
OTHER_PROGRAMS = re.compile(
    "mrtrix|nifty|fsl|fnirt|freesurfer|dipy|spm|velocity|flow", re.IGNORECASE
)

# Those that can be resampled, by their codes in nifti1.h and in FSL.
_STATISTICS = range(2, 25)
MEANINGS: dict[int, Meaning | None] = {
    **dict.fromkeys((0, *_STATISTICS)),
    1001: None,  # estimate
    LABELS: Meaning.LABELS,
    1003: Meaning.LABELS,  # NeuroNames
    TENSORS: Meaning.TENSORS,
    DISPLACEMENTS: Meaning.VECTORS,
    VECTORS: Meaning.VECTORS,
    1011: None,  # dimensionless
    2001: None,  # time series
    RGB: None,
    RGBA: None,
    2005: None,  # shape
    FSL_FIELD: Meaning.VECTORS,
    2018: None,  # the field map of FSL's topup
}


def check_known(code: int, name: str) -> None:
    """Raise ValueError if an intent is unknown, or its values cannot be interpolated singly.

    `code` is the intent's code, and `name` is the file's name for the message.
    """
    if code not in MEANINGS:
        label = nibabel.nifti1.intent_codes.label.get(code, "unknown")
        raise ValueError(
            f"{name} has the NIfTI intent {code} ({label}), which is not resampled: if its values "
            "can be treated as plain numbers, set its intent_code to 0"
        )


def meaning_of(header: nibabel.Nifti1Header) -> Meaning | None:
    """Return what the values are, or None for plain numbers and for non-spatial components."""
    meaning, shape = MEANINGS.get(int(header["intent_code"])), header.get_data_shape()
    components = shape[-1] if len(shape) in (4, 5) else 1
    if meaning == Meaning.TENSORS:
        return meaning if components == 6 else None
    if meaning == Meaning.VECTORS:
        is_spatial = components == 3 or (components == 2 and shape[2] == 1)
        return meaning if is_spatial and header.get_data_dtype().kind in "fi" else None
    return meaning


def frame_of(header: nibabel.Nifti1Header, grid: Grid) -> np.ndarray | None:
    """Return the matrix from the components to RAS, or None if only their program knows it.

    The standard fixes it only for displacements. Plain vectors are taken as ITK writes them, and
    tensors as ANTs, DIPY and DTI-TK do: with five axes, and with no other program's mark.
    """
    code, meaning = int(header["intent_code"]), meaning_of(header)
    if meaning == Meaning.VECTORS and code == DISPLACEMENTS:
        return RAS
    if len(header.get_data_shape()) != 5:
        return None
    if meaning == Meaning.TENSORS:
        return frame_of_axes(grid)
    description = header["descrip"].item().decode("latin-1")
    is_marked = header["intent_name"].item() or OTHER_PROGRAMS.search(description)
    is_itks = meaning == Meaning.VECTORS and code == VECTORS and not is_marked
    return LPS if is_itks and "deformation" not in description.lower() else None
