"""What all resampling functions tell editors and `help`: shared arguments and the result's kind."""

from collections.abc import Callable
from typing import ParamSpec, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Kind
from .._math.boundary import Mode

_Rest = ParamSpec("_Rest")


class KeepsKind(Protocol[_Rest]):
    """A function whose result is of its first argument's kind of array."""

    __name__: str

    @overload
    def __call__(
        self, input: np.ndarray, *args: _Rest.args, **kwargs: _Rest.kwargs
    ) -> np.ndarray: ...
    @overload
    def __call__(self, input: Kind, *args: _Rest.args, **kwargs: _Rest.kwargs) -> Kind: ...
    @overload
    def __call__(
        self, input: ArrayLike, *args: _Rest.args, **kwargs: _Rest.kwargs
    ) -> np.ndarray: ...


_MODE_EXAMPLES = "\n            ".join(f"{mode.value!r:<18}{mode.example}" for mode in Mode)
_SHARED = f"""output : array or dtype, optional
        Where to write the result, or its type. By default, the input's type. Integers are
        rounded and saturate.
    order : int or sequence of int
        The polynomial degree, 0 to 5. Orders 3 and 5 are Hermite splines with one and two
        derivatives at each node. Orders 2 and 4 are SciPy's B-splines. Each axis of the input may
        have its own order, but only with a matrix that mixes no two axes whose orders differ.
    mode : str
        How the input continues past its ends, shown for ``1 2 3``::

            {_MODE_EXAMPLES}
    cval : number
        The value outside the input, and at positions that are NaN or infinite.
    prefilter : bool
        False means that the input holds B-spline coefficients, as in SciPy.
    derivatives : {{'optimal', 'central', 'spline', 'monotone'}}
        How orders 3 and 5 estimate derivatives: by the most accurate filters, by three-point
        differences, from SciPy's B-spline, or with limited slopes that never overshoot.
    channel_axis : int or tuple of int, optional
        Axes of channels, such as colours. They are never interpolated, and are left out of
        positions and shapes.
    labels : bool
        If True, each result is the input value with the largest linear weight.
    clip : bool
        If True, no result leaves the range of the samples around it, so edges do not ring.
    device : {{None, 'cpu', 'cuda', 'cuda:N'}}
        Where to compute. By default, where the input lives.
    workers : int, optional
        CPU threads. By default, one for each CPU that the process may use, within its container's
        quota and ``OMP_NUM_THREADS``. In a worker of PyTorch's data loader, as many as PyTorch has.

    Returns
    -------
    array
        The resampled values, in the input's kind of array (NumPy, CuPy, PyTorch or Dask) and on its
        device. They have the input's type, unless `output` gives another or an array to fill.
        Positions that require grad make the result a tensor."""


class KeepsKindOfValues(Protocol[_Rest]):
    """A function whose result is of the kind of array of its first argument, `values`."""

    __name__: str

    @overload
    def __call__(
        self, values: np.ndarray, *args: _Rest.args, **kwargs: _Rest.kwargs
    ) -> np.ndarray: ...
    @overload
    def __call__(self, values: Kind, *args: _Rest.args, **kwargs: _Rest.kwargs) -> Kind: ...
    @overload
    def __call__(
        self, values: ArrayLike, *args: _Rest.args, **kwargs: _Rest.kwargs
    ) -> np.ndarray: ...


def fill_docstring(function: Callable[..., object]) -> None:
    """Put the shared arguments in the place of `{shared}` in a function's docstring."""
    if function.__doc__:
        # Python strips the indentation of docstrings from 3.13 on.
        indented = "\n    {shared}" in function.__doc__
        shared = _SHARED if indented else _SHARED.replace("\n    ", "\n")
        function.__doc__ = function.__doc__.replace("{shared}", shared)
