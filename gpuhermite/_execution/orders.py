"""Running a request that has an order for each axis, as a chain of requests of one order each.

A stage resamples the axes of its order, and treats all others as channel axes. The highest order
goes first. Order 0 only copies, so nothing is rounded before the last stage that interpolates.
"""

from collections.abc import Callable

import numpy as np

from .._arguments.image import Image
from .._arguments.options import parse_orders
from .._arguments.output import Output
from .._base.arrays import Array, permuted
from .._base.dtypes import FLOAT64, float_type, native, real_type
from .._math.positions import MatrixPositions
from .._operators.sample import SAMPLE
from .request import Request

_MIXING = (
    "an order for each axis needs a map along the axes, such as a zoom or a shift, or a matrix "
    "that mixes no two axes of different orders: give one order for all"
)


def run_in_stages(request: Request, execute: Callable[[Request], Array]) -> Array:
    """Return the result of a request whose options have `by_axis`.

    `by_axis` holds the interpolation order of each axis. `execute` runs a request of one order.
    """
    options, positions = request.options, request.positions
    assert options.by_axis is not None
    orders = parse_orders(options.by_axis.orders, request.image.ndim)
    if len(set(orders)) == 1:
        return execute(request._replace(options=options._replace(by_axis=None)))
    if not isinstance(positions, MatrixPositions):
        raise ValueError(_MIXING)
    rows = _input_axis_for_each_output_axis(positions, orders)
    image, stages = _with_axes(request.image, rows), sorted(set(orders), reverse=True)
    for order in stages:
        axes = [axis for axis, row in enumerate(rows) if orders[row] == order]
        stage = _stage(request, image, axes, [rows[axis] for axis in axes])
        stage = stage._replace(options=options.with_order(order, options.by_axis.derivatives))
        if order == stages[-1]:
            stage = stage._replace(output=request.output)
        elif stages[stages.index(order) + 1] == 0:  # which only copies what it gets
            stage = stage._replace(output=stage.output._replace(dtype=native(request.output.dtype)))
        result = execute(stage if request.operator is SAMPLE else stage.antialiased())
        image = Image(result, image.channel_axes)
    return result


def _input_axis_for_each_output_axis(
    positions: MatrixPositions, orders: tuple[int, ...]
) -> list[int]:
    """Return a distinct input axis for each output axis, of the order that it moves along.

    Raise ValueError if the matrix mixes axes of different orders, or is not square and affine.
    """
    linear = positions.matrix[:, :-1]
    if linear.shape != (len(orders), len(orders)):
        raise ValueError(_MIXING)
    unpaired, paired = list(range(len(orders))), {}
    # An axis that moves along none takes whichever is left.
    for axis in sorted(range(len(orders)), key=lambda axis: not linear[:, axis].any()):
        moved = {orders[row] for row in np.flatnonzero(linear[:, axis])}
        fitting = [row for row in unpaired if moved <= {orders[row]}]
        if not fitting:
            raise ValueError(_MIXING)
        paired[axis] = fitting[0]
        unpaired.remove(fitting[0])
    return [paired[axis] for axis in range(len(orders))]


def _with_axes(image: Image, axes: list[int]) -> Image:
    """Return the image with its interpolated axes permuted: new axis i is old axis `axes[i]`."""
    interpolated = image.without_channels(tuple(range(image.array.ndim)))
    if axes == sorted(axes):
        return image
    order = image.with_channels(tuple(interpolated[axis] for axis in axes), image.channel_axes)
    return Image(permuted(image.array, order), image.channel_axes)


def _stage(request: Request, image: Image, axes: list[int], rows: list[int]) -> Request:
    """Return the request that resamples only some axes, by these rows of the matrix, to floats.

    `image` is the result so far, with its axes in the output's order. `axes` are the output axes to
    resample, and `rows` are the original input axes that are paired with them.
    """
    whole = request.positions
    assert isinstance(whole, MatrixPositions)
    columns = [*axes, -1]
    positions = MatrixPositions(
        tuple(whole.shape[axis] for axis in axes),
        tuple(whole.tolerance[row] for row in rows),
        tuple(whole.origin[axis] for axis in axes),
        whole.matrix[np.ix_(rows, columns)],
    )
    all_axes = tuple(range(image.array.ndim))
    resampled = [image.without_channels(all_axes)[axis] for axis in axes]
    image = Image(image.array, [axis for axis in all_axes if axis not in resampled])
    dtype = float_type(request.image.dtype)
    if real_type(request.output.dtype) == FLOAT64:
        dtype = np.promote_types(dtype, FLOAT64)
    output = Output(image.with_channels(positions.shape), dtype)
    matrix = None if request.matrix is None else request.matrix[rows][:, columns]
    return request._replace(
        image=image, positions=positions, output=output, operator=SAMPLE, matrix=matrix
    )
