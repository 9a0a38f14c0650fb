"""NumPy mirrors of the kernels' parameter structs. Tests hold them to the compiler's layout."""

import numpy as np
from numpy.typing import DTypeLike

from ..._math.basis import MAX_MULTIPLICITY, MAX_RADIUS, MAX_TERMS

POINTER, INT, INT64, DOUBLE = map(np.dtype, (np.uintp, np.int32, np.int64, np.float64))


def struct(*groups: tuple[DTypeLike, str]) -> np.dtype:
    """Each group is a type, or (type, shape), and the names of consecutive members of it."""
    return np.dtype([(name, kind) for kind, names in groups for name in names.split()], align=True)


def tiles(index: np.dtype, axes: int) -> np.dtype:
    return struct(
        ((index, (axes,)), "counts"),
        (index, "total"),
        ((INT, (axes,)), "bits"),
        ((INT64, (axes,)), "multipliers"),
        ((INT, (axes,)), "shifts"),
    )


def node_box(index: np.dtype, axes: int) -> np.dtype:
    return struct(((index, (axes,)), "first count"))


def basis(real: np.dtype) -> np.dtype:
    return struct(
        ((real, (MAX_TERMS, MAX_TERMS)), "polynomials"),
        ((real, (MAX_MULTIPLICITY, MAX_RADIUS + 1)), "filters"),
    )


def source(index: np.dtype, axes: int) -> np.dtype:
    axis = struct((index, "length start stored stride first_cell last_cell"))
    return struct(
        (POINTER, "data"),
        (DOUBLE, "cval"),
        ((axis, (axes,)), "axes"),
        (index, "channels channel_stride"),
        (INT, "dtype mode"),
    )


def job(real: np.dtype, index: np.dtype, axes: int, output_axes: int) -> np.dtype:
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
        (INT, "contain_holes"),
        ((INT, (axes,)), "clip_radii"),
    )


def placed_job(real: np.dtype, index: np.dtype, axes: int, output_axes: int) -> np.dtype:
    return struct(
        (job(real, index, axes, output_axes), "job"),
        ((INT64, (axes, output_axes + 1)), "fixed_matrix"),
        (INT, "quick"),
    )


def batch(index: np.dtype, axes: int) -> np.dtype:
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
    return struct(
        (job(real, index, axes, output_axes), "job"),
        (batch(index, axes), "batch"),
        (tiles(index, output_axes), "tiles"),
        (node_box(index, axes), "box"),
    )


PUSH_TARGET = struct((POINTER, "sums exact_sums unit"))
TILE_LISTS = struct((POINTER, "lengths starts entries"), (INT, "box_count"))


def blend_job() -> np.dtype:
    return struct(
        ((POINTER, (2,)), "frames"),
        (POINTER, "stillness fields output"),
        (INT, "channels height width guesses field_height field_width output_dtype"),
    )


def argmax_job() -> np.dtype:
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
    return struct(
        (POINTER, "data"),
        (INT64, "outer length inner"),
        ((real, (2,)), "poles"),
        (INT, "pole_count mode"),
    )


def node_job(real: np.dtype, axes: int) -> np.dtype:
    axis = struct((POINTER, "nodes"), (INT64, "length stride"), (INT, "multiplicity"))
    return struct(
        (POINTER, "values derivatives"),
        (INT64, "count"),
        ((axis, (axes,)), "axes"),
        (real, "fill"),
        (INT, "mode rule"),
    )


def spline_job(real: np.dtype, axes: int) -> np.dtype:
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
