"""The B-spline prefilter, which turns samples into coefficients, for `derivatives="spline"`.

It is SciPy's recursive filter, with SciPy's boundary conditions. A mode `levels_off` if it
continues each end with a constant, and an `Extension` is a mode together with its `cval`.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from .._backends.interface import Backend
from .._backends.plans import PassPlan, PrefilterPlan
from .._backends.rules import extend_indices
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT64
from .._math.basis import bspline_polynomials
from .._math.boundary import Extension, Mode
from .._math.tables import Table
from .convert import convert

# The recursion has no exact start in modes that continue with a constant, so SciPy pads this much.
_PADDING = 12


def padding_for(mode: Mode) -> int:
    """Return how many samples the prefilter adds before and after each axis."""
    return _PADDING if mode.levels_off else 0


def _filter_mode(mode: Mode) -> Mode:
    """Return the boundary mode that SciPy's recursion uses, after any padding."""
    if mode.levels_off:
        return Mode.MIRROR if mode.pads_with_cval else Mode.REFLECT
    return mode.continuing


def bspline_derivative_taps(order: int, derivative: int) -> np.ndarray:
    """Return the weights that give a derivative at a node from the coefficients centred on it."""
    pieces = np.polynomial.polynomial.polyder(bspline_polynomials(order).T, derivative)
    taps = (0.0 if order % 2 else 0.5) ** np.arange(len(pieces)) @ pieces
    return taps[:-1] if order % 2 else taps


@cache
def poles_of(order: int) -> tuple[float, ...]:
    """Return the filter's poles: the roots within the unit circle of the B-spline's z-transform."""
    taps = bspline_derivative_taps(order, 0)
    roots = np.sort(np.roots(taps).real)[order // 2 :]
    polished = roots - np.polyval(taps, roots) / np.polyval(np.polyder(taps), roots)
    return tuple(polished.tolist())


def influence_radius(order: int) -> int:
    """Return the distance beyond which a sample changes a coefficient by less than rounding."""
    return math.ceil(math.log(1e-16) / math.log(-poles_of(order)[0]))


def filter_in_place(backend: Backend, array: Buffer, axis: int, order: int, mode: Mode) -> None:
    """Turn a real, C-ordered array into B-spline coefficients along one axis, with no padding."""
    if array.size:
        shape = (math.prod(array.shape[:axis]), array.shape[axis], -1)
        boundary = _filter_mode(mode)
        backend.prefilter(PrefilterPlan(array.reshape(shape), poles_of(order), boundary))


def within_range_of_filter(backend: Backend, source: Buffer, dtype: np.dtype) -> Buffer:
    """Return the source with its finite samples limited, so that the filter cannot overflow.

    Rasters mark missing data with the largest float. One overflow would spread through all results.
    `dtype` is the type that the filter computes in. A source of another type is returned as it is.
    """
    if source.dtype != dtype:  # a narrower type, or integers
        return source
    # The recursion starts with a gain of up to 120, and each axis ends with one of up to 7.5.
    limit = np.finfo(dtype).max / (128 * 8.0 ** min(source.ndim, 8))
    limited = source.clip(-limit, limit)
    backend.xp.copyto(limited, source, where=backend.xp.isinf(source))
    return limited


def spline_coefficients(
    backend: Backend,
    source: Buffer,
    axes: Sequence[int],
    order: int,
    extension: Extension,
    dtype: np.dtype,
) -> Buffer:
    """Return the B-spline coefficients of an (axes..., channels) array along `axes`.

    Each of those axes grows by `padding_for(mode)` samples at both ends.
    """
    mode, tables, shape = extension.mode, [], []
    for axis, length in enumerate(source.shape[:-1]):
        padding = padding_for(mode) if axis in axes else 0
        nodes = extend_indices(np.arange(-padding, length + padding), length, mode)
        tables.append(Table(np.arange(len(nodes)), nodes, np.ones((len(nodes), 1), dtype)))
        shape.append(len(nodes))
    # Channels lie apart in memory, which is how the evaluation reads them best.
    planes = backend.empty((source.shape[-1], *shape), dtype)
    coefficients = planes.transpose((*range(1, planes.ndim), 0))
    backend.separable_passes(PassPlan(source, coefficients, tuple(tables), extension.cval))
    for axis in axes:
        filter_in_place(backend, planes, axis + 1, order, mode)
    return coefficients


def transposed_coefficients(
    backend: Backend, padded: Buffer, axes: Sequence[int], order: int, mode: Mode
) -> Buffer:
    """Return the transpose of `spline_coefficients` applied to `padded`, without the padding.

    `padded` must be in C order, and is overwritten.
    """
    padding = padding_for(mode)
    end_weight = 2 if _filter_mode(mode) == Mode.MIRROR else 1
    for axis in axes:
        # Mirroring counts the two end samples once and all others twice. With that weighed in,
        # the filter is symmetric.
        lines = padded.swapaxes(0, axis)
        ends = lines[:: max(len(lines) - 1, 1)]
        ends *= end_weight
        filter_in_place(backend, padded, axis, order, mode)
        ends /= end_weight
    if not padding:
        return backend.xp.ascontiguousarray(padded)
    for axis in axes:
        lines = padded.swapaxes(0, axis)
        if not mode.pads_with_cval:  # the padding is copies of the end samples
            lines[padding] += lines[:padding].sum(axis=0)
            lines[-padding - 1] += lines[-padding:].sum(axis=0)
        padded = lines[padding:-padding].swapaxes(0, axis)
    return backend.xp.ascontiguousarray(padded)


def filter_array(
    backend: Backend, source: Buffer, output: Buffer, axes: Sequence[int], order: int, mode: Mode
) -> None:
    """Fill `output` as SciPy's `spline_filter` does along `axes`: in float64, with no padding."""
    for part in ("real", "imag") if output.dtype.kind == "c" else ("real",):
        coefficients = getattr(source, part).astype(FLOAT64, order="C")
        for axis in axes:
            filter_in_place(backend, coefficients, axis, order, mode)
        convert(backend, coefficients[..., None], getattr(output, part)[..., None])
