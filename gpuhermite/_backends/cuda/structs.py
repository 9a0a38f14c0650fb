"""NumPy mirrors of the kernels' parameter structs, from which launches fill their parameters.

Tests hold them to the compiler's layout. In the functions' arguments, `real` is the type of the
arithmetic, `index` is that of offsets, and `axes` and `output_axes` are the source's and the
output's numbers of axes.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..._math.basis import MAX_MULTIPLICITY, MAX_RADIUS, MAX_TERMS

POINTER, INT, INT64, DOUBLE = map(np.dtype, (np.uintp, np.int32, np.int64, np.float64))


def struct(*groups: tuple[DTypeLike, str]) -> np.dtype:
    """Return a type that is laid out as a C struct is.

    Each group is a type, or (type, shape), and the names of consecutive members of that type.
    """
    return np.dtype([(name, kind) for kind, names in groups for name in names.split()], align=True)


def tiles(index: np.dtype, axes: int) -> np.dtype:
    """Return the struct Tiles of kernels/cuda/launch.cuh."""
    return struct(
        ((index, (axes,)), "counts"),
        (index, "total"),
        ((INT, (axes,)), "bits"),
        ((INT64, (axes,)), "multipliers"),
        ((INT, (axes,)), "shifts"),
    )


def node_box(index: np.dtype, axes: int) -> np.dtype:
    """Return the struct NodeBox of kernels/cuda/sample/jets.cuh."""
    return struct(((index, (axes,)), "first count"))


def basis(real: np.dtype) -> np.dtype:
    """Return the struct Basis of kernels/core/basis.h."""
    return struct(
        ((real, (MAX_TERMS, MAX_TERMS)), "polynomials"),
        ((real, (MAX_MULTIPLICITY, MAX_RADIUS + 1)), "filters"),
    )


def source(index: np.dtype, axes: int) -> np.dtype:
    """Return the struct Source of kernels/core/job.h."""
    axis = struct((index, "length start stored stride first_cell last_cell"))
    return struct(
        (POINTER, "data"),
        (DOUBLE, "cval"),
        ((axis, (axes,)), "axes"),
        (index, "channels channel_stride"),
        (INT, "dtype mode"),
    )


def job(real: np.dtype, index: np.dtype, axes: int, output_axes: int) -> np.dtype:
    """Return the struct Job of kernels/core/job.h."""
    positions = struct(
        (POINTER, "field"),
        ((DOUBLE, (axes + 1, output_axes)), "matrix"),
        ((DOUBLE, (axes + 1,)), "offset"),
        ((DOUBLE, (output_axes,)), "origin"),
        ((DOUBLE, (axes,)), "tolerance"),
        (DOUBLE, "padding"),
        (index, "field_axis_stride field_stride"),
        (INT, "field_dtype has_matrix projective"),
    )
    output = struct(
        (POINTER, "data"),
        ((index, (output_axes,)), "shape"),
        (index, "stride channel_stride"),
        (INT, "dtype"),
    )
    return struct(
        (source(index, axes), "source"),
        (positions, "positions"),
        (output, "output"),
        (basis(real), "basis"),
        (INT, "contain_non_finite"),
        ((INT, (axes,)), "clip_radii"),
    )


def placed_job(real: np.dtype, index: np.dtype, axes: int, output_axes: int) -> np.dtype:
    """Return the struct PlacedJob of kernels/cuda/sample/points.cuh."""
    return struct(
        (job(real, index, axes, output_axes), "job"),
        ((INT64, (axes, output_axes + 1)), "fixed_matrix"),
        (INT, "quick"),
    )


def batch(index: np.dtype, axes: int) -> np.dtype:
    """Return the struct Batch of kernels/core/batch.h."""
    return struct(
        (POINTER, "matrices slopes"),
        ((DOUBLE, (axes,)), "scales"),
        (DOUBLE, "before after"),
        (index, "count source_stride field_stride output_stride"),
        (index, "slope_sample_stride slope_channel_stride slope_axis_stride slope_stride"),
        ((INT, (axes,)), "nu"),
        (INT, "move rounds"),
    )


def batch_job(real: np.dtype, index: np.dtype, axes: int, output_axes: int) -> np.dtype:
    """Return the struct BatchJob of kernels/cuda/batch/batch_job.cuh."""
    return struct(
        (job(real, index, axes, output_axes), "job"),
        (batch(index, axes), "batch"),
        (tiles(index, output_axes), "tiles"),
        (node_box(index, axes), "box"),
    )


PUSH_TARGET = struct((POINTER, "sums exact_sums unit"))
TILE_LISTS = struct((POINTER, "lengths starts entries"), (INT, "box_count"))


def blend_job() -> np.dtype:
    """Return the struct BlendJob of kernels/core/blend.h."""
    return struct(
        ((POINTER, (2,)), "frames"),
        (POINTER, "stillness fields output"),
        (INT, "channels height width guesses field_height field_width output_dtype"),
    )


def argmax_job() -> np.dtype:
    """Return the struct ArgmaxJob of kernels/core/argmax.h."""
    axis = struct(
        (POINTER, "cells fractions"), (INT64, "length stride output_length output_stride")
    )
    return struct(
        (POINTER, "scores output"),
        ((axis, (3,)), "axes"),
        (INT64, "classes class_stride"),
        (INT, "scores_dtype output_dtype"),
    )


def prefilter_job(real: np.dtype) -> np.dtype:
    """Return the struct PrefilterJob of kernels/core/prefilter.h."""
    return struct(
        (POINTER, "data"),
        (INT64, "outer length inner"),
        ((real, (2,)), "poles"),
        (INT, "pole_count mode"),
    )


def node_job(real: np.dtype, axes: int) -> np.dtype:
    """Return the struct NodeJob of kernels/core/nodes.h."""
    axis = struct((POINTER, "nodes"), (INT64, "length stride"), (INT, "multiplicity"))
    return struct(
        (POINTER, "values derivatives"),
        (INT64, "count"),
        ((axis, (axes,)), "axes"),
        (real, "fill"),
        (INT, "mode rule"),
    )


def spline_job(real: np.dtype, axes: int) -> np.dtype:
    """Return the struct SplineJob of kernels/core/rectilinear.h."""
    axis = struct(
        (POINTER, "nodes constants multiplicities search_hints"),
        (DOUBLE, "hint_scale"),
        (INT64, "length node_stride derivative_stride"),
        (INT, "window multiplicity hint_count nu"),
    )
    return struct(
        (POINTER, "data points output"),
        (INT64, "count channels point_axis_stride point_stride"),
        ((axis, (axes,)), "axes"),
        ((real, (2,)), "fill"),
        (INT, "point_dtype outside"),
    )
