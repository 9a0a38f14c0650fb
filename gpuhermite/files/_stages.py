"""This module turns `zoom`, `spacing` and `rotate` into stages, for a picture or an array.

A stage is one interpolation onto a new grid. `_arrays.py` plans them, and `_values.py` runs them.

A `Content` is an opened image: its samples, axes and metadata. Its `grid` covers the axes that are
interpolated. `Job` (`_job.py`) holds the caller's arguments.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Shape
from .._base.errors import warn
from .._formats.content import Content
from .._interpolation import affine_transform, rotate
from .._math.grid import Grid, centring_offset
from .._resize import resize
from ._job import Job
from ._rotation import rotated

# Voxel sizes this close are equal: files store them as short fractions.
_SAME_SIZE = 1e-6


class Stage(NamedTuple):
    """One interpolation."""

    grid: Grid  # of its result
    resample: Callable[..., Array]  # takes the array, and the keywords of `map_coordinates`


def stages_for(content: Content, job: Job) -> list[Stage]:
    """Return the stages that a job needs: none, if nothing moves."""
    geometry, antialias, stages = job.geometry, job.values.antialias, list[Stage]()
    if geometry.zoom:
        stages += _zoom(content.grid, _zoomed_shape(content, geometry.zoom), antialias)
    elif geometry.spacing:
        stages += _respace(content.grid, _scales_for(content, geometry.spacing), antialias)
    if geometry.rotate is not None:
        grid = stages[-1].grid if stages else content.grid
        stages.append(_rotate(content, grid, geometry.rotate, job))
    return stages


def onto(grid: Grid, target: Grid) -> list[Stage]:
    """Return the stages that bring a label image to the grid of its image.

    `grid` is the labels' own, and `target` is the image's. Equal shapes need no stage.
    """
    if grid.shape == target.shape:
        return []
    return [_by_matrix(target, np.linalg.solve(grid.affine, target.affine), "grid-constant", False)]


def _by_matrix(grid: Grid, to_input: np.ndarray, mode: str, antialias: bool) -> Stage:
    """Return a stage onto `grid`. `to_input` maps its indices to those of the stage's input."""
    settings = {"output_shape": grid.shape, "mode": mode, "antialias": antialias}
    return Stage(grid, partial(affine_transform, matrix=to_input, **settings))


def _is_lone_slice(content: Content, place: int) -> bool:
    """Tell whether this grid axis is a Z axis of one sample, which is then left alone."""
    return content.grid.shape[place] == 1 and content.grid_axes[place].letter == "Z"


def _zoomed_shape(content: Content, zoom: list[float]) -> Shape:
    """Return the grid's shape after a zoom by one factor, or by one for each axis."""
    shape, channels = content.grid.shape, content.channel_axes
    if len(zoom) == len(content.axes) and all(zoom[place] == 1 for place in channels):
        zoom = [factor for place, factor in enumerate(zoom) if place not in channels]
    elif len(zoom) == 1:
        zoom = [1 if _is_lone_slice(content, place) else zoom[0] for place in range(len(shape))]
    if len(zoom) != len(shape):
        raise ValueError(f"`zoom` takes one factor or {len(shape)}, not {len(zoom)}")
    return tuple(max(round(n * factor), 1) for n, factor in zip(shape, zoom, strict=True))


def _zoom(grid: Grid, shape: Shape, antialias: bool) -> list[Stage]:
    """Return a list of the stage that resizes to `shape`, or [] if that is the grid's own.

    The outer edges stay where they are.
    """
    if shape == grid.shape:
        return []
    zoomed = grid.rescaled(shape, np.divide(grid.shape, shape).tolist())
    return [Stage(zoomed, partial(resize, output_shape=shape, antialias=antialias))]


def _scales_for(content: Content, spacing: list[float]) -> np.ndarray:
    """Return each new voxel size over the old one.

    `spacing` has one new size for all axes, or one for each.
    """
    shape = content.grid.shape
    if len(spacing) not in (1, len(shape)):
        raise ValueError(f"`spacing` takes one size or {len(shape)}, not {len(spacing)}")
    scales = np.ones(len(shape))
    for place, size in enumerate(content.voxel_sizes):
        if len(spacing) == 1 and _is_lone_slice(content, place):
            continue
        if size is None:
            raise ValueError(
                "`spacing` needs a medical volume, or a file with a voxel size. The input gives "
                f"none for its axis of {shape[place]} samples: use `zoom`, or `channel_axis`"
            )
        scales[place] = spacing[place % len(spacing)] / size
    return np.where(np.abs(scales - 1) < _SAME_SIZE, 1, scales)


def _respace(grid: Grid, scales: np.ndarray, antialias: bool) -> list[Stage]:
    """Return a list of the stage that scales the voxel sizes, or [] if all `scales` are 1.

    The new sizes are exact, and the centre stays where it is.
    """
    if (scales == 1).all():
        return []
    shape = [max(round(length), 1) for length in (grid.shape / scales).tolist()]
    to_input = np.diag([*scales, 1])
    to_input[:-1, -1] = centring_offset(np.diag(scales), grid.shape, shape)
    return [_by_matrix(grid.rescaled(shape, scales.tolist()), to_input, "mirror", antialias)]


def _plane_of(content: Content, job: Job) -> tuple[int, int]:
    """Return the rotation's two axes in rising order, as SciPy takes them."""
    ndim, axes = len(content.grid_axes), job.geometry.plane
    letters = "".join(axis.letter for axis in content.grid_axes)
    if ndim == 3 and axes == (0, 1) and _is_lone_slice(content, 0):
        axes = (1, 2)
    elif job.geometry.axes is None and ndim > 2 and letters.endswith("YX"):
        warn(
            f"`rotate` turns the first two axes of {content.name}, and so its depth into its "
            f"height: for the plane of its pictures, pass `axes={ndim - 2, ndim - 1}`"
        )
    plane = sorted({axis % ndim for axis in axes if -ndim <= axis < ndim})
    if len(plane) != 2:
        raise ValueError(f"`axes` must be two of the {ndim} axes that are not channels, not {axes}")
    return plane[0], plane[1]


def _rotate(content: Content, grid: Grid, degrees: float, job: Job) -> Stage:
    """Return the stage that rotates in physical space. Voxels of unknown size count as square.

    `grid` is that of the stage's input, which is the content's grid after any earlier stage.
    """
    plane, grows = _plane_of(content, job), job.defaults.rotation_grows
    is_known = all(content.voxel_sizes[axis] for axis in plane)
    is_square = not is_known or math.isclose(*grid.spacing[[*plane]], rel_tol=_SAME_SIZE)
    measured = grid._replace(affine=np.eye(len(grid.affine))) if is_square else grid
    new, affine = rotated(measured, degrees, plane, grows)
    if is_square or affine[plane[0], plane[0]] == 0:
        new = grid.rescaled(new.shape, (new.spacing / measured.spacing).tolist())
        return Stage(new, partial(rotate, angle=degrees, axes=plane, reshape=grows))
    to_input = np.eye(len(affine))
    to_input[:-1, :-1] = affine[:-1, :-1] * grid.spacing / grid.spacing[:, None]
    to_input[:-1, -1] = centring_offset(to_input[:-1, :-1], grid.shape, new.shape)
    return _by_matrix(new, to_input, "constant", job.values.antialias)
