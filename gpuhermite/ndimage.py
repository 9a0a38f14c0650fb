"""A drop-in for `scipy.ndimage`, with SciPy's numbers.

The interpolation is that of `gpuhermite`, bound to B-spline derivatives and float64 arithmetic.
Every other name is SciPy's own object, which is loaded on first use.
"""

from __future__ import annotations  # so that `help` shows the short names of types

import inspect
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from . import _interpolation, _warp
from ._arguments.arrays import Data, as_array
from ._arguments.options import (
    SCIPYS_SPLINE,
    Compute,
    Device,
    parse_axis,
    parse_compute,
    parse_mode,
    parse_order,
)
from ._arguments.output import OutputArgument, parse_output
from ._backends.placement import Placement
from ._base.arrays import Array, is_dask
from ._execution import array_function, with_transforms
from ._operators.prefilter import filter_array

_Function = TypeVar("_Function", bound=Callable[..., object])

if TYPE_CHECKING:
    from ._scipy_ndimage import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            scipy_ndimage = import_module("scipy.ndimage")
            if hasattr(scipy_ndimage, name):
                return getattr(scipy_ndimage, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [name for name in dir(import_module("scipy.ndimage")) if not name.startswith("_")]


_DOCSTRING = """{summary}

The arguments are those of `scipy.ndimage.{name}`.
`gpuhermite.{name}` describes them, and the further keywords.

Returns
-------
array
    SciPy's result, in the input's kind of array and on its device.

Examples
--------
>>> from gpuhermite import ndimage
>>> {example}
"""


def _with_scipys_numbers(public: _Function, example: str) -> _Function:
    """Return a twin of one of our public functions, whose `derivatives` are SciPy's by default.

    `example` is the doctest for the twin's docstring: a call, a newline, and what that prints.
    """
    function = inspect.unwrap(public)

    def twin(*args: object, derivatives: str = "spline", **kwargs: object) -> Array:
        """Call the function, with "spline" meaning SciPy's B-spline in float64 arithmetic."""
        if isinstance(derivatives, str) and derivatives == "spline":
            derivatives = SCIPYS_SPLINE
        return function(*args, derivatives=derivatives, **kwargs)

    # `help`, pickles and exported programs know a function by these attributes.
    name, signature = function.__name__, inspect.signature(function)
    parameters = dict(signature.parameters)
    parameters["derivatives"] = parameters["derivatives"].replace(default="spline")
    twin.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
    twin.__name__ = twin.__qualname__ = name
    twin.__annotations__ = function.__annotations__
    summary = (function.__doc__ or "").partition("\n")[0]
    twin.__doc__ = _DOCSTRING.format(summary=summary, name=name, example=example)
    return cast(_Function, with_transforms(twin))


map_coordinates = _with_scipys_numbers(
    _interpolation.map_coordinates,
    "ndimage.map_coordinates([0.0, 1.0, 4.0], [[0.5]])\narray([0.125])",
)
affine_transform = _with_scipys_numbers(
    _interpolation.affine_transform,
    "ndimage.affine_transform([10, 20, 30], [[-1]], offset=2)\narray([30, 20, 10])",
)
shift = _with_scipys_numbers(
    _interpolation.shift, "ndimage.shift([10, 20, 30], 1)\narray([ 0, 10, 20])"
)
zoom = _with_scipys_numbers(
    _interpolation.zoom, "ndimage.zoom([0, 90], 2)\narray([ 0, 23, 67, 90])"
)
rotate = _with_scipys_numbers(
    _interpolation.rotate, "ndimage.rotate([[1, 2], [3, 4]], 90).tolist()\n[[2, 4], [1, 3]]"
)
geometric_transform = _with_scipys_numbers(
    _warp.geometric_transform,
    "ndimage.geometric_transform([1, 2, 3], lambda index: (2 - index[0],))\narray([3, 2, 1])",
)


@array_function
def spline_filter(
    input: Data,
    order: int = 3,
    output: OutputArgument = np.float64,
    mode: str = "mirror",
    *,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Compute the B-spline coefficients of an array, for calls with ``prefilter=False``.

    Parameters
    ----------
    input : array_like
        The samples.
    order : int
        The spline's degree, 2 to 5.
    output, mode, device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    array
        The coefficients, with the input's shape and kind of array. By default they are float64.

    Examples
    --------
    >>> from gpuhermite import ndimage
    >>> ndimage.spline_filter([0, 6, 0])
    array([-6., 12., -6.])
    """
    order = parse_order(order, lowest=2)
    array = as_array(input, "input")
    return _filter(array, range(array.ndim), order, output, mode, parse_compute(device, workers))


@array_function
def spline_filter1d(
    input: Data,
    order: int = 3,
    axis: int = -1,
    output: OutputArgument = np.float64,
    mode: str = "mirror",
    *,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Compute the B-spline coefficients of an array along one axis.

    Parameters
    ----------
    input : array_like
        The samples.
    order : int
        The spline's degree, 0 to 5. Orders 0 and 1 only copy.
    axis : int
        The axis to filter.
    output, mode, device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    array
        The coefficients, with the input's shape and kind of array. By default they are float64.

    Examples
    --------
    >>> from gpuhermite import ndimage
    >>> ndimage.spline_filter1d([[0, 6, 0]], axis=1)
    array([[-6., 12., -6.]])
    """
    order = parse_order(order)
    array = as_array(input, "input")
    axes = [parse_axis(axis, array.ndim, "axis")] if order > 1 else []
    return _filter(array, axes, order, output, mode, parse_compute(device, workers))


def _filter(
    array: Array,
    axes: Sequence[int],
    order: int,
    output: OutputArgument,
    mode: str,
    compute: Compute,
) -> Array:
    """Return the B-spline coefficients along the given axes, or a copy if there are none.

    `compute` holds the checked `device` and `workers`. The rest is as in `spline_filter`.
    """
    if is_dask(array):
        raise TypeError("input cannot be a Dask array here: the resampling functions filter it")
    boundary = parse_mode(mode)
    checked = parse_output(output, tuple(array.shape), array)
    with Placement(array, compute) as placement:
        source = placement.take(array)
        opened = placement.open(checked, (source,))
        if axes and source.size:
            filter_array(placement.backend, source, opened.buffer, axes, order, boundary)
        else:
            opened.buffer[...] = source
        return checked.narrowed(placement.close(opened))
