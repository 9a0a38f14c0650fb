"""This module maps the output's voxels through a chain of matrices and displacement fields.

The sampler, the reorientation of vectors, and `_points.py` use it. Work is done by "slabs": runs of
z-slices that are small enough for their points to fit in memory.

A `Step` (`_transforms/steps.py`) is `Matrices` or a `Field`, and `time` is a volume's index in a
series.
"""

from collections.abc import Iterator

import numpy as np

from .._arguments.options import ComputeKeywords
from .._base.errors import warn
from .._math.grid import Grid, apply_matrix
from ._transforms.steps import Field, Frame, Matrices, Step

_SLAB_POINTS = 1 << 21


class Chain:
    """A map from a grid's indices through transforms, which notes where an inverse failed.

    Points have their (x, y, z) on the first axis. Those of the grid then have the axes (z, y, x).
    """

    def __init__(
        self, grid: Grid, steps: list[Step], last: np.ndarray, compute: ComputeKeywords
    ) -> None:
        """Join the grid's affine, the world-to-world `steps`, and a final matrix `last`.

        `last` leads from world space to the coordinates wanted, such as the input's indices.
        `compute` gives the device and the threads with which fields are sampled.
        """
        first_step, last_step = (
            Matrices("", Frame.WORLD, each[None]) for each in (grid.affine, last)
        )
        self.grid, self._compute = grid, compute
        self.steps = _merged([first_step, *steps, last_step])
        self._unsolved = 0
        self._unsolved_corners: list[np.ndarray] = []

    @property
    def has_fields(self) -> bool:
        """Whether it is more than one matrix for each volume."""
        return len(self.steps) > 1

    def matrix(self, time: int) -> np.ndarray:
        """Return the product of its matrices for one volume of a series. Fields are left out."""
        product = np.eye(4)
        for step in self.steps:
            if isinstance(step, Matrices):
                product = _matrix_at(step, time) @ product
        return product

    def slabs(self, points_each: int = 1) -> Iterator[slice]:
        """Yield slices of the grid's z axis, sized for `points_each` points in each voxel."""
        width, height, depth = self.grid.shape
        step = max(_SLAB_POINTS // (width * height * points_each), 1)
        return (slice(start, min(start + step, depth)) for start in range(0, depth, step))

    def indices(self, slab: slice) -> np.ndarray:
        """Return the (x, y, z) indices of a slab's voxels, with the shape (3, z, y, x)."""
        return np.mgrid[slab, : self.grid.shape[1], : self.grid.shape[0]][::-1]

    def map_points(
        self, points: np.ndarray, time: int, part: slice = slice(None), slab: slice | None = None
    ) -> np.ndarray:
        """Return points taken through the steps, or a `part` of them, for the volume `time`.

        If the points are those of a `slab`, failures to invert a field are noted for `report`.
        """
        for step in self.steps[part]:
            if not isinstance(step, Field):
                points = apply_matrix(_matrix_at(step, time), points)
                continue
            points, is_unsolved = step.apply(points, self._compute)
            if slab is not None and is_unsolved is not None and is_unsolved.any():
                voxels = np.argwhere(is_unsolved)[:, ::-1] + np.array([0, 0, slab.start])
                self._unsolved += len(voxels)
                self._unsolved_corners += [voxels.min(axis=0), voxels.max(axis=0)]
        return points

    def jacobians(self, slab: slice, time: int) -> np.ndarray:
        """Return the derivatives of the result by world space, as (3, 3, z, y, x) over a slab.

        Entry [i, j] is the derivative of mapped coordinate i by the grid's world coordinate j.
        Without fields it is constant, and the last three axes have length 1.
        """
        to_indices = np.linalg.inv(self.grid.affine[:3, :3])
        if not self.has_fields:
            return (self.matrix(time)[:3, :3] @ to_indices)[..., None, None, None]
        wider = slice(max(slab.start - 1, 0), min(slab.stop + 1, self.grid.shape[2]))
        indices = self.indices(wider)
        points, columns = self.map_points(indices, time), []
        for axis in range(3):
            if points.shape[3 - axis] > 1:
                columns.append(_differences(points, 3 - axis))
            else:  # a field of one slice reaches only half a voxel beyond it
                nudged = indices + np.eye(3)[axis].reshape(3, 1, 1, 1) / 4
                columns.append(4 * (self.map_points(nudged, time) - points))
        within = slice(slab.start - wider.start, slab.stop - wider.start)
        by_index = np.array([column[:, within] for column in columns], np.float32)
        return np.tensordot(to_indices.T.astype(np.float32), by_index, 1).swapaxes(0, 1)

    def report(self, places: str = "voxels") -> None:
        """Warn of the points for which a field's inverse was not found, if there are any.

        `places` is "voxels" to name their bounding box in the grid, or "rows" to name their range
        in a list of points.
        """
        if not self._unsolved:
            return
        lines = np.transpose(self._unsolved_corners)[: 3 if places == "voxels" else 1]
        box = ", ".join(f"{line.min()}:{line.max() + 1}" for line in lines)
        warn(
            f"inverting a field did not converge at {self._unsolved} points, where it folds, "
            f"tears or has no values: the result is wrong there, within its {places} [{box}]"
        )


def _differences(points: np.ndarray, axis: int) -> np.ndarray:
    """Return central differences along an axis, or one-sided ones at its ends and beside NaN."""
    central = np.gradient(points, axis=axis)
    if not np.isnan(central).any():
        return central
    ahead = np.diff(points, axis=axis, append=np.nan)
    behind = np.diff(points, axis=axis, prepend=np.nan)
    return np.where(np.isnan(central), np.where(np.isnan(ahead), behind, ahead), central)


def _matrix_at(step: Matrices, time: int) -> np.ndarray:
    """Return a step's matrix for the volume `time`, or its only one."""
    return step.matrices[time if len(step.matrices) > 1 else 0]


def _merged(steps: list[Step]) -> list[Step]:
    """Return the steps with each run of matrices multiplied out."""
    merged: list[Step] = []
    for step in steps:
        if merged and isinstance(step, Matrices) and isinstance(before := merged[-1], Matrices):
            merged[-1] = step._replace(matrices=step.matrices @ before.matrices)
        else:
            merged.append(step)
    return merged
