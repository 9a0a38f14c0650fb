"""Where a displacement comes from: the solution x of x + move(x) = target, point by point.

The first rounds step by the miss itself, which is cheap and is enough for a gentle field. Points
that are left get Newton's method. A step that misses by more is not taken, and the next is shorter.
All arrays are of NumPy or of CuPy, and points are their columns.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._base.arrays import Buffer, Shape, to_host

Move: TypeAlias = Callable[[Buffer], Buffer]
_Entry = TypeVar("_Entry", bound=Buffer)

_PLAIN_ROUNDS, _NEWTON_ROUNDS = 6, 50
_FEW_ENOUGH_TO_GATHER = 0.75  # until then, points that are solved get more steps with the others
_FITTED_NODES = 8  # on each axis, for the affine part of a field
_WORST_CONDITION = 1e3


class Solution(NamedTuple):
    points: Buffer
    misses: Buffer  # how far each point's image is from its target, or infinity


def solve_for_origins(
    xp: ModuleType, move: Move, targets: Buffer, affine: np.ndarray, tolerance: float, step: float
) -> Solution:
    """Return the points that `move` takes to the targets, to within `tolerance` where it can.

    `affine` is a homogeneous matrix that is roughly the same map. `step` is that of the finite
    differences.
    """
    undo = np.linalg.inv(affine)[:-1].tolist()
    points = xp.stack([_product(row[:-1], targets) + row[-1] for row in undo])
    residuals = points + move(points) - targets
    misses, shares = _lengths(xp, residuals), xp.ones(targets.shape[1])
    solution, places = Solution(points.copy(), misses.copy()), xp.arange(targets.shape[1])
    for number in range(_PLAIN_ROUNDS + _NEWTON_ROUNDS):
        # The host must wait for the number of open points, so it finds their indices too.
        is_open = to_host(misses > tolerance)
        if not is_open.any():
            break
        if is_open.mean() < _FEW_ENOUGH_TO_GATHER:
            solution.points[:, places], solution.misses[places] = points, misses
            kept = xp.asarray(np.flatnonzero(is_open))
            points, residuals, targets, misses, shares, places = (
                each.take(kept, -1) for each in (points, residuals, targets, misses, shares, places)
            )
        steps = xp.stack([_product(row[:-1], residuals) for row in undo])
        if number >= _PLAIN_ROUNDS:
            inverse = inverse_jacobian(xp, move, points, step)
            newton = xp.stack([_product(row, residuals) for row in inverse])
            steps = xp.where(xp.isfinite(newton).all(axis=0), newton, steps)
        guess = points - shares * steps
        residual = guess + move(guess) - targets
        miss = _lengths(xp, residual)
        is_better = miss < misses
        for held, new in ((points, guess), (residuals, residual), (misses, miss)):
            xp.copyto(held, new, where=is_better)
        shares = xp.minimum(shares * xp.where(is_better, 2, 0.5), 1)
        if number == _PLAIN_ROUNDS - 1:
            shares.fill(1)
    solution.points[:, places], solution.misses[places] = points, misses
    return solution


def inverse_jacobian(xp: ModuleType, move: Move, points: Buffer, step: float) -> list[list[Buffer]]:
    """Return the rows of the inverse Jacobian of x + move(x), or NaN where it is singular."""
    ndim, columns = len(points), []
    for axis in range(ndim):
        ahead, behind = points.copy(), points.copy()
        ahead[axis] += step
        behind[axis] -= step
        column = (move(ahead) - move(behind)).astype(points.dtype) / (2 * step)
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


def affine_part(points: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the homogeneous matrix that is most like these moves, unless it flattens space."""
    ndim, known = len(points), np.isfinite(moves).all(axis=0)
    affine = np.eye(ndim + 1)
    rows = np.column_stack([points.T, np.ones(points.shape[1])])
    affine[:ndim] += np.linalg.lstsq(rows[known], moves.T[known].astype(float))[0].T
    is_usable = np.linalg.cond(affine[:ndim, :ndim]) < _WORST_CONDITION
    return affine if is_usable else np.eye(ndim + 1)


def _minor(rows: Sequence[Sequence[_Entry]], row: int, column: int) -> list[list[_Entry]]:
    return [
        [entry for j, entry in enumerate(each) if j != column]
        for i, each in enumerate(rows)
        if i != row
    ]


def _product(row: Sequence[float | Buffer], columns: Buffer) -> Buffer:
    total = row[0] * columns[0]
    for axis in range(1, len(columns)):
        total += row[axis] * columns[axis]
    return total


def _lengths(xp: ModuleType, vectors: Buffer) -> Buffer:
    lengths = xp.sqrt((vectors * vectors).sum(axis=0))
    return xp.where(xp.isnan(lengths), np.inf, lengths)
