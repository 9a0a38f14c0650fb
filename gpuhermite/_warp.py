"""The public functions that resample by displacement fields, projective matrices and functions."""

from __future__ import annotations  # so that `help` shows the short names of types

import itertools
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from ._arguments.arrays import Data, as_array, as_real_array, host_floats, precision_of
from ._arguments.image import Image, parse_output_shape
from ._arguments.options import ChannelAxis, Device, Order, parse_options, parse_shape
from ._arguments.output import OutputArgument, is_output_array
from ._arguments.traced import check_gradients_by_matrix, traced_matrix
from ._backends.rules import call_mapping
from ._base import memory
from ._base.arrays import Array, Shape, is_instance_of
from ._base.dtypes import FLOAT64
from ._execution import Request, array_function, execute
from ._math.positions import PerAxis, Positions, from_displacements, from_function, from_matrix

if TYPE_CHECKING:
    import scipy

Vectorised: TypeAlias = Callable[[np.ndarray], Data]
Mapping: TypeAlias = "Callable[..., Sequence[float] | np.ndarray] | scipy.LowLevelCallable"


@array_function
def warp(
    input: Data,
    transform: Data | Vectorised | None = None,
    *,
    displacement: Data | None = None,
    output_shape: Sequence[int] | None = None,
    output: OutputArgument = None,
    order: Order = 3,
    mode: str = "constant",
    cval: complex = 0.0,
    prefilter: bool = True,
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array through a transform or a displacement field, from output to input.

    Parameters
    ----------
    input : array_like
        The samples.
    transform : array_like, callable or scikit-image transform, optional
        A homogeneous matrix in axis order, which may be projective; or a function from a NumPy
        array of output indices, of shape ``(ndim, ...)``, to positions of that shape; or a
        scikit-image transform, which keeps its (x, y) meaning.
    displacement : array_like, optional
        Of shape ``(ndim, *output_shape)``, added to each output index. Give this or `transform`.
    output_shape : sequence of int, optional
        By default, that of `displacement`, `output` or `input`.
    antialias : bool
        If True, detail too fine for the output is removed, in the directions that shrink. Order 0
        and labels are never antialiased. It takes a matrix, and follows a projective one's local
        scale.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.warp([0.0, 2.0, 4.0], displacement=[[0.5, 0.5, -2.0]], order=1)
    array([1., 3., 0.])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    if (transform is None) == (displacement is None):
        raise ValueError("give either transform or displacement")
    if _is_skimage_transform(transform) and channel_axis is None:
        input = as_array(input, "input", differentiable=True)
        if input.ndim == 3 and getattr(transform, "dimensionality", 2) == 2:
            channel_axis = -1  # as skimage.transform.warp has it
    image = Image(input, channel_axis)
    if output_shape is None and is_output_array(output) and output.ndim == image.array.ndim:
        output_shape = output.shape
    shape = None if output_shape is None else parse_output_shape(output_shape, image)
    if transform is not None:
        positions = _transform_positions(transform, shape or image.shape, image)
        check_gradients_by_matrix(cast(Data, transform), options)
    else:
        positions = _displaced_positions(cast(Data, displacement), shape, image)
    request = Request.of(image, positions, output, options, traced_matrix(cast(Data, transform)))
    return execute(request.antialiased() if antialias else request)


def _displaced_positions(displacement: Data, shape: Shape | None, image: Image) -> Positions:
    """Check a displacement field, and return the positions that are each index plus its vector.

    `shape` is the output's shape, which the field must match, or None if the field decides it.
    """
    field = as_real_array(displacement, "displacement", differentiable=True)
    given = tuple(field.shape)
    if len(given) != image.ndim + 1 or given != (image.ndim, *(shape or given[1:])):
        raise RuntimeError(
            f"displacement must have shape ({image.ndim}, *output_shape), with output_shape "
            f"{shape or f'of {image.ndim} axes'}, but its shape is {given}"
        )
    return from_displacements(field, image.shape)


def _is_skimage_transform(transform: object) -> bool:
    """Return whether this is one of scikit-image's transform objects, without importing that."""
    return "skimage.transform" in sys.modules and any(
        kind.__module__.startswith("skimage.transform") for kind in type(transform).__mro__
    )


def _transform_positions(transform: Data | Vectorised, shape: Shape, image: Image) -> Positions:
    """Return the positions that a matrix, a vectorised function or a scikit-image object gives."""
    ndim = image.ndim
    if _is_skimage_transform(transform):
        if getattr(transform, "dimensionality", 2) != ndim:
            raise RuntimeError(f"transform is not one of {ndim} dimensions: set channel_axis")
        if is_instance_of(transform, "skimage.transform", "ProjectiveTransform"):
            axis_order = [*reversed(range(ndim)), ndim]
            transform = np.asarray(transform)[np.ix_(axis_order, axis_order)]
        else:
            transform = partial(_in_axis_order, cast(Vectorised, transform))
    if callable(transform):
        return from_function(partial(_call_vectorised, transform), shape, image.shape)

    matrix = host_floats(transform, "transform", differentiable=True)
    if matrix.shape not in ((ndim, ndim + 1), (ndim + 1, ndim + 1)):
        raise RuntimeError(
            f"transform must be a homogeneous matrix of shape {(ndim + 1, ndim + 1)}, "
            f"not {matrix.shape}"
        )
    if matrix[ndim:].tolist() == [[0] * ndim + [1]]:
        matrix = matrix[:ndim]
    return from_matrix(matrix, shape, image.shape, epsilon=precision_of(transform))


def _in_axis_order(transform: Vectorised, indices: np.ndarray) -> np.ndarray:
    """Return the positions (ndim, ...) of indices, by a transform that takes rows of (x, y)."""
    points = indices[::-1].reshape(len(indices), -1).T
    return np.asarray(transform(points)).T[::-1].reshape(indices.shape)


def _call_vectorised(transform: Vectorised, shape: Shape, origin: PerAxis) -> Array:
    """Return the positions (ndim, *shape) of the block of the output that starts at `origin`."""
    indices = memory.empty((len(shape), *shape), FLOAT64)
    for axis, line in enumerate(np.indices(shape, sparse=True)):
        indices[axis] = line + origin[axis]
    field = as_real_array(transform(indices), "the result of transform")
    if tuple(field.shape) != indices.shape:
        raise RuntimeError(
            f"transform must return positions of shape {indices.shape}, not {tuple(field.shape)}"
        )
    return field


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
    derivatives: str = "optimal",
    channel_axis: ChannelAxis = None,
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Sample an array where a function of each output index says.

    `warp` takes a vectorised function, and is much faster.

    Parameters
    ----------
    input : array_like
        The samples.
    mapping : callable or scipy.LowLevelCallable
        Takes one output index as a tuple and returns its position in the input. The low-level
        signature is ``int (intptr_t *, double *, int, int, void *)``, as in SciPy.
    output_shape : sequence of int, optional
        By default, the input's.
    extra_arguments, extra_keywords : optional
        Passed on to a Python `mapping`.
    {shared}

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.geometric_transform([1, 2, 3], lambda index: (2 - index[0],))
    array([3, 2, 1])
    """
    options = parse_options(
        order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    )
    image = Image(input, channel_axis)
    positions = _mapped_positions(image, mapping, output_shape, extra_arguments, extra_keywords)
    return execute(Request.of(image, positions, output, options))


def _mapped_positions(
    image: Image,
    mapping: Mapping,
    output_shape: Sequence[int] | None,
    arguments: tuple[object, ...],
    keywords: dict[str, object] | None,
) -> Positions:
    """Check `mapping`, and return positions that call it for each output index when needed."""
    shape = image.shape if output_shape is None else parse_shape(output_shape, "output_shape")
    if callable(mapping):
        function = partial(_call_each, mapping, tuple(arguments), keywords or {}, image.ndim)
    else:
        # A LowLevelCallable is a tuple that starts with its capsule, and hides its items.
        is_tuple = isinstance(mapping, tuple) and tuple.__len__(mapping)
        capsule = tuple.__getitem__(mapping, 0) if is_tuple else mapping
        if type(capsule).__name__ != "PyCapsule":
            raise TypeError(f"mapping must be callable or a LowLevelCallable, not {mapping!r}")
        function = partial(_call_low_level, capsule, image.ndim)
    return from_function(function, shape, image.shape)


def _call_each(
    mapping: Callable[..., Sequence[float] | np.ndarray],
    arguments: tuple[object, ...],
    keywords: dict[str, object],
    ndim: int,
    shape: Shape,
    origin: PerAxis,
) -> np.ndarray:
    """Return the positions (ndim, *shape) of a block at `origin`, by one Python call for each."""
    field = memory.empty((*shape, ndim), FLOAT64)
    ranges = (range(int(first), int(first) + n) for first, n in zip(origin, shape, strict=True))
    for position, index in zip(field.reshape(-1, ndim), itertools.product(*ranges), strict=True):
        mapped = mapping(index, *arguments, **keywords)
        try:
            position[:] = [float(mapped[axis]) for axis in range(ndim)]
        except (TypeError, IndexError, ValueError):
            raise TypeError(
                f"mapping must return {ndim} numbers, but returned {mapped!r} for {index}"
            ) from None
    return np.moveaxis(field, -1, 0)


def _call_low_level(capsule: object, ndim: int, shape: Shape, origin: PerAxis) -> np.ndarray:
    """Return the positions (ndim, *shape) of a block at `origin`, from a compiled function."""
    field = memory.empty((*shape, ndim), FLOAT64)
    call_mapping(capsule, tuple(map(int, origin)), field)
    return np.moveaxis(field, -1, 0)
