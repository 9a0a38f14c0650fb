"""Lazy results for functions that need a whole item at once, such as one displacement field."""

from collections.abc import Callable, Sequence

import dask.array as da
import numpy as np

from ..._base.arrays import Array, Shape, is_dask, is_tensor, to_host


def map_items(
    function: Callable[..., Array], arrays: Sequence[Array], shape: Shape, dtype: np.dtype
) -> da.Array:
    """Return a Dask array of a function's results on the arrays' items along their first axis.

    Each item is one task, whose result has the given shape and type.
    """
    items = [_lazy(array).rechunk((1, *(-1,) * (array.ndim - 1))) for array in arrays]
    # Every axis but the first gets a name of its own, so that each task takes all of it.
    labelled = []
    for number, array in enumerate(items):
        labelled += [array, ("item", *(f"{number}.{axis}" for axis in range(1, array.ndim)))]
    new_axes = {f"result.{axis}": length for axis, length in enumerate(shape)}

    def run(*chunks: Array) -> Array:
        """Return the result for one item. It and the chunks have a first axis of length 1."""
        return function(*(chunk[0] for chunk in chunks))[None]

    return da.blockwise(
        run,
        ("item", *new_axes),
        *labelled,
        new_axes=new_axes,
        concatenate=True,
        meta=da.utils.meta_from_array(items[0], len(shape) + 1, dtype),
    )


def _lazy(array: Array) -> da.Array:
    """Return a Dask array as it is, and any other array as a Dask array of one chunk."""
    if is_dask(array):
        return array
    return da.from_array(to_host(array) if is_tensor(array) else array, -1, asarray=False)
