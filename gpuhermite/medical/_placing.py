"""This module sets up the resampling of a volume: its new grid, transforms, type and header.

`medical.resample` and `files/_volumes.py` both call `resampled`. The samples are computed only as
they are asked for, one volume at a time.

A `Content` is an opened image: its samples, grid and header. `Values` holds the interpolation
options, `cval` and the output type. A `Step` is a matrix or a displacement field, and a `Chain`
applies a list of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from .._arguments.arrays import Data
from .._arguments.options import ComputeKeywords, Values
from .._arguments.output import output_dtype
from .._base.arrays import dtype_of
from .._base.dtypes import float_type
from .._base.errors import warn
from .._base.memory import check_fits
from .._formats.content import Content, Detail, Meaning
from .._formats.volumes.headers import on_new_grid
from .._formats.volumes.images import itk_affine, nifti_header, storable_type
from .._formats.volumes.intents import check_known
from .._formats.volumes.series import Volumes
from .._math.grid import Grid
from .._operators.convert import converted
from .._operators.narrowing import warn_if_lost
from ._chain import Chain
from ._reorientation import Reorientation, volume_changes
from ._sampling import Sampler
from ._sidecars import warn_of_stale_json
from ._space import oriented, with_spacing
from ._transforms import read_chain
from ._transforms.frames import in_world
from ._transforms.steps import Matrices, Step


class Target(NamedTuple):
    """The arguments of `resample` that set the result's grid and its transform."""

    like: Content | None  # the volume whose grid to take, or None for the source's
    spacing: Data | None
    orient: str | None
    transform: object
    reorient: bool = False  # rotate vectors and tensors with the transform
    modulate: bool = False  # scale the values by the transform's Jacobian determinant


def values_for(source: Content, values: Values) -> Values:
    """Return the options adjusted to a volume: labels are not blended, and fractions clipped."""
    if source.meaning == Meaning.FRACTIONS:
        return values._replace(keywords=values.keywords | {"clip": True})
    return values.as_labels() if source.meaning == Meaning.LABELS else values


def resampled(source: Content, target: Target, values: Values) -> Content:
    """Return the resampled `Content`, whose header is complete and whose samples are lazy."""
    check_known(source.details.get(Detail.INTENT, 0), source.name)
    reference, values = target.like or source, values_for(source, values)
    grid, given = reference.grid, Volumes.of(source.array)
    if target.orient is not None:
        grid = oriented(grid, target.orient, target.spacing)
    elif target.spacing is not None:
        grid = with_spacing(grid, target.spacing)
    check_fits(grid.shape, given.dtype)
    steps = in_world(_steps(target.transform, grid, source), reference, source)
    if target.modulate and (values.keywords["labels"] or given.dtype.names):
        raise ValueError(f"`modulate` scales amounts, and {source.name} holds labels or colours")

    compute = ComputeKeywords(device=values.keywords["device"], workers=values.keywords["workers"])
    chain = Chain(grid, steps, np.eye(4), compute)
    reorientation = Reorientation(source, chain, target.reorient)
    colours = given.dtype.names
    usual = given.dtype[0] if colours else given.dtype
    if usual.kind != "f" and (target.modulate or reorientation.rotates_voxels):
        usual = float_type(usual)
    dtype = output_dtype(values.dtype, usual)
    if dtype.kind in "iu" and not np.iinfo(dtype).min <= values.cval <= np.iinfo(dtype).max:
        warn(f"cval {values.cval} does not fit the result's type {dtype}: pass `dtype`")
    stored = np.dtype([(name, dtype) for name in colours] if colours else storable_type(dtype))
    work = _Work(source, steps, chain, values, dtype, stored, reorientation, target.modulate)
    volumes = Volumes((*grid.shape, *given.shape[3:]), stored, work.volumes)

    # If the reference has no NIfTI qform or sform, an unmoved image keeps its own space's codes.
    keeps_space = nifti_header(reference) is None and not steps and _has_one_place(source)
    result = on_new_grid(source, volumes, grid, source if keeps_space else reference, bool(steps))
    if steps or grid.shape != source.grid.shape or not grid.is_placed_as(source.grid.affine):
        warn_of_stale_json(source, reorientation.is_rotated)
    return reorientation.describe(result)


def _time_points(volume: Content) -> int:
    """Return the length of the fourth axis, or 1 if there is none."""
    return (*volume.array.shape, 1)[3]


def _steps(transform: object, grid: Grid, source: Content) -> list[Step]:
    """Return the steps of `transform`. Raise ValueError if per-volume matrices do not fit.

    `grid` is the result's. A `transform` of None has no steps.
    """
    times = _time_points(source)
    steps = [] if transform is None else read_chain(transform, grid, times)
    for step in steps:
        if isinstance(step, Matrices) and len(step.matrices) not in (1, times):
            raise ValueError(
                f"{step.name} holds {len(step.matrices)} transforms, one for each volume, but "
                f"{source.name} has {times}. For a chain, give `transform` each of its steps"
            )
    return steps


class _Work(NamedTuple):
    """The state from which a result's volumes are computed on demand."""

    source: Content
    steps: list[Step]  # from the output's world to the input's
    chain: Chain  # the same, from the output's indices
    values: Values
    dtype: np.dtype  # of one number of the result
    stored: np.dtype  # which is that, a wider stand-in, or a colour of such numbers
    reorientation: Reorientation
    modulate: bool

    def volumes(self) -> Iterator[np.ndarray]:
        """Yield each volume of the result as (z, y, x), in the type in which it is stored."""
        if not (self.modulate or self.reorientation.rotates_voxels):
            yield from self._interpolated(self.dtype)
            return
        has_warned = False
        for volume in (
            self._reoriented() if self.reorientation.rotates_voxels else self._as_floats()
        ):
            has_warned = has_warned or warn_if_lost(volume, self.dtype, False, "the result")
            yield converted(volume, self.dtype).astype(self.stored, copy=False)

    def _interpolated(self, dtype: np.dtype, cval: float | None = None) -> Iterator[np.ndarray]:
        """Yield each volume resampled as `dtype`. A `cval` overrides that of the options."""
        source, given = self.source, Volumes.of(self.source.array)
        values = self.values if cval is None else self.values._replace(cval=cval)
        sampler, has_warned = Sampler(source, self.chain.grid, self.steps, values), False
        for number, volume in enumerate(given):
            time = number % _time_points(source)
            if given.dtype.names:
                volume = np.moveaxis(structured_to_unstructured(volume), -1, 0)
            has_warned = has_warned or warn_if_lost(
                volume, dtype, values.keywords["labels"], source.name
            )
            result = sampler.resample(volume, time, dtype)
            if number == len(given) - 1:
                sampler.report()
            if given.dtype.names:
                yield unstructured_to_structured(np.moveaxis(result, 0, -1), self.stored)
            else:
                yield result.astype(storable_type(dtype), copy=False)

    def _as_floats(self) -> Iterator[np.ndarray]:
        """Yield the volumes as floats, scaled by the Jacobian determinant if `modulate`."""
        dtype = np.promote_types(float_type(dtype_of(self.source.array)), float_type(self.dtype))
        if not self.modulate:
            yield from self._interpolated(dtype)
            return
        varies = any(isinstance(step, Matrices) and len(step.matrices) > 1 for step in self.steps)
        for number, volume in enumerate(self._interpolated(dtype, cval=0.0)):
            if varies or number == 0:
                time = number % _time_points(self.source)
                factors, outside = volume_changes(self.chain, time), self._outside(time)
            yield np.where(outside, self.values.cval, volume * factors).astype(dtype, copy=False)

    def _outside(self, time: int) -> np.ndarray:
        """Return the mask (z, y, x) of the voxels that get `cval` at the time point `time`.

        If `cval` is 0, which scaling and rotation keep, return a scalar False instead.
        """
        if self.values.cval == 0:
            return np.zeros((), bool)
        return ~Sampler(self.source, self.chain.grid, self.steps, self.values).inside(time)

    def _reoriented(self) -> Iterator[np.ndarray]:
        """Yield the volumes of rotated vectors or tensors. All are held in memory at once."""
        volumes = np.array([*self._as_floats()])
        count = self.source.array.shape[-1]
        by_time = volumes.reshape(count, -1, *volumes.shape[1:]).swapaxes(0, 1)
        for time, components in enumerate(by_time):
            outside = self._outside(time)
            self.reorientation.rotate(components, time)
            np.copyto(components, self.values.cval, where=outside)
        yield from volumes


def _has_one_place(volume: Content) -> bool:
    """Tell whether nibabel and ITK agree on where a volume lies.

    This is also true if ITK refuses the volume's header.
    """
    affine = itk_affine(volume)
    return affine is None or volume.grid.is_placed_as(affine)
