"""This module defines the two kinds of step in a chain of transforms: matrices and fields.

Each maps points on the output's side to points on the input's, in millimetres of its `Frame`. The
readers in this package make steps, and `medical/_chain.py` applies them.
"""

from enum import Enum
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arguments.options import ComputeKeywords
from ..._interpolation import map_coordinates
from ..._math.grid import Grid, apply_matrix, in_view, snapped
from ..._math.inversion import affine_part, nodes_to_fit, solve_for_origins

# Both are shares of the field's smallest voxel size.
_INVERSION_TOLERANCE, _DIFFERENCE_STEP = 1e-3, 5e-2
_ON_A_VOXEL = 1e-4  # of a voxel: headers in float32 place it no better than this


class Frame(Enum):
    """The coordinates that a program gives an image.

    All but FSL's are held as RAS, with axes toward the right, anterior and superior.
    """

    WORLD = "world"
    ITK = "ITK"
    FSL = "FSL"
    AFNI = "AFNI"


class Matrices(NamedTuple):
    """An affine step: one matrix for all volumes of a series, or one for each."""

    name: str
    frame: Frame
    matrices: np.ndarray  # (1, 4, 4), or one for each volume
    inverted: bool = False  # whether `matrices` are the inverses of what was read


class Field(NamedTuple):
    """A step that adds to each point a displacement, interpolated from a grid."""

    name: str
    frame: Frame
    vectors: np.ndarray  # displacements, of shape (3, z, y, x)
    grid: Grid
    # ITK's fields are zero beyond their view. Others continue, but NaN marks where they end.
    ends_in_zero: bool = True
    spline_order: int | None = None  # if the vectors are a B-spline's coefficients
    from_world: np.ndarray | None = None  # the frame of its own grid, if that is FSL's
    inverted: bool = False

    def displacements_at(
        self, points: np.ndarray, compute: ComputeKeywords, continued: bool = False
    ) -> np.ndarray:
        """Return the displacements at points of shape (3, ...), in the same shape.

        Both are (x, y, z) in millimetres, and `compute` gives the device and the workers. With
        `continued`, even a field that ends in zero continues its edge values outward.
        """
        indices = apply_matrix(np.linalg.inv(self.grid.affine), points)
        moves = self._interpolated(indices, compute)
        # A point that misses a voxel only by rounding must not take a NaN from the next voxel.
        if (unknown := np.isnan(moves[0])).any():
            on_voxels = snapped(indices[:, unknown], _ON_A_VOXEL)
            moves[:, unknown] = self._interpolated(on_voxels, compute)
        if self.ends_in_zero and not continued:
            moves[:, ~self._covers(indices)] = 0
        return moves

    def _interpolated(self, indices: np.ndarray, compute: ComputeKeywords) -> np.ndarray:
        """Return the vectors at fractional (x, y, z) indices of their grid, both as (3, ...)."""
        return map_coordinates(
            self.vectors,
            indices[::-1],
            order=1 if self.spline_order is None else self.spline_order,
            mode="nearest",
            prefilter=False,
            channel_axis=0,
            **compute,
        )

    def _covers(self, indices: np.ndarray) -> np.ndarray:
        """Return the mask of the indices (3, ...) at which the field is defined.

        A B-spline ends where it would need coefficients beyond its own.
        """
        margin = (self.spline_order or 0) / 2
        slack = 1e-9 if margin else 0  # so that a point on the very end counts as inside
        lengths = np.subtract(self.grid.shape, 2 * margin - slack)
        return in_view(indices - margin, tuple(lengths.tolist()))

    def apply(
        self, points: np.ndarray, compute: ComputeKeywords
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the moved points (3, ...), and the mask of those where the inversion failed.

        The mask is None unless the field is `inverted`.
        """
        if not self.inverted:
            return points + self.displacements_at(points, compute), None
        targets, voxel = points.reshape(3, -1), self.grid.spacing.min()
        found, misses = solve_for_origins(
            np,
            partial(self.displacements_at, compute=compute, continued=True),
            targets,
            self._affine_part(),
            _INVERSION_TOLERANCE * voxel,
            _DIFFERENCE_STEP * voxel,
        )
        is_unsolved = misses > _INVERSION_TOLERANCE * voxel
        if self.ends_in_zero:
            to_indices = np.linalg.inv(self.grid.affine)
            # Beyond such a field nothing moves, so a point there is its own inverse.
            beyond = ~(
                self._covers(apply_matrix(to_indices, found))
                | self._covers(apply_matrix(to_indices, targets))
            )
            found[:, beyond], is_unsolved[beyond] = targets[:, beyond], False
        return found.reshape(points.shape), is_unsolved.reshape(points.shape[1:])

    def _affine_part(self) -> np.ndarray:
        """Return the affine map that best fits the field, from which its inversion starts.

        Undoing this first leaves the iteration only the small, local part.
        """
        x, y, z = nodes_to_fit(self.grid.shape)
        return affine_part(apply_matrix(self.grid.affine, (x, y, z)), self.vectors[:, z, y, x])


Step: TypeAlias = Matrices | Field


def inverse_of(steps: list[Step]) -> list[Step]:
    """Return the inverse chain. Its fields are only marked, and inverted when applied."""
    return [
        step._replace(matrices=np.linalg.inv(step.matrices), inverted=not step.inverted)
        if isinstance(step, Matrices)
        else step._replace(inverted=not step.inverted)
        for step in reversed(steps)
    ]


def lps_to_ras(vectors: np.ndarray) -> np.ndarray:
    """Return vectors of shape (3, z, y, x) with their x and y components negated."""
    return vectors * np.array([-1, -1, 1], np.float32)[:, None, None, None]
