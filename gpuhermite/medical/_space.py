"""Grids in world space, which is RAS and in millimetres."""

from typing import NamedTuple

import nibabel
import numpy as np

from .._arguments.arrays import Data, host_floats

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_WORST_CONDITION = 1e10
_ROUNDING = 1e-3  # of a voxel: headers hold float32


class Grid(NamedTuple):
    shape: tuple[int, ...]  # of three axes
    affine: np.ndarray  # from voxel indices to the world

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def corners(self) -> np.ndarray:
        """Of the field of view, as (3, 8)."""
        ends = np.indices((2, 2, 2)).reshape(3, -1) * np.array(self.shape)[:, None] - 0.5
        return apply_matrix(self.affine, ends)

    def distance_to(self, affine: np.ndarray) -> float:
        """How far another affine puts the voxels at most."""
        return float(
            np.linalg.norm(self._replace(affine=affine).corners() - self.corners(), axis=0).max()
        )

    def is_placed_as(self, affine: np.ndarray) -> bool:
        return self.distance_to(affine) < 10 * _ROUNDING * self.spacing.min()


def apply_matrix(matrix: np.ndarray, points: np.ndarray | tuple[np.ndarray, ...]) -> np.ndarray:
    """`points` are three arrays that broadcast."""
    x, y, z = points
    return np.array([a * x + b * y + (c * z + d) for a, b, c, d in matrix[:3].tolist()])


def in_view(indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As in ITK, the field of view ends half a voxel past the outer voxels."""
    inside = np.ones(indices.shape[1:], bool)
    for line, length in zip(indices, shape, strict=True):
        inside &= (line >= -0.5) & (line < length - 0.5)
    return inside


def check_affine(affine: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(affine).all():
        raise ValueError(f"{name} has an affine that is not finite")
    if np.linalg.cond(affine[:3, :3]) > _WORST_CONDITION:
        raise ValueError(f"{name} has a singular affine, which flattens space")
    return affine


def as_affine(rows: np.ndarray, name: str) -> np.ndarray:
    """From its first three rows, or all four."""
    if not np.allclose(rows[3:], [0, 0, 0, 1], atol=1e-6):
        raise ValueError(f"{name} must end in the row 0 0 0 1, not {rows[3]}: is it transposed?")
    return check_affine(np.vstack([rows[:3], [0, 0, 0, 1]]), name)


def is_sheared(affine: np.ndarray) -> bool:
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)


def _parse_spacing(spacing: Data, grid: Grid) -> np.ndarray:
    """One number leaves an axis of one voxel as it is, and so do two numbers the third axis."""
    given, old = host_floats(spacing, "spacing"), grid.spacing
    if not (given.shape in ((), (3,)) or (given.shape == (2,) and grid.shape[2] == 1)):
        raise ValueError(
            f"spacing must be one number or three, or two for a single slice, not {spacing!r}"
        )
    if not ((given > 1e-12) & np.isfinite(given)).all():
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}")
    return (
        np.append(given, old[len(given) :])
        if given.ndim
        else np.where(np.equal(grid.shape, 1), old, given)
    )


def with_spacing(grid: Grid, spacing: Data) -> Grid:
    steps = _parse_spacing(spacing, grid) / grid.spacing
    shape = np.maximum(np.floor(grid.shape / steps + 0.5), 1)
    to_old = np.diag([*steps, 1])
    to_old[:3, 3] = (np.array(grid.shape) - 1 - (shape - 1) * steps) / 2
    return Grid(tuple(map(int, shape)), grid.affine @ to_old)


def oriented(grid: Grid, code: str, spacing: Data | None) -> Grid:
    """Along the world's axes, and covering `grid`. Each axis takes the spacing of the nearest."""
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
