"""This module lists the types of ITK transform that `itk.py` reads, and parses their names."""

import re
from typing import NamedTuple

LINEAR = (
    *("IdentityTransform", "TranslationTransform", "ScaleTransform", "ScaleLogarithmicTransform"),
    *("Rigid2DTransform", "CenteredRigid2DTransform", "Euler2DTransform"),
    *("Rigid3DTransform", "Euler3DTransform", "CenteredEuler3DTransform"),
    *("QuaternionRigidTransform", "VersorTransform", "VersorRigid3DTransform"),
    *("Similarity2DTransform", "CenteredSimilarity2DTransform", "Similarity3DTransform"),
    *("ScaleVersor3DTransform", "ScaleSkewVersor3DTransform", "ComposeScaleSkewVersor3DTransform"),
    *("AffineTransform", "CenteredAffineTransform", "MatrixOffsetTransformBase"),
    *("ScalableAffineTransform", "FixedCenterOfRotationAffineTransform"),
)
# The last two differ from the first only in how a registration updates them.
FIELDS = (
    "DisplacementFieldTransform",
    "GaussianSmoothingOnUpdateDisplacementFieldTransform",
    "BSplineSmoothingOnUpdateDisplacementFieldTransform",
)
SPLINES = ("BSplineTransform", "BSplineDeformableTransform")
COMPOSITE = "CompositeTransform"

# 3D Slicer marks an inverse so. A B-spline that is not cubic has its order last.
_NAME = re.compile(r"(Inverse)?([A-Za-z0-9]+)_(?:double|float)_\d_\d(?:_([0-3]))?")


class ItkType(NamedTuple):
    """The parts of a type's name. `spline_order` is None for all but B-splines."""

    name: str
    is_inverse: bool
    spline_order: int | None


def parse_type(full_name: str, where: str) -> ItkType:
    """Return the parts of a name such as AffineTransform_double_3_3, if that type is known."""
    match = _NAME.fullmatch(full_name)
    known = SPLINES if match and match[3] else (*LINEAR, *FIELDS, *SPLINES, COMPOSITE)
    if not match or match[2] not in known:
        raise ValueError(
            f"{where}: {full_name!r} is not of a kind that is read: make a displacement field of "
            "it, with antsApplyTransforms or ITK's TransformToDisplacementField"
        )
    return ItkType(match[2], bool(match[1]), int(match[3] or 3) if match[2] in SPLINES else None)
