"""The steps of a chain. Each maps points of the output's side to points of the input's."""

from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arguments.options import ComputeKeywords
from ..._interpolation import map_coordinates
from ..._math.grid import Grid, apply_matrix, in_view

_INVERSION_ROUNDS = 60
_UNDAMPED_ROUNDS = 8  # after these, half steps settle the points that jump back and forth
_INVERSION_TOLERANCE = 1e-3  # of the field's smallest voxel size
_FITTED_VOXELS = 8  # on each axis, for the affine part of a field


class Frame(Enum):
    """The coordinates that a program gives an image. All but FSL's are taken as RAS."""

    WORLD = "world"
    ITK = "ITK"
    FSL = "FSL"
    AFNI = "AFNI"


class Matrices(NamedTuple):
    name: str
    frame: Frame
    matrices: np.ndarray  # (1, 4, 4), or one for each volume


class Field(NamedTuple):
    name: str
    frame: Frame
    vectors: np.ndarray  # displacements, of shape (3, z, y, x)
    grid: Grid
    # ITK's fields are zero beyond their view. Others continue, but NaN marks where they end.
    ends_in_zero: bool = True
    spline_order: int | None = None  # if the vectors are a B-spline's coefficients
    from_world: np.ndarray | None = None  # the frame of its own grid, if that is FSL's
    inverted: bool = False

    def moves(
        self, points: np.ndarray, compute: ComputeKeywords, continued: bool = False
    ) -> np.ndarray:
        indices, order = apply_matrix(np.linalg.inv(self.grid.affine), points), self.spline_order
        moves = map_coordinates(
            self.vectors,
            indices[::-1],
            order=1 if order is None else order,
            mode="nearest",
            prefilter=False,
            channel_axis=0,
            **compute,
        )
        if self.ends_in_zero and not continued:
            moves[:, ~self._covers(indices)] = 0
        return moves

    def _covers(self, indices: np.ndarray) -> np.ndarray:
        """A B-spline ends where it would need coefficients beyond its own."""
        margin = (self.spline_order or 0) / 2
        return in_view(
            indices - margin,
            tuple(np.subtract(self.grid.shape, 2 * margin - 1e-9 * bool(margin)).tolist()),
        )

    def apply(self, points: np.ndarray, compute: ComputeKeywords) -> tuple[np.ndarray, int]:
        """Also returns the number of points for which an inverse was not found."""
        if not self.inverted:
            return points + self.moves(points, compute), 0
        targets, affine = points.reshape(3, -1), self._affine_part()
        undo, tolerance = np.linalg.inv(affine), _INVERSION_TOLERANCE * self.grid.spacing.min()
        found, open_ = apply_matrix(undo, targets), np.arange(targets.shape[1])
        for round in range(_INVERSION_ROUNDS):
            guess = found[:, open_]
            miss = targets[:, open_] - guess - self.moves(guess, compute, continued=True)
            step = np.einsum("ij,jk->ik", undo[:3, :3], miss)
            found[:, open_] = guess + (step if round < _UNDAMPED_ROUNDS else step / 2)
            if not (open_ := open_[np.abs(miss).max(axis=0) > tolerance]).size:
                break
        if self.ends_in_zero:
            to_indices = np.linalg.inv(self.grid.affine)
            beyond = ~(
                self._covers(apply_matrix(to_indices, found))
                | self._covers(apply_matrix(to_indices, targets))
            )
            found[:, beyond] = targets[:, beyond]
        return found.reshape(points.shape), len(open_)

    def _affine_part(self) -> np.ndarray:
        """Undoing this first leaves the iteration only the small, local part."""
        lines = [np.linspace(0, n - 1, _FITTED_VOXELS).astype(int) for n in self.grid.shape]
        x, y, z = (line.ravel() for line in np.meshgrid(*lines))
        points, moves = apply_matrix(self.grid.affine, (x, y, z)), self.vectors[:, z, y, x]
        known = np.isfinite(moves).all(axis=0)
        affine = np.eye(4)
        affine[:3] += np.linalg.lstsq(np.c_[points.T, np.ones(len(x))][known], moves.T[known])[0].T
        return affine if np.linalg.cond(affine[:3, :3]) < 1e3 else np.eye(4)


Step: TypeAlias = Matrices | Field


def inverse_of(steps: list[Step]) -> list[Step]:
    return [
        step._replace(matrices=np.linalg.inv(step.matrices))
        if isinstance(step, Matrices)
        else step._replace(inverted=not step.inverted)
        for step in reversed(steps)
    ]


def lps_to_ras(vectors: np.ndarray) -> np.ndarray:
    return vectors * np.array([-1, -1, 1], np.float32)[:, None, None, None]
