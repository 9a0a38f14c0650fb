"""A volume, resampled from one file to another; and what a file holds."""

import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np

from .._base.progress import Progress
from .._files.job import Files, Geometry
from .._files.sheets import Panel, Sheet, on_one_scale
from ._choice import Choice
from ._reading import open_volume
from ._resample import Resampling, Target, Values, choice_of_reference
from ._space import Grid
from ._transforms import Transform
from ._volume import Volume
from ._writing import write


class VolumeJob(NamedTuple):
    files: Files
    geometry: Geometry
    values: Values
    choice: Choice
    like: Path | None
    like_series: str | None
    orient: str | None
    transforms: list[Transform]


def resample_file(job: VolumeJob, progress: Progress) -> None:
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # its errors are raised too
    job.files.produce(lambda draft: _resample(job, draft, progress))


def _resample(job: VolumeJob, draft: Path, progress: Progress) -> Callable[[], Sheet]:
    source, geometry = open_volume(job.files.source, "IN", job.choice), job.geometry
    choice = choice_of_reference(job.like_series)
    like = open_volume(job.like, "--like", choice) if job.like else None
    spacing = geometry.spacing and np.squeeze(geometry.spacing).tolist()
    grid = (like or source).grid
    if len(geometry.spacing or geometry.zoom or ()) == 2 and grid.shape[2] > 1:
        raise ValueError(
            "--spacing and --zoom take one number or three, and two only for a single slice"
        )
    if geometry.zoom:
        factors = (
            np.where(np.equal(grid.shape, 1), 1, geometry.zoom)
            if len(geometry.zoom) == 1
            else [*geometry.zoom, 1][:3]
        )
        spacing = (grid.spacing / factors).tolist()
    transform = (
        job.transforms or None
        if geometry.rotate is None
        else _turn(source, geometry.rotate, geometry.axes)
    )
    resampling = Resampling.of(source, Target(like, spacing, job.orient, transform), job.values)
    shown: list[Panel] = []

    def volumes() -> Iterator[np.ndarray]:
        for number, volume in enumerate(resampling.volumes(), start=1):
            if job.files.preview and not shown:
                shown.extend(_planes("after", volume, resampling.grid))
            progress(number, math.prod(source.series_shape))
            yield volume

    write(resampling, volumes(), draft, job.files.target)
    return lambda: on_one_scale([_planes("before", next(source.volumes()), source.grid), shown])


def _turn(source: Volume, degrees: float, axes: tuple[int, int]) -> np.ndarray:
    """Turns the anatomy from the first of two RAS axes toward the second."""
    first, second = axes
    if first == second or not {first, second} <= {0, 1, 2}:
        raise ValueError(f"--axes must be two of 0, 1 and 2, not {first} {second}")
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(4)
    matrix[np.ix_(axes, axes)] = [[cosine, sine], [-sine, cosine]]
    centre = source.grid.affine @ [*((np.array(source.grid.shape) - 1) / 2), 1]
    matrix[:3, 3] = (centre - matrix @ centre)[:3]
    return matrix


def _planes(title: str, volume: np.ndarray, grid: Grid) -> list[Panel]:
    """Through the middle, upright, and in the first of any colours."""
    data = volume[volume.dtype.names[0]] if volume.dtype.names else volume[(0,) * (volume.ndim - 3)]
    orientation = nibabel.orientations.io_orientation(grid.affine)
    sizes = np.empty(3)
    sizes[orientation[:, 0].astype(int)] = grid.spacing * grid.shape / data.T.shape
    data = nibabel.orientations.apply_orientation(data.T.real, orientation)
    panels = []
    for axis, name in enumerate(("sagittal", "coronal", "axial")):
        across, up = np.delete(sizes, axis)
        plane = np.take(data, data.shape[axis] // 2, axis).T[::-1]
        panels.append(Panel(f"{title}, {name}", plane, aspect=up / across))
    return panels
