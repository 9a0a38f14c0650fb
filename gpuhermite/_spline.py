"""The public class `HermiteSpline`, which interpolates given derivatives on uneven grids.

A node's *jet* is its value and derivatives. Where the nodes' spacing is so large or small that
derivatives would overflow, the spline works in a *unit* for each axis, which is a power of two.
A *window* is the nodes that one polynomial piece passes through, and a node's *multiplicity* is the
number of its jet's entries along an axis.
"""

from __future__ import annotations  # so that `help` shows the short names of types

import math
from collections.abc import Sequence
from functools import partial
from types import ModuleType
from typing import Any, Self

import numpy as np

from ._arguments.arrays import Data, as_array, as_real_array
from ._arguments.grid import (
    Multiplicity,
    check_grid_shape,
    parse_axes,
    parse_axes_with_precision,
    parse_lines,
    parse_multiplicities,
    parse_nu,
    parse_window_sizes,
)
from ._arguments.options import (
    Compute,
    Device,
    parse_compute,
    parse_derivatives,
    parse_number,
    parse_order,
)
from ._backends.interface import Backend
from ._backends.placement import Placement
from ._backends.plans import Outside, PassPlan, SplinePlan
from ._backends.rules import window_weights
from ._base.arrays import Array, Buffer, dtype_of, is_dask, to_host
from ._base.dtypes import float_type, real_type
from ._execution import not_compiled
from ._math.basis import MAX_MULTIPLICITY, hermite_polynomials
from ._math.tables import Table
from ._math.units import safe_units
from ._math.windows import Windows, make_windows
from ._operators.uneven_derivatives import estimate_jets, shape_of_order

OUTSIDE = ("fill", "extrapolate", "error")


class HermiteSpline:
    """A piecewise polynomial that takes given values and derivatives on a rectilinear grid.

    Parameters
    ----------
    axes : sequence of array_like
        The nodes of each axis, ascending or descending, with any spacing.
    data : array_like
        Of shape ``grid + multiplicity``, followed by any axes of vector values. In 2-D,
        ``data[i, j, a, b]`` is the derivative of order (a, b) at node (i, j). It is copied.
    nodes : int, None, or one of these for each axis
        The nodes of each point's window. None is one polynomial over the whole axis. Even windows
        of multiplicity v give v - 1 continuous derivatives. Odd ones jump halfway between nodes.
    multiplicity : sequence, optional
        For each axis, the number of conditions at all of its nodes or at each. Entries of `data`
        beyond it are ignored. By default, all of `data` counts.
    outside : {'fill', 'error', 'extrapolate'}
        What points outside the grid give: `fill_value`, a ValueError, or the nearest polynomial.
    fill_value : number
        Also the result at NaN and infinite positions.
    device, workers
        As in `map_coordinates`. The data stays on that device.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> cube = gh.HermiteSpline([[0.0, 2.0]], [[0.0, 0.0], [8.0, 12.0]])
    >>> cube([[0.5, 1.0]]), cube([[0.5, 1.0]], nu=(1,))
    (array([0.125, 1.   ]), array([0.75, 3.  ]))
    """

    @not_compiled
    def __init__(
        self,
        axes: Sequence[Data],
        data: Data,
        *,
        nodes: int | Sequence[int | None] | None = 2,
        multiplicity: Multiplicity = None,
        outside: str = "fill",
        fill_value: complex = math.nan,
        device: Device = None,
        workers: int | None = None,
    ) -> None:
        lines, array = parse_axes(axes), _in_memory(data, "data")
        ndim, shape = len(lines), tuple(array.shape)
        check_grid_shape(shape, lines, "data")
        counts = parse_multiplicities(multiplicity, lines, shape)
        sizes = parse_window_sizes(nodes, lines)
        if outside not in OUTSIDE:
            raise ValueError(f"outside must be one of {', '.join(OUTSIDE)}, not {outside!r}")
        self._fill = parse_number(fill_value, "fill_value")
        self._dtype = float_type(dtype_of(array))
        if self._fill.imag and self._dtype.kind != "c":
            raise TypeError(f"fill_value must be real for real data, not {fill_value!r}")
        self._outside, compute = outside, parse_compute(device, workers)
        self._value_shape = shape[2 * ndim :]
        distinct = np.unique(np.concatenate(counts))
        cells = set(sizes) == {2} and len(distinct) == 1 and distinct[0] <= MAX_MULTIPLICITY
        self._unit_cell = hermite_polynomials(int(distinct[0])) if cells else None
        self._settings: dict[str, Any] = {
            "nodes": sizes,
            "outside": outside,
            "fill_value": fill_value,
            "device": compute.device,
            "workers": workers,
        }

        order = _ascending(lines)
        counts = [count[part] for count, part in zip(counts, order, strict=True)]
        # Nodes and derivatives are held in these units, and so are pickled.
        self._units = safe_units(lines, [int(count.max()) for count in counts], self._dtype)
        lines = [
            line[part] / unit for line, part, unit in zip(lines, order, self._units, strict=True)
        ]
        self._windows = tuple(
            make_windows(line, count, size, int(count.max()))
            for line, count, size in zip(lines, counts, sizes, strict=True)
        )
        with Placement(array, compute) as placement:
            xp = placement.backend.xp
            used = tuple(slice(windows.multiplicity) for windows in self._windows)
            jets = placement.take(array)[(*order, *used)].astype(self._dtype, order="C")
            _clear_unused(placement.backend, jets, counts)
            if self._is_rescaled:
                _to_units(placement.backend, jets, self._units)
            # Stands for the caller's array: its kind and device decide those of the results.
            self._like = placement.give(xp.zeros(1, self._dtype))
            where = "cpu" if placement.gpu is None else f"cuda:{placement.gpu}"
            self._compute = Compute(where, compute.workers)
            channels = math.prod(self._value_shape)
            self._jets = jets.reshape((*jets.shape[: 2 * ndim], channels)).view(
                real_type(self._dtype)
            )
            self._device_windows = tuple(
                Windows._make((*map(placement.backend.constant, windows[:4]), windows.hint_scale))
                for windows in self._windows
            )

    @classmethod
    @not_compiled
    def from_values(
        cls,
        values: Data,
        axes: Sequence[Data] | None = None,
        *,
        order: int = 3,
        derivatives: str = "optimal",
        outside: str = "fill",
        fill_value: complex = math.nan,
        device: Device = None,
        workers: int | None = None,
    ) -> Self:
        """Estimate the derivatives once, to sample the same array many times.

        Away from the ends of an even grid the result is that of `map_coordinates` with the same
        `order` and `derivatives`. Uneven axes and the ends take polynomial stencils on the nodes.

        Parameters
        ----------
        values : array_like
            The samples. With `axes`, further axes of it hold vector values.
        axes : sequence of array_like, optional
            The nodes of each axis. By default every axis of `values` has 0, 1, 2, ...
        order, derivatives
            As in `map_coordinates`.
        outside, fill_value, device, workers
            As in the constructor.

        Returns
        -------
        HermiteSpline
            The spline through the samples.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> square = gh.HermiteSpline.from_values([0.0, 1.0, 9.0, 16.0], [[0, 1, 3, 4]])
        >>> square([[2.0]]).round(9)
        array([4.])
        """
        order, family = parse_order(order), parse_derivatives(derivatives)
        array = _in_memory(values, "values")
        lines, epsilons = parse_axes_with_precision(
            [np.arange(n) for n in array.shape] if axes is None else axes
        )
        check_grid_shape(tuple(array.shape), lines, "values")
        ascending = _ascending(lines)
        window, count = shape_of_order(order)
        units = safe_units(lines, [count] * len(lines), float_type(dtype_of(array)))
        lines = [
            line[part] / unit for line, part, unit in zip(lines, ascending, units, strict=True)
        ]
        with Placement(array, parse_compute(device, workers)) as placement:
            samples = placement.take(array)[ascending]
            estimated = estimate_jets(placement.backend, samples, lines, epsilons, order, family)
            jets = placement.give(estimated)
        spline = cls(
            lines,
            jets,
            nodes=window,
            outside=outside,
            fill_value=fill_value,
            device=device,
            workers=workers,
        )
        spline._units = units
        return spline

    @property
    def ndim(self) -> int:
        """The number of the grid's axes."""
        return len(self._windows)

    @not_compiled
    def __call__(self, points: Data, nu: Sequence[int] | int | None = None) -> Array:
        """Evaluate the spline, or one of its derivatives, at points.

        Parameters
        ----------
        points : array_like
            Of shape ``(ndim, ...)``. In one dimension they may leave out the first axis.
        nu : int or sequence of int, optional
            The order of the derivative on each axis.

        Returns
        -------
        array
            Of the shape of ``points[0]``, followed by any axes of vector values.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> gh.HermiteSpline([[0, 2]], [[0.0, 0.0], [8.0, 12.0]])([0.5, 1.0])
        array([0.125, 1.   ])
        """
        return self._at_points(points, parse_nu(nu, self.ndim), gradient=False)

    @not_compiled
    def gradient(self, points: Data) -> Array:
        """Evaluate all first derivatives at points of shape ``(ndim, ...)``.

        Returns
        -------
        array
            Of shape ``(ndim, ...)``, with the derivative along each axis, followed by any axes of
            vector values.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> gh.HermiteSpline([[0, 2]], [[0.0, 0.0], [8.0, 12.0]]).gradient([[1.0]])
        array([[3.]])
        """
        return self._at_points(points, (0,) * self.ndim, gradient=True)

    @not_compiled
    def on_grid(self, axes: Sequence[Data], nu: Sequence[int] | int | None = None) -> Array:
        """Evaluate the spline, or its derivative `nu`, at every combination of positions.

        Returns
        -------
        array
            With one axis for each entry of `axes`, followed by any axes of vector values.

        Examples
        --------
        >>> import gpuhermite as gh
        >>> plane = gh.HermiteSpline.from_values([[0.0, 1.0], [2.0, 3.0]], order=1)
        >>> plane.on_grid([[0, 0.5], [0.5]])
        array([[0.5],
               [1.5]])
        """
        lines, orders = parse_lines(axes), parse_nu(nu, self.ndim)
        if len(lines) != self.ndim:
            raise ValueError(f"axes must have {self.ndim} entries, not {len(lines)}")
        lines = [line / unit for line, unit in zip(lines, self._units, strict=True)]
        insides = [self._is_inside(np, axis, line) for axis, line in enumerate(lines)]
        shape = tuple(len(line) for line in lines)
        with self._placement() as placement:
            backend, jets = placement.backend, self._jets
            result = backend.empty((*shape, jets.shape[-1]), jets.dtype)
            if result.size:
                tables = tuple(
                    self._table(windows, np.where(inside, line, windows.nodes[0]), order)
                    for windows, line, inside, order in zip(
                        self._windows, lines, insides, orders, strict=True
                    )
                )
                # Each axis lists its nodes' derivatives side by side, as the weights do.
                paired = [a + half * self.ndim for a in range(self.ndim) for half in (0, 1)]
                lengths = [len(table.nodes) for table in tables]
                terms = jets.transpose((*paired, jets.ndim - 1)).reshape((*lengths, -1))
                backend.separable_passes(PassPlan(terms, result, tables))
            result = result.view(self._dtype).reshape((*shape, *self._value_shape))
            if self._is_rescaled:
                self._from_units(backend, result, orders)
            for axis, inside in enumerate(insides):
                if not inside.all():
                    outside = backend.constant(np.flatnonzero(~inside))
                    result.swapaxes(0, axis)[outside] = self._typed_fill
            return placement.give(result)

    def __reduce__(self) -> tuple[object, ...]:
        # Pickles hold only the constructor's arguments and units, that later versions read them.
        with self._placement() as placement:
            shape = (*self._jets.shape[:-1], *self._value_shape)
            data = placement.give(self._jets.view(self._dtype).reshape(shape))
        # PyTorch sends a tensor to a new process as a handle, which dies with the tensor.
        self._last_pickled = data
        counts = [windows.multiplicities for windows in self._windows]
        build = partial(type(self), multiplicity=counts, **self._settings)
        arguments = [windows.nodes for windows in self._windows], data
        return (
            (build, arguments, {"_units": self._units}) if self._is_rescaled else (build, arguments)
        )

    @property
    def _is_rescaled(self) -> bool:
        """Whether any axis works in a unit other than the caller's."""
        return set(self._units) != {1}

    @property
    def _typed_fill(self) -> complex:
        """The fill value, as a real number unless the data is complex."""
        return self._fill if self._dtype.kind == "c" else self._fill.real

    def _from_units(self, backend: Backend, result: Buffer, nu: Sequence[int]) -> None:
        """Convert a derivative of order `nu` from the working units to the caller's, in place."""
        if any(nu):
            factor = np.prod(np.power(self._units, np.negative(nu)), keepdims=True)
            with np.errstate(over="ignore"):
                result[...] = (result * backend.constant(factor)).reshape(result.shape)

    def _placement(self) -> Placement:
        """Return the context that computes where the data is, and gives results the data's kind."""
        return Placement(self._like, self._compute)

    def _is_inside(self, xp: ModuleType, axis: int, positions: Buffer) -> Buffer:
        """Return a mask of the positions on an axis that get a value, and not the fill value.

        With ``outside="error"``, raise ValueError if any does not.
        """
        if self._outside == "extrapolate":
            return xp.isfinite(positions)
        nodes = self._windows[axis].nodes
        inside = (positions >= nodes[0]) & (positions <= nodes[-1])
        if self._outside == "error" and not inside.all():
            unit, stray = self._units[axis], to_host(positions)[~to_host(inside)][0]
            raise ValueError(
                f"the position {stray * unit} is outside axis {axis}, "
                f"which spans {nodes[0] * unit} to {nodes[-1] * unit}"
            )
        return inside

    def _table(self, windows: Windows, positions: np.ndarray, order: int) -> Table:
        """Return the weights that take one axis's jets to a derivative at these positions.

        `windows` are that axis's, and `order` is the derivative's, with 0 for the value.
        """
        first, weights = window_weights(windows, positions, order)
        terms = np.arange(len(windows.nodes) * windows.multiplicity, dtype=np.int64)
        return Table(first * windows.multiplicity, terms, weights.astype(self._jets.dtype))

    def _at_points(self, points: Data, nu: tuple[int, ...], gradient: bool) -> Array:
        """Return the derivative `nu` at points, or with `gradient` all first derivatives."""
        field = as_real_array(points, "points")
        if self.ndim == 1 and field.shape[:1] != (1,):
            field = field[None]
        if field.ndim < 1 or field.shape[0] != self.ndim:
            raise ValueError(f"points must have shape ({self.ndim}, ...), not {tuple(field.shape)}")
        shape = tuple(field.shape) if gradient else tuple(field.shape[1:])
        with self._placement() as placement:
            backend = placement.backend
            flat = placement.take(field).reshape((self.ndim, math.prod(field.shape[1:])))
            if self._is_rescaled:
                flat = flat / backend.constant(np.array(self._units)[:, None])
            if self._outside == "error":
                for axis in range(self.ndim):
                    self._is_inside(backend.xp, axis, flat[axis])
            result = backend.empty((*shape, self._jets.shape[-1]), self._jets.dtype)
            # The kernel takes a fill for even and for odd channels, which are the real and
            # imaginary parts of complex data.
            odd_fill = self._fill.imag if self._dtype.kind == "c" else self._fill.real
            if result.size:
                backend.spline_points(
                    SplinePlan(
                        self._jets,
                        self._device_windows,
                        nu,
                        self._unit_cell,
                        flat,
                        result,
                        gradient,
                        Outside.EXTRAPOLATE if self._outside == "extrapolate" else Outside.FILL,
                        (self._fill.real, odd_fill),
                    )
                )
            values = result.view(self._dtype)
            if self._is_rescaled and values.size and (gradient or any(nu)):
                orders = np.eye(self.ndim, dtype=int).tolist() if gradient else [nu]
                self._finish_derivatives(backend, values, flat, orders)
            return placement.give(values.reshape((*shape, *self._value_shape)))

    def _finish_derivatives(
        self, backend: Backend, values: Buffer, points: Buffer, orders: Sequence[Sequence[int]]
    ) -> None:
        """Convert derivatives to the caller's units in place, leaving the fill value as it is.

        `points` is (ndim, count), in the working units. `values` holds one derivative after
        another at all of them, and `orders` has the `nu` of each.
        """
        inside = self._is_inside(backend.xp, 0, points[0])
        for axis in range(1, self.ndim):
            inside &= self._is_inside(backend.xp, axis, points[axis])
        for part, nu in zip(values.reshape(len(orders), len(inside), -1), orders, strict=True):
            self._from_units(backend, part, nu)
            part[...] = backend.xp.where(inside[:, None], part, self._typed_fill)


def _in_memory(value: Data, name: str) -> Array:
    """Check an array argument and return it, computed if it is a Dask array."""
    array = as_array(value, name)
    return to_host(array) if is_dask(array) else array


def _ascending(lines: list[np.ndarray]) -> tuple[slice, ...]:
    """Return a slice for each axis that puts its nodes in ascending order."""
    return tuple(slice(None, None, -1 if line[0] > line[-1] else 1) for line in lines)


def _to_units(backend: Backend, jets: Buffer, units: tuple[float, ...]) -> None:
    """Convert jets from the caller's units to the working units, in place."""
    ndim = len(units)
    factors = np.ones((1,) * (jets.ndim - ndim))
    orders = np.indices(jets.shape[ndim : 2 * ndim] + factors.shape[ndim:])
    for unit, order in zip(units, orders, strict=False):
        factors = factors * unit**order
    jets[...] = jets * backend.constant(factors)


def _clear_unused(backend: Backend, jets: Buffer, counts: list[np.ndarray]) -> None:
    """Zero the entries beyond each node's multiplicity, where even a NaN must not count.

    `counts` has, for each axis, the multiplicity of each of its nodes.
    """
    for axis, count in enumerate(counts):
        for derivative in range(count.min(), count.max()):
            index: list[slice | Buffer] = [slice(None)] * (len(counts) + axis + 1)
            index[axis] = backend.constant(np.flatnonzero(count <= derivative))
            index[-1] = slice(derivative, derivative + 1)
            jets[tuple(index)] = 0
