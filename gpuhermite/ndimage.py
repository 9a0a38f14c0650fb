"""A drop-in for `scipy.ndimage`, with SciPy's numbers.

The interpolation is that of `gpuhermite`, bound to B-spline derivatives and float64 arithmetic.
Every other name is SciPy's own object, which is loaded on first use.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from ._arguments.arrays import Data, as_array
from ._arguments.image import Image
from ._arguments.options import (
    ChannelAxis,
    Compute,
    Device,
    Options,
    parse_axis,
    parse_compute,
    parse_mode,
    parse_options,
    parse_order,
)
from ._arguments.output import OutputArgument, parse_output
from ._backends.placement import Placement
from ._base.arrays import Array, is_dask
from ._execution import Request, array_function, execute
from ._interpolation import (
    describe_affine,
    describe_coordinates,
    describe_rotation,
    describe_shift,
    describe_zoom,
)
from ._operators.prefilter import filter_array
from ._warp import Mapping, mapped_positions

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


def _like_scipy(options: Options, derivatives: str) -> Options:
    return options._replace(like_scipy=derivatives == "spline")


@array_function
def map_coordinates(
    input: Data,
    coordinates: Data,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array at `coordinates`, of shape ``(ndim, ...)``.

    The arguments and numbers are those of `scipy.ndimage.map_coordinates`.
    `gpuhermite.map_coordinates` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    return execute(describe_coordinates(image, coordinates, output, options))


@array_function
def affine_transform(
    input: Data,
    matrix: Data,
    offset: Data = 0.0,
    output_shape: Sequence[int] | None = None,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array at ``matrix @ index + offset`` for each index of the output.

    The arguments and numbers are those of `scipy.ndimage.affine_transform`.
    `gpuhermite.affine_transform` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    request = describe_affine(image, matrix, offset, output_shape, output, options)
    return execute(request.antialiased() if antialias else request)


@array_function
def shift(
    input: Data,
    shift: Data,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Move an array's content by `shift` samples, toward higher indices.

    The arguments and numbers are those of `scipy.ndimage.shift`.
    `gpuhermite.shift` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    return execute(describe_shift(image, shift, output, options))


@array_function
def zoom(
    input: Data,
    zoom: Data,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    grid_mode: bool = False,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Scale an array by the factors `zoom`.

    The arguments and numbers are those of `scipy.ndimage.zoom`.
    `gpuhermite.zoom` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    request = describe_zoom(image, zoom, grid_mode, output, options)
    return execute(request.antialiased() if antialias else request)


@array_function
def rotate(
    input: Data,
    angle: float,
    axes: Sequence[int] = (1, 0),
    reshape: bool = True,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Rotate an array by `angle` degrees about its centre, in the plane of two `axes`.

    The arguments and numbers are those of `scipy.ndimage.rotate`.
    `gpuhermite.rotate` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    return execute(describe_rotation(image, angle, axes, reshape, output, options))


@array_function
def geometric_transform(
    input: Data,
    mapping: Mapping,
    output_shape: Sequence[int] | None = None,
    output: OutputArgument = None,
    order: int = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    extra_arguments: tuple[object, ...] = (),
    extra_keywords: dict[str, object] | None = None,
    *,
    derivatives: str = "spline",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array where `mapping` says, which is called for each output index.

    The arguments and numbers are those of `scipy.ndimage.geometric_transform`.
    `gpuhermite.geometric_transform` describes them, and the further keywords.
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image, options = Image(input, channel_axis), _like_scipy(options, derivatives)
    positions = mapped_positions(image, mapping, output_shape, extra_arguments, extra_keywords)
    return execute(Request.of(image, positions, output, options))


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
    """The B-spline coefficients of an array, for calls with ``prefilter=False``.

    `order` is 2 to 5. The other arguments are those of `gpuhermite.map_coordinates`.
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
    """`spline_filter` along one axis. Orders 0 and 1 only copy."""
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
