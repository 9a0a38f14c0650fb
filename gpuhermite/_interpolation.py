"""The public functions with SciPy's names that sample by coordinates or by a matrix.

Each checks its arguments, describes the call as a `Request` (the input, the positions to sample,
the output and the options), and has `execute` run that on the right back end.
"""

from __future__ import annotations  # so that `help` shows the short names of types

import math
from collections.abc import Sequence

import numpy as np

from ._arguments.arrays import Data, as_real_array, host_floats, per_axis, precision_of, unwrapped
from ._arguments.image import Image
from ._arguments.options import (
    AxisOrders,
    ChannelAxis,
    Device,
    Options,
    Order,
    entries_of,
    parse_options,
    parse_orders,
    parse_shape,
)
from ._arguments.output import OutputArgument, is_output_array
from ._arguments.traced import (
    check_gradients_by_matrix,
    traced_affine,
    traced_rotation,
    traced_shift,
)
from ._base.arrays import Array, Shape, is_array, to_host
from ._base.dtypes import FLOAT32
from ._base.errors import warn
from ._execution import Request, array_function, execute
from ._execution.direct import is_plain, run_directly, runs_directly
from ._math.positions import MatrixPositions, from_coordinates, from_matrix, from_scales
from ._math.rotation import cosine_and_sine

_FIRST_PLANE = (1, 0)


@array_function
def map_coordinates(
    input: Data,
    coordinates: Data,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array at the given positions.

    Parameters
    ----------
    input : array_like
        The samples.
    coordinates : array_like
        Positions of shape ``(ndim, ...)``. The output has the shape of ``coordinates[0]``.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.map_coordinates([0.0, 1.0, 4.0], [[0.5, 2.0, 7.0]], order=1, cval=-1)
    array([ 0.5,  4. , -1. ])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    if (
        output is None
        and channel_axis is None
        and runs_directly(input, options)
        and is_plain(coordinates)
        and coordinates.ndim > 1
        and len(coordinates) == input.ndim
    ):
        return run_directly(input, from_coordinates(coordinates), options)
    image = Image(input, channel_axis)
    return execute(_coordinates_request(image, coordinates, output, options))


def _coordinates_request(
    image: Image, coordinates: Data, output: OutputArgument, options: Options
) -> Request:
    """Check `coordinates`, and return the request that samples the image at them."""
    field = as_real_array(coordinates, "coordinates", differentiable=True)
    if field.ndim < 2 or field.shape[0] != image.ndim:
        raise RuntimeError(
            f"invalid shape for coordinate array: coordinates must have shape ({image.ndim}, ...) "
            f"with at least one axis of points, not {tuple(field.shape)}"
        )
    return Request.of(image, from_coordinates(field), output, options)


@array_function
def affine_transform(
    input: Data,
    matrix: Data,
    offset: Data = 0.0,
    output_shape: Sequence[int] | None = None,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array at ``matrix @ index + offset`` for each index of the output.

    Parameters
    ----------
    input : array_like
        The samples.
    matrix : array_like
        The map from output to input: a matrix, its diagonal, or a homogeneous matrix with or
        without its last row.
    offset : float or sequence of float
        Ignored if `matrix` is homogeneous.
    output_shape : sequence of int, optional
        By default, the shape of `output` or else of `input`.
    antialias : bool
        If True, detail too fine for the output is removed, in the directions that shrink. Order 0
        and labels are never antialiased.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.affine_transform([0.0, 2.0, 4.0], [[0.5]], offset=1, output_shape=(4,), order=1)
    array([2., 3., 4., 0.])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image = Image(input, channel_axis)
    request = affine_request(image, matrix, offset, output_shape, output, options)
    return execute(request.antialiased() if antialias else request)


def affine_request(
    image: Image,
    matrix: Data,
    offset: Data,
    output_shape: Sequence[int] | None,
    output: OutputArgument,
    options: Options,
) -> Request:
    """Check the arguments of `affine_transform`, and return the request that they describe."""
    if output_shape is not None:
        shape = parse_shape(output_shape, "output_shape")
    elif is_output_array(output) and output.ndim > len(image.channel_axes):
        shape = image.without_channels(tuple(output.shape), output.ndim - len(image.channel_axes))
    else:
        shape = image.shape
    positions = _affine_positions(matrix, offset, shape, image)
    check_gradients_by_matrix(matrix, options)
    return Request.of(image, positions, output, options, traced_affine(matrix, offset, image.ndim))


def _affine_positions(given: Data, offset: Data, shape: Shape, image: Image) -> MatrixPositions:
    """Check a matrix, diagonal or homogeneous matrix, and return its positions for this output."""
    matrix, ndim = host_floats(given, "matrix", differentiable=True), image.ndim
    if matrix.ndim not in (1, 2) or len(matrix) < 1:
        raise RuntimeError(f"no proper affine matrix provided: matrix has shape {matrix.shape}")
    if matrix.shape in ((ndim, ndim + 1), (ndim + 1, ndim + 1)):
        last_row = [0] * ndim + [1]
        if len(matrix) > ndim and matrix[ndim].tolist() != last_row:
            raise ValueError(
                f"the bottom row of a homogeneous matrix must be {last_row}, "
                f"not {matrix[ndim].tolist()}; warp takes projective matrices"
            )
        matrix, offset = matrix[:ndim, :ndim], matrix[:ndim, ndim]
    if len(matrix) != ndim:
        raise RuntimeError(
            f"affine matrix has wrong number of rows: {len(matrix)} for {ndim} interpolated axes"
        )
    if matrix.shape[-1] != len(shape):
        raise RuntimeError(
            f"affine matrix has wrong number of columns: {matrix.shape[-1]} for an output_shape "
            f"of {len(shape)} axes"
        )
    epsilon = max(precision_of(given), precision_of(offset))
    offsets = per_axis(offset, ndim, "offset", differentiable=True)
    if matrix.ndim == 2:
        return from_matrix(
            np.concatenate([matrix, offsets[:, None]], axis=1), shape, image.shape, epsilon=epsilon
        )
    with np.errstate(all="ignore"):
        before = offsets / matrix
    # SciPy computes (index + offset / scale) * scale for a diagonal, which decides ties at order 0.
    usable = np.abs(before) < 2**40
    before, after = np.where(usable, before, 0), np.where(usable, 0, offsets)
    return from_scales(matrix, shape, image.shape, before, after, epsilon)


@array_function
def shift(
    input: Data,
    shift: Data,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Move an array's content toward higher indices.

    Parameters
    ----------
    input : array_like
        The samples.
    shift : float or sequence of float
        The distance along each axis, in samples.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.shift([1, 2, 3, 4], 1, mode="grid-wrap")
    array([4, 1, 2, 3])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image = Image(input, channel_axis)
    return execute(_shift_request(image, shift, output, options))


def _shift_request(image: Image, shift: Data, output: OutputArgument, options: Options) -> Request:
    """Check `shift`, and return the request that moves the image by it."""
    offsets = -per_axis(shift, image.ndim, "shift", differentiable=True)
    positions = from_scales(1.0, image.shape, image.shape, after=offsets)
    return Request.of(image, positions, output, options, traced_shift(shift, image.ndim))


@array_function
def zoom(
    input: Data,
    zoom: Data,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    grid_mode: bool = False,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Scale an array by factors.

    `resize` takes a shape instead.

    Parameters
    ----------
    input : array_like
        The samples.
    zoom : float or sequence of float
        The factor for each axis. The new length is the rounded product.
    grid_mode : bool
        Align the outer edges of the outermost pixels, not their centres.
    antialias : bool
        If True, detail too fine for the output is removed, in the directions that shrink. Order 0
        and labels are never antialiased.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.zoom([0.0, 3.0], 2, order=1)
    array([0., 1., 2., 3.])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image = Image(input, channel_axis)
    request = _zoom_request(image, zoom, grid_mode, output, options)
    return execute(request.antialiased() if antialias else request)


def _zoom_request(
    image: Image, zoom: Data, grid_mode: bool, output: OutputArgument, options: Options
) -> Request:
    """Check `zoom`, and return the request that scales the image on SciPy's grid."""
    zoom = unwrapped(zoom)
    factors = per_axis(zoom, image.ndim, "zoom").tolist()
    if not all(0 <= factor < 1e100 for factor in factors):
        raise ValueError(f"zoom must be finite and not negative, but is {zoom!r}")
    # SciPy multiplies in each factor's own type, which decides how a half is rounded.
    given = entries_of(to_host(zoom) if is_array(zoom) else zoom, image.ndim)
    given = factors if isinstance(zoom, str) else given
    shape = tuple(
        round(length * (np.float32(factor) if _is_float32(each) else factor))
        for length, factor, each in zip(image.shape, factors, given, strict=True)
    )
    if options.prefilter and set(factors) == {1}:
        options = options._replace(order=0, by_axis=_all_zero(options.by_axis))
    elif grid_mode and (aligned := options.mode.edge_aligned) != options.mode:
        warn(
            f"It is recommended to use mode = {aligned} instead of {options.mode} when grid_mode "
            "is True."
        )
    ends = 0 if grid_mode else 1
    scales = [
        (old - ends) / (new - ends) if new != ends else 1.0
        for old, new in zip(image.shape, shape, strict=True)
    ]
    half = 0.5 if grid_mode else 0.0
    return Request.of(image, from_scales(scales, shape, image.shape, half, -half), output, options)


def _all_zero(by_axis: AxisOrders | None) -> AxisOrders | None:
    """Return the axes' orders with each set to 0, or None if no such orders were given."""
    return by_axis and by_axis._replace(orders=(0,) * len(by_axis.orders))


def _is_float32(number: object) -> bool:
    """Return whether a number is a NumPy scalar of type float32."""
    return hasattr(number, "dtype") and number.dtype == FLOAT32


@array_function
def rotate(
    input: Data,
    angle: float,
    axes: Sequence[int] = _FIRST_PLANE,
    reshape: bool = True,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    *,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Rotate an array about its centre, in the plane of two axes.

    Parameters
    ----------
    input : array_like
        The samples.
    angle : float
        In degrees; anticlockwise for an image shown with its first row on top.
    axes : pair of int
        The plane of rotation, counted without the channel axes.
    reshape : bool
        Enlarge the output until it holds the whole input.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.rotate([[1, 2], [3, 4]], 90)
    array([[2, 4],
           [1, 3]])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    if (
        output is None
        and channel_axis is None
        and runs_directly(input, options)
        and input.ndim == 2
        and axes is _FIRST_PLANE
        and isinstance(angle, float | int)
    ):
        return run_directly(input, _rotated(input.shape, _parse_angle(angle), reshape), options)
    image = Image(input, channel_axis)
    return execute(_rotation_request(image, angle, axes, reshape, output, options))


def _rotation_request(
    image: Image,
    angle: float,
    axes: Sequence[int],
    reshape: bool,
    output: OutputArgument,
    options: Options,
) -> Request:
    """Check the arguments of `rotate`, and return the request that they describe."""
    # Every axis outside the plane is treated as a channel axis.
    all_axes = tuple(range(image.array.ndim))
    plane = [image.without_channels(all_axes)[axis] for axis in _parse_plane(axes, image.ndim)]
    if options.by_axis is not None:
        orders = image.with_channels(parse_orders(options.by_axis.orders, image.ndim))
        in_plane = options.by_axis._replace(orders=tuple(orders[axis] for axis in plane))
        options = options.with_order(max(in_plane.orders), in_plane.derivatives)
        options = options._replace(by_axis=in_plane)
        check_gradients_by_matrix([[angle]], options)
    image = Image(image.array, [axis for axis in all_axes if axis not in plane])

    positions = _rotated(image.shape, _parse_angle(angle), reshape)
    traced = traced_rotation(angle, image.shape, positions.shape)
    return Request.of(image, positions, output, options, traced)


def _rotated(source_shape: Shape, degrees: float, reshape: bool) -> MatrixPositions:
    """Return the positions that rotate a plane about its centre.

    With `reshape`, the output is just large enough to hold the whole rotated plane.
    """
    (cosine, sine), (height, width) = cosine_and_sine(degrees), source_shape
    shape = source_shape
    if reshape:
        rows = abs(cosine) * height + abs(sine) * width
        columns = abs(sine) * height + abs(cosine) * width
        shape = int(rows + 0.5), int(columns + 0.5)
    row, column = (shape[0] - 1) / 2, (shape[1] - 1) / 2
    matrix = [
        [cosine, sine, (height - 1) / 2 - (cosine * row + sine * column)],
        [-sine, cosine, (width - 1) / 2 - (cosine * column - sine * row)],
    ]
    return from_matrix(matrix, shape, source_shape)


def _parse_plane(axes: Sequence[int], ndim: int) -> list[int]:
    """Check `axes`, and return the two as non-negative numbers in ascending order."""
    if ndim < 2:
        raise ValueError("input array should be at least 2D, channel axes aside")
    numbers = host_floats(axes, "axes")
    if numbers.shape != (2,) or not all(axis.is_integer() for axis in numbers.tolist()):
        raise ValueError(f"axes should contain exactly two integer values, not {axes!r}")
    plane = sorted(int(axis) % ndim for axis in numbers)
    if numbers.min() < -ndim or numbers.max() >= ndim or plane[0] == plane[1]:
        raise ValueError(f"invalid rotation plane specified: axes {axes!r} of {ndim}")
    return plane


def _parse_angle(angle: float) -> float:
    """Check `angle`, and return it as one finite float, in degrees."""
    degrees = host_floats(angle, "angle", differentiable=True)
    if degrees.size != 1 or not math.isfinite(degrees.item()):
        raise ValueError(f"angle must be one finite number, not {angle!r}")
    return degrees.item()
