"""Checking fields, and calling a function of single fields for each of a batch.

A field holds displacements as (ndim, *grid), and a batch has one more axis in front.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from .._arguments.arrays import Data, as_real_array
from .._base.arrays import Array, Buffer, Shape, dtype_of, is_dask, is_tensor, needs_grad
from .._base.dtypes import native, real_type
from ._kinds import of_the_kind_of, on_device_of, stacked, with_type, zeros_like


def parse_fields(given: Data, name: str, batched: bool) -> Array:
    """Check a field or a batch of them, and return it as a batch."""
    array = as_real_array(given, name, differentiable=True)
    shape = tuple(array.shape)[1 if batched else 0 :]
    if not 2 <= len(shape) <= 4 or shape[0] != len(shape) - 1:
        wanted = "(N, ndim, *grid)" if batched else "(ndim, *grid)"
        is_batch = not batched and len(shape) > 2 and shape[1] == len(shape) - 2
        hint = ": for a batch, pass batched=True" if is_batch else ""
        raise ValueError(
            f"{name} must have the shape {wanted}, with a component for each of 1 to 3 axes, "
            f"but has {tuple(array.shape)}{hint}"
        )
    if 0 in shape:
        raise ValueError(f"{name} has an empty grid: its shape is {tuple(array.shape)}")
    if dtype_of(array).kind == "b":
        raise TypeError(f"{name} must hold displacements, but its type is bool")
    return array if batched else array[None]


def for_each_field(
    function: Callable[..., Buffer], batches: list[Array], shape: Shape, batched: bool
) -> Array:
    """Call a function on one field of each batch, and return its results, each of `shape`.

    They are stacked if `batched`. The function gets floats of one type, and of one kind of array:
    that of the first batch that has gradients, or else of the first.
    """
    like = next(filter(needs_grad, batches), batches[0])
    dtype = _result_type(batches)
    working = np.result_type(*(real_type(dtype_of(batch)) for batch in batches))

    def run(*fields: Array) -> Buffer:
        """Convert one field of each batch alike, and return the function's result in `dtype`."""
        leader = next(filter(needs_grad, fields), fields[0])
        with on_device_of(leader):
            floats = [with_type(of_the_kind_of(leader, field), working) for field in fields]
            return with_type(function(*floats), dtype)

    if not like.shape[0]:
        return zeros_like(with_type(like, dtype), (0, *shape))
    if is_dask(like):
        from .._execution.dask.whole import map_items

        results = map_items(run, batches, shape, cast(np.dtype, dtype))
        return results if batched else results[0]
    if not batched:
        return run(*(batch[0] for batch in batches))
    with on_device_of(like):
        return stacked([run(*fields) for fields in zip(*map(_items, batches), strict=True)])


def _items(batch: Array) -> list[Array]:
    """Return the fields of a batch as a list."""
    # Indexing a tensor would give each item a gradient as large as the whole batch.
    return list(batch.unbind()) if is_tensor(batch) else [batch[i] for i in range(batch.shape[0])]


def _result_type(batches: list[Array]) -> object:
    """Return the batches' type if all have the same float type, or else floats that hold them all.

    It is a PyTorch type for tensors of one float type, and otherwise a NumPy type.
    """
    first = batches[0]
    if dtype_of(first).kind == "f" and all(batch.dtype == first.dtype for batch in batches):
        return first.dtype if is_tensor(first) else native(dtype_of(first))
    return np.result_type(*(real_type(dtype_of(batch)) for batch in batches))
