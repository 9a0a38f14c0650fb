"""A volume on a new grid, through a chain of transforms. Its samples are computed on demand."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from .._arguments.arrays import Data
from .._arguments.options import Values
from .._arguments.output import output_dtype
from .._base.errors import warn
from .._base.memory import check_fits
from .._formats.content import Content, Meaning
from .._formats.volumes.headers import on_new_grid
from .._formats.volumes.images import itk_affine, nifti_header, storable_type
from .._formats.volumes.series import Volumes
from .._math.grid import Grid
from ._sampling import Sampler
from ._space import oriented, with_spacing
from ._transforms import read_steps
from ._transforms.frames import in_world
from ._transforms.steps import Matrices, Step


class Target(NamedTuple):
    """Where the result lies."""

    like: Content | None
    spacing: Data | None
    orient: str | None
    transform: object


def resampled(source: Content, target: Target, values: Values) -> Content:
    """Return the result with its header, before any of its samples is computed."""
    reference = target.like or source
    grid, given = reference.grid, Volumes.of(source.array)
    if target.orient is not None:
        grid = oriented(grid, target.orient, target.spacing)
    elif target.spacing is not None:
        grid = with_spacing(grid, target.spacing)
    check_fits(grid.shape, given.dtype)
    chain = in_world(_steps(target.transform, grid, source), reference, source)
    if source.meaning == Meaning.LABELS and not values.copies:
        warn(f"{source.name} is marked as holding labels, which this blends: pass `labels=True`")

    colours = given.dtype.names
    dtype = output_dtype(values.dtype, given.dtype[0] if colours else given.dtype)
    if dtype.kind in "iu" and not np.iinfo(dtype).min <= values.cval <= np.iinfo(dtype).max:
        warn(f"cval {values.cval} does not fit the result's type {dtype}: pass `dtype`")
    stored = np.dtype([(name, dtype) for name in colours] if colours else storable_type(dtype))
    produce = partial(_volumes, source, grid, chain, values._replace(dtype=dtype), stored)
    volumes = Volumes((*grid.shape, *given.shape[3:]), stored, produce)

    # A reference without forms of its own leaves an unmoved image in the space that it had.
    keeps_space = nifti_header(reference) is None and not chain and _has_one_place(source)
    return on_new_grid(source, volumes, grid, source if keeps_space else reference, bool(chain))


def _time_points(volume: Content) -> int:
    return (*volume.array.shape, 1)[3]


def _steps(transform: object, grid: Grid, source: Content) -> list[Step]:
    times = _time_points(source)
    steps = [] if transform is None else read_steps(transform, grid, times)
    for step in steps:
        if isinstance(step, Matrices) and len(step.matrices) not in (1, times):
            raise ValueError(
                f"{step.name} holds {len(step.matrices)} transforms, one for each volume, but "
                f"{source.name} has {times}. For a chain, give `transform` each of its steps"
            )
    return steps


def _volumes(
    source: Content, grid: Grid, chain: list[Step], values: Values, stored: np.dtype
) -> Iterator[np.ndarray]:
    """Resample one volume after another, and give each the `stored` type."""
    given, sampler = Volumes.of(source.array), Sampler(source, grid, chain, values)
    for number, volume in enumerate(given):
        time = number % _time_points(source)
        if stored.names:
            colours = np.moveaxis(structured_to_unstructured(volume), -1, 0)
            colours = sampler.resample(colours, time, np.dtype(values.dtype))
            result = unstructured_to_structured(np.moveaxis(colours, 0, -1), stored)
        else:
            result = sampler.resample(volume, time, np.dtype(values.dtype))
        if number == len(given) - 1:
            sampler.report()
        yield result.astype(stored, copy=False)


def _has_one_place(volume: Content) -> bool:
    """Tell whether nibabel and ITK agree on where a volume lies."""
    affine = itk_affine(volume)
    return affine is None or volume.grid.is_placed_as(affine)
