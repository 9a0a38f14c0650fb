"""The geometry of a regular grid: where in space each sample of an image lies.

The medical and file layers use it to compare, rescale and check the grids of images.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Shape

_WORST_CONDITION = 1e10
# Headers hold float32, so places that differ by less than this share of a voxel are the same.
_SAME_PLACE = 1e-2


class Grid(NamedTuple):
    """A regular grid of any number of axes. A medical volume's has three, in RAS coordinates.

    RAS is the world frame whose axes point to the patient's right, anterior and superior.
    """

    shape: Shape
    affine: np.ndarray  # homogeneous, from indices to places
    unit: str | None = "mm"  # of those places

    @property
    def spacing(self) -> np.ndarray:
        """The length of a step along each axis."""
        return np.linalg.norm(self.affine[:-1, :-1], axis=0)

    @property
    def directions(self) -> np.ndarray:
        """The direction of each axis, as the columns."""
        return self.affine[:-1, :-1] / self.spacing

    @property
    def centre(self) -> np.ndarray:
        """The coordinates of the middle of the grid."""
        return self.affine[:-1] @ [*((np.array(self.shape) - 1) / 2), 1]

    def corners(self) -> np.ndarray:
        """Return the world coordinates of the outer voxels' outer corners, as columns."""
        ndim = len(self.shape)
        ends = np.indices((2,) * ndim).reshape(ndim, -1) * np.array(self.shape)[:, None] - 0.5
        return apply_matrix(self.affine, ends)

    def distance_to(self, affine: np.ndarray) -> float:
        """Return the farthest that any voxel would move if the grid had this affine instead."""
        moves = self._replace(affine=affine).corners() - self.corners()
        return float(np.linalg.norm(moves, axis=0).max())

    def is_placed_as(self, affine: np.ndarray) -> bool:
        """Tell whether another affine puts the voxels in the same places."""
        return self.distance_to(affine) < _SAME_PLACE * self.spacing.min()

    def rescaled(self, shape: Sequence[int], scales: Sequence[float]) -> "Grid":
        """Return the grid of this shape around the same centre, with its steps scaled."""
        to_old = np.diag([*scales, 1.0])
        to_old[:-1, -1] = centring_offset(np.diag(scales), self.shape, shape)
        return self._replace(shape=tuple(map(int, shape)), affine=self.affine @ to_old)


def centring_offset(matrix: np.ndarray, old: Sequence[int], new: Sequence[int]) -> np.ndarray:
    """Return the offset for which `matrix @ index + offset` maps centre to centre.

    `matrix` is the linear map from indices in the shape `new` to indices in the shape `old`.
    """
    return (np.subtract(old, 1) - matrix @ np.subtract(new, 1)) / 2


def apply_matrix(matrix: np.ndarray, points: np.ndarray | tuple[np.ndarray, ...]) -> np.ndarray:
    """Return points moved by an affine matrix, as (axes, ...).

    `points` has an array of coordinates for each axis, and those arrays broadcast.
    """
    rows = []
    for *factors, offset in matrix[: len(points)].tolist():
        # The last axis is often the shortest array, so the offset is added to that.
        total = factors[-1] * points[-1] + offset
        for factor, line in zip(factors[-2::-1], points[-2::-1], strict=True):
            total = factor * line + total
        rows.append(total)
    return np.array(rows)


def in_view(indices: np.ndarray, shape: Shape) -> np.ndarray:
    """Return a mask of the indices (axes, ...) that lie in the field of view.

    As in ITK, the view ends at the voxels' outer faces.
    """
    inside = np.ones(indices.shape[1:], bool)
    for line, length in zip(indices, shape, strict=True):
        inside &= (line >= -0.5) & (line < length - 0.5)
    return inside


def check_affine(affine: np.ndarray, name: str) -> np.ndarray:
    """Return the affine, or raise ValueError about `name` if it is singular or not finite."""
    if not np.isfinite(affine).all():
        raise ValueError(f"{name} has an affine that is not finite")
    if np.linalg.cond(affine[:-1, :-1]) > _WORST_CONDITION:
        raise ValueError(f"{name} has a singular affine, which flattens space")
    return affine


def as_affine(rows: np.ndarray, name: str) -> np.ndarray:
    """Return the 4 x 4 affine of which these are the first three rows, or all four."""
    if not np.allclose(rows[3:], [0, 0, 0, 1], atol=1e-6):
        raise ValueError(f"{name} must end in the row 0 0 0 1, not {rows[3]}: is it transposed?")
    return check_affine(np.vstack([rows[:3], [0, 0, 0, 1]]), name)


def is_sheared(affine: np.ndarray) -> bool:
    """Tell whether the axes are not at right angles."""
    directions = Grid((), affine).directions
    return not np.allclose(directions.T @ directions, np.eye(len(directions)), atol=1e-4)


def snapped(values: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    """Return the values with those rounded that are within `tolerance` of a whole number."""
    whole = np.rint(values)
    return np.where(np.abs(values - whole) < tolerance, whole, values)
