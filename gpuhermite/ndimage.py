"""A drop-in for the interpolation of `scipy.ndimage`, with SciPy's numbers.

These are the functions of `gpuhermite`, bound to B-spline derivatives and float64 arithmetic.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import numpy as np

from . import _interpolation, _warp
from ._arrays import as_array, dtype_of, is_dask
from ._dtypes import FLOAT64
from ._engine import convert
from ._options import (
    SCIPY_DERIVATIVES,
    parse_axis,
    parse_device,
    parse_mode,
    parse_order,
    parse_workers,
)
from ._placement import Destination, Placement
from ._plan import Array
from ._prefilter import filter_in_place

__all__ = [
    "affine_transform",
    "geometric_transform",
    "map_coordinates",
    "rotate",
    "shift",
    "spline_filter",
    "spline_filter1d",
    "zoom",
]

_Arguments = ParamSpec("_Arguments")


def _with_scipy_numbers(function: Callable[_Arguments, Array]) -> Callable[_Arguments, Array]:
    @functools.wraps(function)
    def bound(*arguments: Any, **keywords: Any) -> Array:
        if keywords.setdefault("derivatives", "spline") == "spline":
            keywords["derivatives"] = SCIPY_DERIVATIVES
        return function(*arguments, **keywords)

    signature = inspect.signature(function)
    parameters = [
        parameter.replace(default="spline") if name == "derivatives" else parameter
        for name, parameter in signature.parameters.items()
    ]
    vars(bound)["__signature__"] = signature.replace(parameters=parameters)
    bound.__module__ = __name__
    bound.__doc__ = f"`gpuhermite.{function.__name__}`, with the numbers of `scipy.ndimage`."
    return bound


affine_transform = _with_scipy_numbers(_interpolation.affine_transform)
geometric_transform = _with_scipy_numbers(_warp.geometric_transform)
map_coordinates = _with_scipy_numbers(_interpolation.map_coordinates)
rotate = _with_scipy_numbers(_interpolation.rotate)
shift = _with_scipy_numbers(_interpolation.shift)
zoom = _with_scipy_numbers(_interpolation.zoom)


def spline_filter(
    input: Any,
    order: int = 3,
    output: Any = np.float64,
    mode: str = "mirror",
    *,
    device: Any = None,
    workers: int | None = None,
) -> Array:
    """The B-spline coefficients of an array, for calls with ``prefilter=False``.

    `order` is 2 to 5. The other arguments are those of `gpuhermite.map_coordinates`.
    """
    order = parse_order(order, lowest=2)
    array = as_array(input, "input")
    return _filter(array, range(array.ndim), order, output, mode, device, workers)


def spline_filter1d(
    input: Any,
    order: int = 3,
    axis: int = -1,
    output: Any = np.float64,
    mode: str = "mirror",
    *,
    device: Any = None,
    workers: int | None = None,
) -> Array:
    """`spline_filter` along one axis. Orders 0 and 1 only copy."""
    order = parse_order(order)
    array = as_array(input, "input")
    axes = [parse_axis(axis, array.ndim, "axis")] if order > 1 else []
    return _filter(array, axes, order, output, mode, device, workers)


def _filter(
    array: Array,
    axes: Sequence[int],
    order: int,
    output: Any,
    mode: str,
    device: Any,
    workers: int | None,
) -> Array:
    if is_dask(array):
        raise TypeError("input cannot be a Dask array here: the resampling functions filter it")
    boundary = parse_mode(mode)
    destination = Destination(output, tuple(array.shape), dtype_of(array))
    with Placement(array, parse_device(device), parse_workers(workers)) as placement:
        backend, source = placement.backend, placement.take(array)
        result = destination.open(placement, (source,))
        if not axes or not result.size:
            result[...] = source
            return destination.close(placement, result)
        parts = ("real", "imag") if result.dtype.kind == "c" else ("real",)
        for part in parts:
            coefficients = getattr(source, part).astype(FLOAT64, order="C")
            for axis in axes:
                filter_in_place(backend, coefficients, axis, order, boundary)
            convert(backend, coefficients[..., None], getattr(result, part)[..., None])
        return destination.close(placement, result)
