"""The description of the arguments that all resampling functions share."""

from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable)

_SHARED = """output : array or dtype, optional
        Where to write the result, or its type. By default, the input's type. Integers are
        rounded and saturate.
    order : int
        The polynomial degree, 0 to 5. Orders 3 and 5 are Hermite splines with one and two
        derivatives at each node. Orders 2 and 4 are SciPy's B-splines.
    mode : str
        How the input continues past its ends, shown for ``1 2 3``::

            'constant'        cval outside the outermost samples
            'grid-constant'   c c | 1 2 3 | c c
            'nearest'         1 1 | 1 2 3 | 3 3
            'mirror'          3 2 | 1 2 3 | 2 1
            'reflect'         2 1 | 1 2 3 | 3 2    (also 'grid-mirror')
            'grid-wrap'       2 3 | 1 2 3 | 1 2
            'wrap'            periodic, with the first and last sample in one place
    cval : number
        The value outside the input, and at positions that are NaN or infinite.
    prefilter : bool
        False means that the input holds B-spline coefficients, as in SciPy.
    derivatives : {'optimal', 'central', 'spline', 'monotone'}
        How orders 3 and 5 estimate derivatives: by the most accurate filters, by three-point
        differences, from SciPy's B-spline, or with limited slopes that never overshoot.
    channel_axis : int or tuple of int, optional
        Axes that are carried along, never interpolated, and left out of positions and shapes.
    labels : bool
        If True, each result is the input value with the largest linear weight.
    device : {None, 'cpu', 'cuda', 'cuda:N'}
        Where to compute. By default, where the input lives.
    workers : int, optional
        CPU threads. By default, one for each CPU that the process may use.

    Returns
    -------
    array
        The input's kind of array (NumPy, CuPy, PyTorch or Dask), on the input's device."""


def with_shared_arguments(function: _Function) -> _Function:
    if function.__doc__:
        # Python strips the indentation of docstrings from 3.13 on.
        indented = "\n    {shared}" in function.__doc__
        shared = _SHARED if indented else _SHARED.replace("\n    ", "\n")
        function.__doc__ = function.__doc__.replace("{shared}", shared)
    return function
