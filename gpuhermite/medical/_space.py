"""This module makes the output grids for `spacing` and `orient`, in RAS millimetres.

RAS is the world frame whose axes point right, anterior and superior. A `Grid` is a shape and the
affine from its indices to that frame.
"""

import nibabel
import numpy as np

from .._arguments.arrays import Data, host_floats
from .._math.grid import Grid

_ROUNDING = 1e-3  # of a voxel: headers hold float32


def _parse_spacing(spacing: Data, grid: Grid) -> np.ndarray:
    """Return `spacing` as three voxel sizes in mm, or raise ValueError.

    One number leaves any axis of one voxel as it is, and two numbers leave the third axis.
    """
    given, old = host_floats(spacing, "spacing"), grid.spacing
    if not (given.shape in ((), (3,)) or (given.shape == (2,) and grid.shape[2] == 1)):
        raise ValueError(
            f"spacing must be one number or three, or two for a single slice, not {spacing!r}"
        )
    if not ((given > 1e-12) & np.isfinite(given)).all():
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}")
    if given.ndim:
        return np.append(given, old[len(given) :])
    return np.where(np.equal(grid.shape, 1), old, given)


def with_spacing(grid: Grid, spacing: Data) -> Grid:
    """Return the grid with this voxel size, the same centre and nearly the same field of view."""
    scales = _parse_spacing(spacing, grid) / grid.spacing
    return grid.rescaled(
        np.maximum(np.floor(grid.shape / scales + 0.5), 1).tolist(), scales.tolist()
    )


def oriented(grid: Grid, code: str, spacing: Data | None) -> Grid:
    """Return a grid along the world's axes that covers this one, with the nearest axes' spacing.

    `code`, such as "RAS", names the direction in which each new axis points. A `spacing` in mm, in
    the order of the new axes, replaces the default.
    """
    letters = code.upper() if isinstance(code, str) else ""
    if len(letters) != 3 or not all(set(pair) & set(letters) for pair in ("LR", "PA", "IS")):
        raise ValueError(
            f"orient must have one letter each of L or R, P or A, and I or S, not {code!r}"
        )
    axes, signs = nibabel.orientations.axcodes2ornt(letters).astype(int).T
    nearest = np.argsort(nibabel.orientations.io_orientation(grid.affine)[:, 0])[axes]
    directions = np.eye(4)[:, [*axes, 3]] * [*signs, 1]
    sizes = grid.spacing[nearest]
    if spacing is not None:
        sizes = _parse_spacing(
            spacing, Grid(tuple(np.take(grid.shape, nearest)), np.diag([*sizes, 1]))
        )
    corners = grid.corners()
    shape = np.maximum(np.ceil(np.ptp(corners, axis=1)[axes] / sizes - _ROUNDING), 1)
    affine = directions * [*sizes, 1]
    affine[:3, 3] = corners.mean(axis=1) - affine[:3, :3] @ (shape - 1) / 2
    return Grid(tuple(map(int, shape)), affine)
