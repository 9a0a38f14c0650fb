"""The public function that takes a network's class scores to labels on another grid."""

from __future__ import annotations  # so that `help` shows the short names of types

from collections.abc import Sequence
from typing import cast

from ._arguments.arrays import Data, as_real_array
from ._arguments.image import Image
from ._arguments.options import (
    Compute,
    Device,
    Order,
    parse_axis,
    parse_compute,
    parse_orders,
    parse_shape,
)
from ._backends.placement import Placement
from ._base import tensors
from ._base.arrays import Array, Buffer, Kind, Shape, is_dask, is_tensor, permuted
from ._base.dtypes import real_type
from ._execution import with_transforms
from ._math.positions import resizing
from ._operators.argmax import argmax_axis, best_classes, label_type, suits_kernel
from ._resize import resize


@with_transforms
def resize_argmax(
    scores: Kind,
    output_shape: Sequence[int],
    *,
    class_axis: int = 0,
    order: Order = 1,
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Resize the scores of each class, and return the best class at each point.

    The resized scores are never held. The grid is that of `resize`, the edge is repeated, and
    nothing is antialiased.

    Parameters
    ----------
    scores : array_like
        Logits or probabilities, with one axis of classes.
    output_shape : sequence of int
        The new shape, without that axis.
    class_axis : int
        The axis of the classes.
    order : int or sequence of int
        As in `resize`, for all axes or for each. Orders 0 and 1, in up to three axes, are by far
        the fastest: only the classes that can win in a cell are interpolated there. Orders 2
        and 4 need finite scores, since they spread any other over its whole class.
    device, workers
        As in `map_coordinates`.

    Returns
    -------
    array
        The classes' numbers, in the smallest unsigned type that holds them, as the same kind of
        array and on the same device. A tie goes to the first class. As in `numpy.argmax`, NaN
        counts as the largest score.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.resize_argmax([[3.0, 0.0], [1.0, 1.0]], (8,))
    array([0, 0, 0, 0, 0, 1, 1, 1], dtype=uint8)
    """
    array = _without_gradients(scores)
    class_axis = parse_axis(class_axis, array.ndim, "class_axis")
    image = Image(array, class_axis, "scores")
    shape, compute = parse_shape(output_shape, "output_shape"), parse_compute(device, workers)
    if len(shape) != image.ndim:
        raise ValueError(
            f"output_shape must have one entry for each of the {image.ndim} axes of scores beside "
            f"class_axis={class_axis}, but is {shape}"
        )
    orders = parse_orders(order, image.ndim)
    if not image.channels or (0 in image.shape and 0 not in shape):
        raise ValueError(f"scores of shape {tuple(array.shape)} are empty: no class can be chosen")
    array = permuted(array, (class_axis, *image.without_channels(tuple(range(array.ndim)))))
    if suits_kernel(orders) and 0 not in shape:
        return cast(Kind, _by_kernel(array, image, shape, orders, compute))
    return cast(Kind, _class_by_class(array, image, shape, orders, compute))


def _without_gradients(scores: Data) -> Array:
    """Check the scores, and return them detached. Labels have no gradient, so none is lost."""
    array = as_real_array(scores, "scores", differentiable=True)
    return tensors.values_of(array) if is_tensor(array) else array


def _by_kernel(
    scores: Array, image: Image, shape: Shape, orders: tuple[int, ...], compute: Compute
) -> Array:
    """Return the labels from one kernel, which interpolates only the classes that can win.

    `scores` has its classes first, and `image` gives its shape and type. `shape` is the output's.
    """
    lines = resizing(image.shape, shape).axis_lines()
    axes = [
        argmax_axis(line, length, order, real_type(image.dtype))
        for line, length, order in zip(lines, image.shape, orders, strict=True)
    ]
    if is_dask(scores):
        from ._execution.dask.argmax import lazy_best_classes

        return lazy_best_classes(scores, axes, compute)
    with Placement(scores, compute) as placement:
        return placement.give(best_classes(placement.backend, placement.take(scores), axes))


def _class_by_class(
    scores: Array, image: Image, shape: Shape, orders: tuple[int, ...], compute: Compute
) -> Array:
    """Return the labels by resizing one class after another, keeping the best score so far.

    The arguments are as in `_by_kernel`.
    """

    def resized(array: Array, channel_axis: int | None = None) -> Buffer:
        """Return one class's scores on the new grid, or with `channel_axis` those of all."""
        result = resize(
            array,
            shape,
            antialias=False,
            output=real_type(image.dtype),
            order=orders,
            mode="nearest",
            channel_axis=channel_axis,
            device=compute.device,
            workers=compute.workers,
        )
        return cast(Buffer, result)

    dtype = label_type(image.channels)
    if is_dask(scores):
        return resized(scores, channel_axis=0).argmax(axis=0).astype(dtype)
    with Placement(scores, compute) as placement:
        xp, classes = placement.backend.xp, placement.take(scores)
        best, labels = resized(classes[0]), placement.backend.zeros(shape, dtype)
        for number in range(1, len(classes)):
            score = resized(classes[number])
            leads = (score > best) | (xp.isnan(score) & ~xp.isnan(best))
            xp.copyto(best, score, where=leads)
            xp.copyto(labels, dtype.type(number), where=leads)
        return placement.give(labels)
