"""What --zoom, --spacing and --rotate do to a content's grid: a resampling and the new axes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Shape
from .._files.content import Axis, Content
from .._files.job import Geometry
from .._files.units import step_in
from .._interpolation import affine_transform, cosine_and_sine, rotate
from .._resize import resize

# Voxel sizes this close are equal: files store them as short fractions.
_SAME_SIZE = 1e-6


class Grid(NamedTuple):
    """The interpolated axes of a content."""

    shape: Shape
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, content: Content) -> "Grid":
        places = [place for place, axis in enumerate(content.axes) if not axis.is_carried]
        return cls(
            tuple(content.array.shape[place] for place in places),
            tuple(content.axes[place] for place in places),
        )

    def around_same_centre(self, shape: Sequence[int], scales: Sequence[float]) -> "Grid":
        """With steps that are `scales` times as long."""
        axes = []
        for axis, old, new, scale in zip(self.axes, self.shape, shape, scales, strict=True):
            if axis.step is None:
                axes.append(axis)
                continue
            step = float(f"{axis.step * scale:.15g}")  # 0.5, not 0.49999999999999994
            moved = (axis.step * (old - 1) - step * (new - 1)) / 2
            offset = None if axis.offset is None else axis.offset + moved
            axes.append(axis._replace(step=step, offset=offset))
        return Grid(tuple(shape), tuple(axes))

    def applied_to(self, content: Content, array: Array) -> Content:
        new = iter(self.axes)
        axes = tuple(axis if axis.is_carried else next(new) for axis in content.axes)
        return replace(content, array=array, axes=axes)


class Resize(NamedTuple):
    """Keeps the outer edges."""

    grid: Grid

    def __call__(self, array: Array, cval: float, **keywords: Any) -> Array:
        return resize(array, self.grid.shape, **keywords)


class Rotate(NamedTuple):
    grid: Grid
    degrees: float
    plane: tuple[int, int]

    def __call__(self, array: Array, cval: float, **keywords: Any) -> Array:
        return rotate(array, self.degrees, self.plane, cval=cval, **keywords)


class Affine(NamedTuple):
    grid: Grid
    matrix: np.ndarray  # or its diagonal
    offset: np.ndarray
    mode: str

    def __call__(self, array: Array, cval: float, **keywords: Any) -> Array:
        placing = self.matrix, self.offset, self.grid.shape
        return affine_transform(
            array, *placing, mode=self.mode, cval=cval, antialias=True, **keywords
        )


Step = Resize | Rotate | Affine


def steps_for(content: Content, geometry: Geometry) -> list[Step]:
    grid, steps = Grid.of(content), list[Step]()
    if geometry.zoom:
        steps += resized(grid, _zoomed_shape(content, geometry.zoom))
    elif geometry.spacing:
        steps += _respaced(grid, geometry.spacing)
    if geometry.rotate is not None:
        steps.append(_turned(steps[-1].grid if steps else grid, geometry.rotate, geometry.axes))
    return steps


def resized(grid: Grid, shape: Shape) -> list[Step]:
    scales = [old / new for old, new in zip(grid.shape, shape, strict=True)]
    return [] if shape == grid.shape else [Resize(grid.around_same_centre(shape, scales))]


def _is_lone_slice(grid: Grid, place: int) -> bool:
    return grid.shape[place] == 1 and grid.axes[place].letter == "Z"


def _zoomed_shape(content: Content, zoom: list[float]) -> Shape:
    grid, carried = Grid.of(content), content.channel_axes
    ndim = len(grid.shape)
    if len(zoom) == len(content.axes) and all(zoom[place] == 1 for place in carried):
        zoom = [factor for place, factor in enumerate(zoom) if place not in carried]
    elif len(zoom) == 1:
        zoom = [1 if _is_lone_slice(grid, place) else zoom[0] for place in range(ndim)]
    if len(zoom) != ndim:
        raise ValueError(f"--zoom takes one factor or {ndim}, not {len(zoom)}")
    return tuple(max(round(n * factor), 1) for n, factor in zip(grid.shape, zoom, strict=True))


def _sizes(axes: Sequence[Axis]) -> list[float | None]:
    """In the unit of the last axis."""
    return [step_in(axis, axes[-1].unit) for axis in axes]


def _respaced(grid: Grid, spacing: list[float]) -> list[Step]:
    ndim = len(grid.shape)
    if len(spacing) not in (1, ndim):
        raise ValueError(f"--spacing takes one size or {ndim}, not {len(spacing)}")
    scales = np.ones(ndim)
    for place, size in enumerate(_sizes(grid.axes)):
        if len(spacing) == 1 and _is_lone_slice(grid, place):
            continue
        if size is None:
            raise ValueError(
                "--spacing needs a medical volume, or a file with a voxel size. The input gives "
                f"none for its axis of {grid.shape[place]} samples: use --zoom, or --channel-axis"
            )
        scales[place] = spacing[place % len(spacing)] / size
    scales[np.abs(scales - 1) < _SAME_SIZE] = 1
    if (scales == 1).all():
        return []
    shape = tuple(max(round(length), 1) for length in (grid.shape / scales).tolist())
    offset = (np.subtract(grid.shape, 1) - scales * np.subtract(shape, 1)) / 2
    return [Affine(grid.around_same_centre(shape, scales.tolist()), scales, offset, "mirror")]


def _turned(grid: Grid, degrees: float, axes: tuple[int, int]) -> Step:
    ndim = len(grid.shape)
    if ndim == 3 and axes == (0, 1) and _is_lone_slice(grid, 0):
        axes = (1, 2)
    plane = sorted({axis % ndim for axis in axes if -ndim <= axis < ndim})
    if len(plane) != 2:
        raise ValueError(f"--axes must be two of the {ndim} axes that are not channels, not {axes}")
    first, second = _sizes([grid.axes[axis] for axis in plane])
    is_even = not (first and second) or math.isclose(first, second, rel_tol=_SAME_SIZE)
    sizes = np.ones(2) if is_even else np.array([first, second], float)
    cosine, sine = cosine_and_sine(degrees)
    turn = np.array([[cosine, sine], [-sine, cosine]])
    # A quarter turn swaps the voxel's sides, and so copies the samples.
    new_sizes = sizes if cosine else sizes[::-1]
    shape, scales, matrix = np.array(grid.shape), np.ones(ndim), np.eye(ndim)
    shape[plane] = np.abs(turn) @ (shape[plane] * sizes) / new_sizes + 0.5
    scales[plane] = new_sizes / sizes
    turned = grid.around_same_centre(np.maximum(shape, 1).tolist(), scales.tolist())
    if is_even or not cosine:
        return Rotate(turned, degrees, axes)
    matrix[np.ix_(plane, plane)] = turn * sizes / sizes[:, None]
    offset = (np.subtract(grid.shape, 1) - matrix @ np.subtract(turned.shape, 1)) / 2
    return Affine(turned, matrix, offset, "constant")


def onto(grid: Grid, target: Grid) -> list[Step]:
    """From a label image's grid to that of its image."""
    if grid.shape == target.shape:
        return []
    steps = np.array([axis.step or 1 for axis in grid.axes])
    scales = [axis.step or 1 for axis in target.axes] / steps
    offset = [
        (new.offset or 0) - (old.offset or 0)
        for old, new in zip(grid.axes, target.axes, strict=True)
    ] / steps
    return [Affine(target, scales, offset, "grid-constant")]
