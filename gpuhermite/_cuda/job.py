"""A plan as the members of the struct Job in kernels/job.h."""

import math
from typing import Any

import numpy as np

from .._basis import MAX_MULTIPLICITY, MAX_TERMS, Basis
from .._dtypes import DTYPES
from .._extension import kernels
from .._plan import Array, Plan, Region
from .._tables import whole_region
from .launch import index_type, pointer


def regions_of(plan: Plan) -> list[Region]:
    """With the ranges of cells narrowed to what the mode allows."""
    margin = kernels().fold_margin(plan.mode, plan.basis.reach)
    return [
        region._replace(
            first_cell=max(region.first_cell, -margin),
            last_cell=min(region.last_cell, region.length - 1 + margin),
        )
        for region in plan.regions or map(whole_region, plan.source.shape[:-1])
    ]


def output_shape(plan: Plan) -> tuple[int, ...]:
    """Without a matrix the shape only forms the tiles, so it takes the rank of the source."""
    shape, ndim = plan.positions.shape, plan.source.ndim - 1
    if plan.positions.matrix is not None:
        return shape
    padded = (1,) * ndim + shape
    split = len(padded) - ndim + 1
    return (math.prod(padded[:split]), *padded[split:])


def plan_index_type(plan: Plan, *sizes: int) -> np.dtype:
    lengths = tuple(region.length for region in plan.regions or ())
    return index_type(plan.source, plan.output, plan.positions.field, sizes=(*lengths, *sizes))


def strides_of(array: Array) -> list[int]:
    """An axis of length 1 may have any stride, even one that overflows the index type."""
    return [step if n > 1 else 0 for n, step in zip(array.shape, array.strides, strict=True)]


def basis_members(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    polynomials, filters = basis.packed[: MAX_TERMS**2], basis.packed[MAX_TERMS**2 :]
    return polynomials.reshape(MAX_TERMS, -1), filters.reshape(MAX_MULTIPLICITY, -1)


def source_members(source: Array, regions: list[Region], mode: int, cval: float) -> tuple:
    *strides, channel_stride = strides_of(source)
    axes = [
        (region.length, region.start, region.stored, stride, region.first_cell, region.last_cell)
        for region, stride in zip(regions, strides, strict=True)
    ]
    dtype = DTYPES.index(source.dtype)
    return pointer(source), cval, axes, source.shape[-1], channel_stride, dtype, mode


def job_members(plan: Plan, regions: list[Region], shape: tuple[int, ...]) -> tuple:
    positions, ndim = plan.positions, len(regions)
    matrix = np.zeros((ndim + 1, len(shape) + 1))
    origin: Any = 0
    if positions.matrix is not None:
        matrix[: len(positions.matrix)], origin = positions.matrix, positions.origin
    field = positions.field
    return (
        source_members(plan.source, regions, plan.mode, plan.cval),
        (
            pointer(field),
            matrix[:, :-1],
            matrix[:, -1],
            origin,
            positions.tolerance or 0,
            plan.padding,
            *((0, 0, 0) if field is None else (*strides_of(field), DTYPES.index(field.dtype))),
            positions.matrix is not None,
            positions.matrix is not None and len(positions.matrix) > ndim,
        ),
        (pointer(plan.output), shape, *strides_of(plan.output), DTYPES.index(plan.output.dtype)),
        basis_members(plan.basis),
        plan.contain_holes,
    )
