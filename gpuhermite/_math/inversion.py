"""Inverting a displacement field: solving x + displace(x) = target for x, point by point.

`fields.invert` and the medical transforms use this. The first rounds are fixed-point steps, which
are cheap and are enough for a gentle field. Points that are left get Newton's method. A step that
makes the error larger is not taken, and the next one is shorter.

Arrays belong to the module `xp`, NumPy or CuPy, and points are their columns: (axes, points).
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._base.arrays import Buffer, Shape, to_host

Displace: TypeAlias = Callable[[Buffer], Buffer]
_Entry = TypeVar("_Entry", bound=Buffer)

_FIXED_POINT_ROUNDS, _NEWTON_ROUNDS = 6, 50
# Solved points are stepped with the others, until the share of open ones falls below this.
_FEW_ENOUGH_TO_GATHER = 0.75
_FITTED_NODES = 8  # on each axis, for the affine part of a field
_WORST_CONDITION = 1e3


class Solution(NamedTuple):
    """The points that were found, and the error that is left at each."""

    points: Buffer
    misses: Buffer  # how far each point's image is from its target, or infinity


def solve_for_origins(
    xp: ModuleType,
    displace: Displace,
    targets: Buffer,
    affine: np.ndarray,
    tolerance: float,
    step: float,
) -> Solution:
    """Return the points that a displacement takes to the targets, within `tolerance` if it can.

    `displace(points)` returns the displacement at each point. `affine` is a homogeneous matrix that
    is roughly the same map. `step` is the step of the finite differences.
    """
    inverse_affine = np.linalg.inv(affine)[:-1].tolist()
    points = xp.stack([_product(row[:-1], targets) + row[-1] for row in inverse_affine])
    residuals = points + displace(points) - targets
    misses, step_scales = _lengths(xp, residuals), xp.ones(targets.shape[1])
    solution, open_indices = Solution(points.copy(), misses.copy()), xp.arange(targets.shape[1])
    for number in range(_FIXED_POINT_ROUNDS + _NEWTON_ROUNDS):
        # The host must wait for the number of open points, so it finds their indices too.
        is_open = to_host(misses > tolerance)
        if not is_open.any():
            break
        if is_open.mean() < _FEW_ENOUGH_TO_GATHER:
            solution.points[:, open_indices], solution.misses[open_indices] = points, misses
            kept = xp.asarray(np.flatnonzero(is_open))
            points, residuals, targets, misses, step_scales, open_indices = (
                each.take(kept, -1)
                for each in (points, residuals, targets, misses, step_scales, open_indices)
            )
        steps = xp.stack([_product(row[:-1], residuals) for row in inverse_affine])
        if number >= _FIXED_POINT_ROUNDS:
            inverse = inverse_jacobian(xp, displace, points, step)
            newton = xp.stack([_product(row, residuals) for row in inverse])
            steps = xp.where(xp.isfinite(newton).all(axis=0), newton, steps)
        guess = points - step_scales * steps
        residual = guess + displace(guess) - targets
        miss = _lengths(xp, residual)
        is_better = miss < misses
        for held, new in ((points, guess), (residuals, residual), (misses, miss)):
            xp.copyto(held, new, where=is_better)
        step_scales = xp.minimum(step_scales * xp.where(is_better, 2, 0.5), 1)
        if number == _FIXED_POINT_ROUNDS - 1:
            step_scales.fill(1)
    solution.points[:, open_indices], solution.misses[open_indices] = points, misses
    return solution


def inverse_jacobian(
    xp: ModuleType, displace: Displace, points: Buffer, step: float
) -> list[list[Buffer]]:
    """Return the rows of the inverse Jacobian of x + displace(x), or NaN where it is singular."""
    ndim, columns = len(points), []
    for axis in range(ndim):
        ahead, behind = points.copy(), points.copy()
        ahead[axis] += step
        behind[axis] -= step
        column = (displace(ahead) - displace(behind)).astype(points.dtype) / (2 * step)
        column[axis] += 1
        columns.append(column)
    rows = [[column[axis] for column in columns] for axis in range(ndim)]
    volume = determinant(rows)
    scale = 1 / xp.where(volume == 0, np.nan, volume)
    if ndim == 1:
        return [[scale]]
    return [
        [(-1) ** (i + j) * scale * determinant(_minor(rows, j, i)) for j in range(ndim)]
        for i in range(ndim)
    ]


def determinant(rows: Sequence[Sequence[_Entry]]) -> _Entry:
    """Return the determinants of small matrices, each of whose entries is an array of any kind."""
    if len(rows) == 1:
        return rows[0][0]
    total = rows[0][0] * determinant(_minor(rows, 0, 0))
    for column in range(1, len(rows)):
        term = rows[0][column] * determinant(_minor(rows, 0, column))
        total = total - term if column % 2 else total + term
    return total


def nodes_to_fit(shape: Shape) -> np.ndarray:
    """Return a few indices that are spread over a grid, as columns."""
    lines = [np.linspace(0, length - 1, _FITTED_NODES).astype(int) for length in shape]
    return np.stack(np.meshgrid(*lines, indexing="ij")).reshape(len(shape), -1)


def affine_part(points: np.ndarray, displacements: np.ndarray) -> np.ndarray:
    """Return the homogeneous matrix that best fits these displacements of these points.

    If that matrix is nearly singular, return the identity.
    """
    ndim, known = len(points), np.isfinite(displacements).all(axis=0)
    affine = np.eye(ndim + 1)
    rows = np.column_stack([points.T, np.ones(points.shape[1])])
    affine[:ndim] += np.linalg.lstsq(rows[known], displacements.T[known].astype(float))[0].T
    is_usable = np.linalg.cond(affine[:ndim, :ndim]) < _WORST_CONDITION
    return affine if is_usable else np.eye(ndim + 1)


def _minor(rows: Sequence[Sequence[_Entry]], row: int, column: int) -> list[list[_Entry]]:
    """Return a matrix without one row and one column."""
    return [
        [entry for j, entry in enumerate(each) if j != column]
        for i, each in enumerate(rows)
        if i != row
    ]


def _product(row: Sequence[float | Buffer], columns: Buffer) -> Buffer:
    """Return the dot product of a matrix's row with each column of (axes, points)."""
    total = row[0] * columns[0]
    for axis in range(1, len(columns)):
        total += row[axis] * columns[axis]
    return total


def _lengths(xp: ModuleType, vectors: Buffer) -> Buffer:
    """Return the length of each column, with infinity in place of NaN."""
    lengths = xp.sqrt((vectors * vectors).sum(axis=0))
    return xp.where(xp.isnan(lengths), np.inf, lengths)
