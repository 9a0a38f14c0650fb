"""Packing a `PointPlan` into the struct Job of kernels/core/job.h.

A function named `..._members` returns the members of one struct as a tuple, in the order that
structs.py lists them. This module also gives the key under which a job is replayed.

A `Region` is the part of one axis of the source that is in memory.
"""

import math
from collections.abc import Hashable

import numpy as np

from ..._base.arrays import Buffer
from ..._base.dtypes import FLOAT32
from ..._math.basis import MAX_MULTIPLICITY, MAX_TERMS, Basis
from ..._math.boundary import Mode
from ..._math.regions import Region, whole_region
from ..extension import code_of
from ..plans import PointPlan
from ..rules import fold_margin
from .launch import index_type
from .memory import pointer

_FRACTION_BITS = 40  # kFractionBits in kernels/cuda/sample/points.cuh
LONGEST_QUICK_AXIS = 2**28  # for fixed-point positions, whose cells must fit in an int


def regions_of(plan: PointPlan) -> list[Region]:
    """Return the region of each axis of the source, with only the cells that the mode allows."""
    margin = fold_margin(plan.mode, plan.basis.reach)
    return [
        region._replace(
            first_cell=min(max(region.first_cell, -margin), region.length - 1 + margin),
            last_cell=max(min(region.last_cell, region.length - 1 + margin), -margin),
        )
        for region in plan.regions or map(whole_region, plan.source.shape[:-1])
    ]


def output_shape(plan: PointPlan) -> tuple[int, ...]:
    """Return the shape of the output as the kernels see it.

    Without a matrix the shape only forms the tiles, so it is given as many axes as the source has.
    """
    shape, ndim = plan.positions.shape, plan.source.ndim - 1
    if plan.positions.matrix is not None:
        return shape
    padded = (1,) * ndim + shape
    split = len(padded) - ndim + 1
    return (math.prod(padded[:split]), *padded[split:])


def plan_index_type(plan: PointPlan, *sizes: int) -> np.dtype:
    """Return the index type that is wide enough for the plan's arrays and for these `sizes`."""
    lengths = tuple(region.length for region in plan.regions or ())
    return index_type(plan.source, plan.output, plan.positions.field, sizes=(*lengths, *sizes))


def strides_of(array: Buffer) -> list[int]:
    """Return an array's strides in bytes, with 0 for each axis of length 1.

    Such an axis may have any stride, even one that overflows the index type.
    """
    return [step if n > 1 else 0 for n, step in zip(array.shape, array.strides, strict=True)]


def basis_members(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Return the struct Basis: the polynomials and the filters."""
    polynomials, filters = basis.packed[: MAX_TERMS**2], basis.packed[MAX_TERMS**2 :]
    return polynomials.reshape(MAX_TERMS, -1), filters.reshape(MAX_MULTIPLICITY, -1)


def source_members(
    source: Buffer, regions: list[Region], mode: Mode, cval: float
) -> tuple[object, ...]:
    """Return the struct Source, for an array of (axes..., channels) that holds these regions."""
    *strides, channel_stride = strides_of(source)
    axes = [
        (region.length, region.start, region.stored, stride, region.first_cell, region.last_cell)
        for region, stride in zip(regions, strides, strict=True)
    ]
    dtype = code_of(source.dtype)
    return pointer(source), cval, axes, source.shape[-1], channel_stride, dtype, code_of(mode)


def job_members(
    plan: PointPlan, regions: list[Region], shape: tuple[int, ...]
) -> tuple[object, ...]:
    """Return the struct Job. `regions` and `shape` come from `regions_of` and `output_shape`."""
    positions, ndim = plan.positions, len(regions)
    matrix = np.zeros((ndim + 1, len(shape) + 1))
    if positions.matrix is not None:
        matrix[: len(positions.matrix)] = positions.matrix
    field = positions.field
    field_layout = (0, 0, 0) if field is None else (*strides_of(field), code_of(field.dtype))
    return (
        source_members(plan.source, regions, plan.mode, plan.cval),
        (
            pointer(field),
            matrix[:, :-1],
            matrix[:, -1],
            positions.origin or 0,
            positions.tolerance,
            positions.padding,
            *field_layout,
            positions.matrix is not None,
            positions.matrix is not None and len(positions.matrix) > ndim,
        ),
        (pointer(plan.output), shape, *strides_of(plan.output), code_of(plan.output.dtype)),
        basis_members(plan.basis),
        plan.contain_non_finite,
        plan.clip_radii or 0,
    )


def placed_members(
    plan: PointPlan, regions: list[Region], shape: tuple[int, ...]
) -> tuple[object, ...]:
    """Return the struct PlacedJob of points.cuh: a Job, and its matrix in fixed point.

    The last member says whether the kernel can find the positions without float64.
    """
    fixed = _fixed_matrix(plan, regions)
    return job_members(plan, regions, shape), 0 if fixed is None else fixed, fixed is not None


def plan_key(plan: PointPlan) -> Hashable:
    """Return a key of all that the plan's launches depend on, but for its arrays."""
    shape, tolerance, origin, matrix, _, padding = plan.positions
    geometry = shape, tolerance, origin, None if matrix is None else matrix.tobytes(), padding
    # As text, NaN equals itself and the two zeros differ.
    rules = plan.mode, repr(plan.cval), plan.basis, plan.contain_non_finite, plan.method
    return plan.regions, geometry, rules, plan.clip_radii


def buffers_of(plan: PointPlan) -> list[Buffer]:
    """Return the plan's device arrays: the source, the output, and any field of positions."""
    field = plan.positions.field
    return [plan.source, plan.output] if field is None else [plan.source, plan.output, field]


def _fixed_matrix(plan: PointPlan, regions: list[Region]) -> np.ndarray | int | None:
    """Return the matrix in fixed point, 0 if there is no matrix, or None if float64 is needed."""
    positions = plan.positions
    if positions.field is not None and positions.field.dtype != FLOAT32:
        return None
    if max(region.length for region in regions) >= LONGEST_QUICK_AXIS:
        return None
    if positions.matrix is None:
        return 0
    if len(positions.matrix) > len(regions) or sum(positions.shape) >= 2**16:
        return None
    matrix = positions.matrix.copy()
    with np.errstate(all="ignore"):
        matrix[:, -1] += matrix[:, :-1] @ np.array(positions.origin)
        farthest = np.abs(matrix) @ np.array([*positions.shape, 1])
    if not farthest.max() < 2 ** (62 - _FRACTION_BITS):
        return None
    return np.rint(matrix * 2**_FRACTION_BITS).astype(np.int64)
