"""The public function that resizes with the outer pixel edges aligned, and antialiases."""

from __future__ import annotations  # so that `help` shows the short names of types

from collections.abc import Sequence

from ._arguments.arrays import Data, as_array
from ._arguments.image import Image, parse_output_shape
from ._arguments.options import ChannelAxis, Device, Order, parse_options, parse_shape
from ._arguments.output import OutputArgument
from ._base.arrays import Array
from ._execution import Request, array_function, execute
from ._math.positions import resizing
from ._operators.antialias import for_scales


@array_function
def resize(
    input: Data,
    output_shape: Sequence[int],
    *,
    antialias: bool = True,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "mirror",
    cval: complex = 0.0,
    prefilter: bool = True,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Resample an array to a new shape with the same outer pixel edges, like scikit-image.

    The modes 'constant' and 'wrap' mean 'grid-constant' and 'grid-wrap' here.

    Parameters
    ----------
    input : array_like
        The samples.
    output_shape : sequence of int
        The new shape. Without `channel_axis`, trailing axes that it leaves out are channels.
    antialias : bool
        On axes that shrink, widen the interpolation kernel by the same factor, which removes
        detail too fine for the output. Order 0 and labels are never antialiased.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.resize([2, 2, 4, 4], (6,), labels=True)
    array([2, 2, 2, 4, 4, 4])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    # The outer half of each edge pixel lies beyond its sample, and must still be interpolated.
    options = options._replace(mode=options.mode.edge_aligned)
    input, shape = (
        as_array(input, "input", differentiable=True),
        parse_shape(output_shape, "output_shape"),
    )
    if channel_axis is None and shape:
        channel_axis = range(len(shape), input.ndim)
    image = Image(input, channel_axis)
    shape = parse_output_shape(shape, image)
    positions = resizing(image.shape, shape)
    request = Request.of(image, positions, output, options)
    if antialias:
        scales = [line.step for line in positions.axis_lines()]
        request = request._replace(operator=for_scales(scales, options))
    return execute(request)
