"""This module lists the DICOM storage classes that are read, by their UIDs in part 6."""

from ...._base.errors import needs_extra

with needs_extra("medical"):
    from pydicom.uid import UID

_STORAGE = "1.2.840.10008.5.1.4.1.1."
DIRECTORY = "1.2.840.10008.1.3.10"
SEGMENTATION, LABEL_MAP, PARAMETRIC_MAP = (_STORAGE + end for end in ("66.4", "66.7", "30"))

KNOWN = {
    SEGMENTATION: "Segmentation",
    LABEL_MAP: "Label Map Segmentation",
    PARAMETRIC_MAP: "Parametric Map",
    _STORAGE + "2": "CT Image",
    _STORAGE + "2.1": "Enhanced CT Image",
    _STORAGE + "2.2": "Legacy Converted Enhanced CT Image",
    _STORAGE + "4": "MR Image",
    _STORAGE + "4.1": "Enhanced MR Image",
    _STORAGE + "4.4": "Legacy Converted Enhanced MR Image",
    _STORAGE + "128": "Positron Emission Tomography Image",
    _STORAGE + "128.1": "Legacy Converted Enhanced PET Image",
    _STORAGE + "130": "Enhanced PET Image",
    _STORAGE + "20": "Nuclear Medicine Image",
    _STORAGE + "481.2": "RT Dose",
    _STORAGE + "13.1.1": "X-Ray 3D Angiographic Image",
    _STORAGE + "13.1.2": "X-Ray 3D Craniofacial Image",
    _STORAGE + "13.1.3": "Breast Tomosynthesis Image",
    _STORAGE + "77.1.5.4": "Ophthalmic Tomography Image",
    _STORAGE + "7": "Secondary Capture Image",
    _STORAGE + "7.2": "Multi-frame Grayscale Byte Secondary Capture Image",
    _STORAGE + "7.3": "Multi-frame Grayscale Word Secondary Capture Image",
}


def refusal(path: object, uid: str) -> str:
    """Return the message for a file of a class that is not read."""
    name = uid if UID(uid).name == uid else f"{UID(uid).name} ({uid})"
    return (
        f"{path} is of the DICOM class {name}, which is not read as a volume: convert it with a "
        "program that knows it, such as dcm2niix or plastimatch"
    )
