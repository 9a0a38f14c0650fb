"""Whole arrays of estimated derivatives."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._arrays import is_dask
from ._basis import MAX_MULTIPLICITY, make_basis
from ._channels import Image
from ._dtypes import float_type, real_type
from ._options import (
    ChannelAxis,
    parse_derivatives,
    parse_device,
    parse_integer,
    parse_mode,
    parse_workers,
)
from ._placement import Placement
from ._plan import Array, Backend, Table
from ._prefilter import bspline_derivative_taps, padding_for, spline_coefficients
from ._tables import extend_indices, identity_table, make_table, whole_region

# Gives the derivatives of order 1 and up, along one axis, of a real (axes..., channels) array.
Differentiate = Callable[[Array], list[Array]]


class Neighbours(NamedTuple):
    """Each node's two neighbours on one axis."""

    axis: int
    below: np.ndarray  # indices, or -1 for `fill`
    above: np.ndarray
    gap_below: np.ndarray  # distances
    gap_above: np.ndarray
    fill: float

    @classmethod
    def by_mode(cls, axis: int, length: int, mode: int) -> "Neighbours":
        below, above = (extend_indices(np.arange(length) + s, length, mode) for s in (-1, 1))
        return cls(axis, below, above, np.ones(length), np.ones(length), 0.0)

    @classmethod
    def of_nodes(cls, axis: int, nodes: np.ndarray) -> "Neighbours":
        """The ends have no neighbour, which is the same as a hole."""
        indices, gaps = np.arange(len(nodes)), np.diff(nodes)
        above = np.append(indices[1:], -1)
        return cls(axis, indices - 1, above, np.append(1, gaps), np.append(gaps, 1), np.nan)

    def _along(self, xp: Any, values: np.ndarray, like: Array) -> Array:
        return xp.asarray(values).reshape((-1,) + (1,) * (like.ndim - self.axis - 1))

    def samples(self, xp: Any, array: Array) -> list[Array]:
        return [
            xp.where(
                self._along(xp, indices < 0, array),
                array.dtype.type(self.fill),
                xp.take(array, xp.asarray(np.maximum(indices, 0)), axis=self.axis),
            )
            for indices in (self.below, self.above)
        ]

    def gaps(self, xp: Any, like: Array) -> list[Array]:
        return [
            self._along(xp, g.astype(like.dtype), like) for g in (self.gap_below, self.gap_above)
        ]

    def slopes(self, xp: Any, array: Array) -> tuple[Array, Array]:
        """The slopes of the chords to the neighbour below, and to the one above."""
        (below, above), (gap_below, gap_above) = self.samples(xp, array), self.gaps(xp, array)
        return (array - below) / gap_below, (above - array) / gap_above


def estimate_derivatives(
    input: Any,
    multiplicity: int | Sequence[int] = 2,
    *,
    derivatives: str = "optimal",
    mode: str = "mirror",
    channel_axis: ChannelAxis = None,
    device: Any = None,
    workers: int | None = None,
) -> Array:
    """The value and derivatives at each sample that the resampling functions interpolate.

    Parameters
    ----------
    input : array_like
        Evenly spaced samples. Derivatives are per sample.
    multiplicity : int or sequence of int
        For all axes or for each: 1 for values alone, 2 as for order 3, or 3 as for order 5.
    derivatives, mode, channel_axis, device, workers
        As in `map_coordinates`. The mode 'grid-constant' continues the input with zeros.

    Returns
    -------
    array
        Floats of shape ``grid + multiplicity + channels``. In 2-D, ``result[i, j, a, b]`` is the
        derivative of order (a, b) at sample (i, j).
    """
    family, boundary = parse_derivatives(derivatives), parse_mode(mode)
    image = Image(input, channel_axis)
    given: Any = multiplicity if np.iterable(multiplicity) else [multiplicity] * image.ndim
    counts = tuple(parse_integer(count, "multiplicity") for count in given)
    if len(counts) != image.ndim or not all(1 <= count <= MAX_MULTIPLICITY for count in counts):
        raise ValueError(
            f"multiplicity must be 1, 2 or 3, for all or each of the {image.ndim} axes, "
            f"not {multiplicity!r}"
        )
    if is_dask(image.array):
        raise TypeError("input cannot be a Dask array here: compute it first")
    with Placement(image.array, parse_device(device), parse_workers(workers)) as placement:
        backend = placement.backend
        neighbours = [Neighbours.by_mode(a, n, boundary) for a, n in enumerate(image.shape) if n]
        if family == "monotone":
            estimate = partial(monotone_components, backend.xp, neighbours, counts)
        else:
            steps = [
                _differentiate_evenly(backend, line, count, family, boundary)
                for line, count in zip(neighbours, counts, strict=False)
            ]
            estimate = partial(separable_components, steps)
        values = image.channels_last(placement.take(image.array))
        return placement.give(assemble_jets(backend, values, counts, estimate))


def assemble_jets(
    backend: Backend,
    values: Array,
    counts: tuple[int, ...],
    estimate: Callable[[Array], list[Array]],
) -> Array:
    """Interleaves the components that `estimate` gives, in C order of the derivatives."""
    grid, channels = values.shape[: len(counts)], values.shape[len(counts) :]
    jets = backend.empty((*grid, *counts, *channels), float_type(values.dtype))
    if jets.size:
        values = values.reshape((*grid, -1))
        flat = jets.reshape((*grid, -1, values.shape[-1]))
        for part in ("real", "imag") if values.dtype.kind == "c" else ("real",):
            with np.errstate(all="ignore"):  # holes are expected
                components = estimate(
                    getattr(values, part).astype(real_type(values.dtype), order="C")
                )
            for number, component in enumerate(components):
                getattr(flat, part)[..., number, :] = component
    return jets


def separable_components(steps: list[Differentiate], values: Array) -> list[Array]:
    components = [values]
    for differentiate in steps:
        components = [new for old in components for new in (old, *differentiate(old))]
    return components


def filter_axis(backend: Backend, array: Array, axis: int, table: Table) -> tuple[Array, Any]:
    """One separable pass. Also returns whether it met holes."""
    tables = [identity_table(length, array.dtype) for length in array.shape[:-1]]
    tables[axis] = table._replace(weights=table.weights.astype(array.dtype))
    result = backend.empty((*(len(t.first) for t in tables), array.shape[-1]), array.dtype)
    return result, backend.separable_passes(array, result, tuple(tables), 0.0)


def differentiate_by_tables(
    backend: Backend, neighbours: Neighbours, tables: list[Table], array: Array
) -> list[Array]:
    results = []
    for derivative, table in enumerate(tables, start=1):
        filtered, holes = filter_axis(backend, array, neighbours.axis, table)
        if holes is not False:
            filtered = _mend(backend.xp, derivative, filtered, array, neighbours)
        results.append(filtered)
    return results


def differentiate_bspline(
    backend: Backend, axis: int, order: int, count: int, mode: int, array: Array
) -> list[Array]:
    coefficients = spline_coefficients(backend, array, [axis], order, mode, 0.0, array.dtype)
    rows = [bspline_derivative_taps(order, derivative) for derivative in range(1, count)]
    tables = [_centred_table(row, array.shape[axis], mode, padding_for(mode)) for row in rows]
    return [filter_axis(backend, coefficients, axis, table)[0] for table in tables]


def _centred_table(taps: np.ndarray, length: int, mode: int, padding: int = 0) -> Table:
    first = np.arange(length) + padding - len(taps) // 2
    region = whole_region(length + 2 * padding)
    return make_table(first, np.tile(taps, (length, 1)), region, mode, taps.dtype)


def _differentiate_evenly(
    backend: Backend, neighbours: Neighbours, count: int, family: str, mode: int
) -> Differentiate:
    order = 2 * count - 1
    if count > 1 and family == "spline":
        return partial(differentiate_bspline, backend, neighbours.axis, order, count, mode)
    filters: Any = make_basis(order, family, np.dtype(float)).filters[1:] if count > 1 else []
    tables = [_centred_table(taps, len(neighbours.below), mode) for taps in filters]
    return partial(differentiate_by_tables, backend, neighbours, tables)


def _mend(xp: Any, derivative: int, filtered: Array, array: Array, neighbours: Neighbours) -> Array:
    """`mend_derivative` of kernels/basis.h, for whole arrays and any spacing."""
    (lower, upper), (gap_below, gap_above) = (
        neighbours.slopes(xp, array),
        neighbours.gaps(xp, array),
    )
    if derivative == 1:
        choices = [(lower * gap_above + upper * gap_below) / (gap_below + gap_above), lower, upper]
    else:
        choices = [2 * (upper - lower) / (gap_below + gap_above)]
    for choice in (*choices, xp.zeros_like(array)):
        filtered = xp.where(xp.isfinite(filtered), filtered, choice)
    return filtered + (array - array)


def monotone_components(
    xp: Any, axes: list[Neighbours], counts: tuple[int, ...], values: Array
) -> list[Array]:
    """The jets of kernels/monotone.h, for whole arrays and any spacing."""
    low = high = xp.where(xp.isfinite(values), values, values.dtype.type(np.nan))
    slopes, needed = {}, xp.zeros_like(values)
    for neighbours, count in zip(axes, counts, strict=True):
        for beside in neighbours.samples(xp, low):
            low = xp.fmin(low, beside)
        for beside in neighbours.samples(xp, high):
            high = xp.fmax(high, beside)
        if count > 1:
            slope = slopes[neighbours.axis] = _pchip_slopes(xp, neighbours, values)
            # How far the Bezier control values rise and fall: they span this share of each gap.
            share = (count - 1) / (2 * count - 1)
            sides = zip(neighbours.gaps(xp, values), neighbours.samples(xp, values), strict=True)
            gap_below, gap_above = (gap * xp.isfinite(beside) for gap, beside in sides)
            needed = needed + xp.stack(
                [
                    xp.maximum(sign * slope * gap_above, -sign * slope * gap_below) * share
                    for sign in (1, -1)
                ]
            )
    room = xp.stack([high - values, values - low])
    scale = xp.where(needed > room, room / needed, 1).min(axis=0)
    components = []
    for orders in np.ndindex(counts):
        if sum(orders) == 1:
            components.append(slopes[orders.index(1)] * scale)
        else:
            components.append(xp.zeros_like(values) if any(orders) else values)
    return components


def _pchip_slopes(xp: Any, neighbours: Neighbours, values: Array) -> Array:
    (lower, upper), (gap_below, gap_above) = (
        neighbours.slopes(xp, values),
        neighbours.gaps(xp, values),
    )
    lower_weight, upper_weight = 2 * gap_above + gap_below, gap_above + 2 * gap_below
    mean = (lower_weight + upper_weight) / (lower_weight / lower + upper_weight / upper)
    limited = xp.where(xp.sign(lower) == xp.sign(upper), mean, 0)
    return _mend(xp, 1, xp.where(xp.isfinite(lower + upper), limited, np.nan), values, neighbours)
