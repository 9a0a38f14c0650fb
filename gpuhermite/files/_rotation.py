"""This module computes the grid and the matrix of `rotate`, for pictures and for volumes."""

import numpy as np

from .._math.grid import Grid
from .._math.rotation import rotation_matrix


def rotated(
    grid: Grid, degrees: float, plane: tuple[int, int], grows: bool
) -> tuple[Grid, np.ndarray]:
    """Return the output's grid, and the affine from its physical positions to the input's.

    The rotation is about the grid's centre. With `grows`, the grid is enlarged to hold all of the
    input, which works only for one that runs along the axes. `plane` is the two axes that turn.
    """
    ndim = len(grid.shape)
    rotation, affine = rotation_matrix(degrees, ndim, plane), np.eye(ndim + 1)
    affine[:-1] = np.column_stack([rotation, grid.centre - rotation @ grid.centre])
    if not grows:
        return grid, affine
    # A quarter turn swaps the voxel's sides, so that the samples are only copied.
    is_quarter_turn = rotation[plane[0], plane[0]] == 0
    spacing = np.abs(rotation) @ grid.spacing if is_quarter_turn else grid.spacing
    lengths = np.abs(rotation) @ (grid.shape * grid.spacing) / spacing
    shape = np.maximum(np.floor(lengths + 0.5), 1)
    return grid.rescaled(shape.tolist(), (spacing / grid.spacing).tolist()), affine
