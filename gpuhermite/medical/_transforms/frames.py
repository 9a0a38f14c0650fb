"""This module converts between world space and the coordinates of registration programs.

Such a "frame" depends on the images that were registered. `in_world` puts the changes of frame
between the steps of a chain, so that the whole maps RAS millimetres to RAS millimetres.

RAS is the world frame whose axes point right, anterior and superior. A `Step` (`steps.py`) is a
matrix or a displacement field, and a `Content` is an opened image.
"""

from itertools import pairwise
from types import ModuleType

import nibabel
import numpy as np

from ..._base.errors import needs_extra, warn
from ..._formats.content import Content
from ..._formats.volumes.images import itk_affine, nifti_header
from ..._math.grid import Grid
from .steps import Field, Frame, Matrices, Step


def nitransforms_io() -> ModuleType:
    """Return the module `nitransforms.io`, which is imported on first use."""
    with needs_extra("medical"):
        import nitransforms.io

    return nitransforms.io


def _as_image(grid: Grid) -> nibabel.Nifti2Image:
    """Return an image on this grid whose samples take no memory, for nitransforms."""
    return nibabel.Nifti2Image(np.broadcast_to(np.uint8(0), grid.shape), grid.affine)


def from_world(frame: Frame, volume: Content | None) -> np.ndarray:
    """Return the matrix from world space to a program's coordinates for an image.

    `volume` is that image, or None if it is not known, which raises ValueError for FSL and AFNI.
    """
    if frame == Frame.WORLD or (frame == Frame.ITK and volume is None):
        return np.eye(4)
    if volume is None:
        raise ValueError(
            f"{frame.value}'s coordinates depend on the two images that the transform was made "
            "for: pass them as `like` and `image`"
        )
    if frame == Frame.ITK:
        return _itk_from_world(volume)
    if frame == Frame.FSL:
        return _fsl_from_world(volume)
    # AFNI's identity transform, converted to world space, is exactly the change of frame.
    afni = nitransforms_io().afni.AFNILinearTransform(np.eye(4))
    return afni.to_ras(reference=_as_image(volume.grid))


def _fsl_from_world(volume: Content) -> np.ndarray:
    """Return the matrix from world space to FSL's coordinates for an image.

    FSL scales the indices by the header's pixdim, whatever the sform says. Where the axes are
    right-handed, it counts the first from its other end.
    """
    grid, header = volume.grid, nifti_header(volume)
    sizes = grid.spacing if header is None else np.abs(header["pixdim"][1:4])
    scaled = np.diag([*np.where(sizes > 0, sizes, 1), 1]).astype(float)
    if np.linalg.det(grid.affine) > 0:
        scaled[0] = [-scaled[0, 0], 0, 0, scaled[0, 0] * (grid.shape[0] - 1)]
    return scaled @ np.linalg.inv(grid.affine)


def _itk_from_world(volume: Content) -> np.ndarray:
    """Return the matrix from nibabel's world to ITK's, with a warning if the two differ."""
    affine = itk_affine(volume)
    if affine is None or volume.grid.is_placed_as(affine):
        return np.eye(4)
    warn(
        f"ITK places {volume.name} up to {volume.grid.distance_to(affine):.3g} mm from where "
        "nibabel does, as its qform and sform differ or are missing. ITK's transform is applied "
        "in ITK's geometry, as ANTs would"
    )
    return affine @ np.linalg.inv(volume.grid.affine)


def in_world(steps: list[Step], reference: Content | None, source: Content | None) -> list[Step]:
    """Return the chain with changes of frame added, so that it maps world to world.

    `reference` is the image that gives the output's grid, and `source` is the input.
    """
    if not steps:
        return []
    changes = [_entry(steps[0], reference)]
    changes += [
        _between(before, after, source, after is steps[-1]) for before, after in pairwise(steps)
    ]
    chain: list[Step] = []
    for change, step in zip(changes, steps, strict=True):
        chain += [Matrices(step.name, step.frame, change[None]), step]
    back = np.linalg.inv(from_world(steps[-1].frame, source))
    return [*chain, Matrices("", Frame.WORLD, back[None])]


def _own_frame(step: Step) -> np.ndarray | None:
    """Return the matrix from world space to FSL's coordinates for a field's own grid.

    Return None for a matrix, and for a field that is not FSL's.
    """
    return step.from_world if isinstance(step, Field) else None


def _entry(step: Step, reference: Content | None) -> np.ndarray:
    """Return the matrix from the output's world to the frame of the first step.

    A field lies on the output's grid, and so supplies that frame itself, unless it is inverted.
    """
    own = None if isinstance(step, Field) and step.inverted else _own_frame(step)
    return from_world(step.frame, reference) if own is None else own


def _between(before: Step, after: Step, source: Content | None, is_last: bool) -> np.ndarray:
    """Return the matrix from the frame in which one step ends to that in which the next starts.

    The image between the two is not at hand, so its coordinates must follow from the steps.
    `source` is the input, and `is_last` says that `after` ends the chain.
    """
    if before.frame == after.frame:
        return np.eye(4)
    # Motion correction leads from a volume of the series to another.
    corrects_motion = is_last and isinstance(after, Matrices) and len(after.matrices) > 1
    leave = _frame_between(
        before, isinstance(before, Field) and before.inverted, source if corrects_motion else None
    )
    enter = _frame_between(
        after, isinstance(after, Field) and not after.inverted, source if corrects_motion else None
    )
    return enter @ np.linalg.inv(leave)


def _frame_between(step: Step, faces_own_grid: bool, between: Content | None) -> np.ndarray:
    """Return the matrix from world space to a step's frame, in the middle of a chain.

    `between` is the image there, if known. `faces_own_grid` says that a field's grid is that
    image's.
    """
    if between is not None:
        return from_world(step.frame, between)
    if faces_own_grid and (own := _own_frame(step)) is not None:
        return own
    if step.frame == Frame.FSL:
        raise ValueError(
            f"{step.name} is in FSL's coordinates, which depend on an image in the middle of this "
            "chain: convert it to world space, with lta_convert or c3d_affine_tool, or make all "
            "of the chain FSL's"
        )
    if step.frame == Frame.AFNI:
        warn(
            f"{step.name} is AFNI's, and right in this chain only if the image between the steps "
            "is not oblique"
        )
    return np.eye(4)
