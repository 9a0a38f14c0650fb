"""The public function that scatters values onto a grid: the transpose of `map_coordinates`."""

from __future__ import annotations  # so that `help` shows the short names of types

from collections.abc import Sequence

from ._arguments.arrays import Data, as_real_array
from ._arguments.image import Image, check_rank
from ._arguments.options import ChannelAxis, Device, parse_options, parse_order, parse_shape
from ._arguments.output import Output
from ._base.arrays import Array
from ._base.dtypes import float_type
from ._execution import Request, execute, values_function
from ._math.positions import from_coordinates
from ._operators.splat import Splat


@values_function
def splat(
    values: Data,
    coordinates: Data,
    shape: Sequence[int],
    order: int = 3,
    mode: str = "constant",
    *,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Spread values over an array, with the weights by which `map_coordinates` would read it.

    This is that function's exact transpose: with the same options and ``cval=0``, and for any `x`,
    ``sum(map_coordinates(x, coordinates) * values) == sum(x * splat(values, coordinates, shape))``.

    Parameters
    ----------
    values : array_like
        One for each position, and for each channel.
    coordinates : array_like
        Positions of shape ``(len(shape), ...)``. Those that would give `cval` add nothing.
    shape : sequence of int
        The result's, without the channel axes.
    order, mode, derivatives, device, workers
        As in `map_coordinates`. Monotone slopes are not linear, and so have no transpose.
    channel_axis : int or tuple of int, optional
        Axes of `values` that hold channels, each of which is spread alone.

    Returns
    -------
    array
        Floats, in the kind of array of `values`. The bits are the same in every run.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.splat([4.0, 1.0], [[0.25, 2.0]], (4,), order=1)
    array([3., 1., 1., 0.])
    """
    order = parse_order(order)
    options = parse_options(order, mode, derivatives=derivatives, device=device, workers=workers)
    if options.derivatives == "monotone" and options.order > 1:
        raise ValueError(
            "derivatives='monotone' is not linear in the samples, and has no transpose"
        )
    image, lengths = Image(values, channel_axis, "values"), parse_shape(shape, "shape")
    check_rank(len(lengths), "shape")
    field = as_real_array(coordinates, "coordinates", differentiable=True)
    if tuple(field.shape) != (len(lengths), *image.shape):
        raise RuntimeError(
            f"coordinates must have shape {(len(lengths), *image.shape)}, for an axis of each "
            f"entry of shape and a position for each of the values, not {tuple(field.shape)}"
        )
    output = Output(image.with_channels(lengths), float_type(image.dtype))
    return execute(Request(image, from_coordinates(field), output, options, Splat(lengths)))
