"""The public functions of displacement fields."""

import math
from collections.abc import Sequence
from typing import cast

from .. import _resize
from .._arguments.options import Device, parse_integer, parse_mode, parse_number, parse_shape
from .._base.arrays import Buffer, Kind
from .._execution import with_transforms
from ._batches import for_each_field, parse_fields
from ._interpolant import interpolant_at, parse_interpolant
from ._inverse import inverse_of
from ._jacobian import determinants
from ._kinds import stacked

_MOST_SQUARINGS = 30


@with_transforms
def compose(
    first: Kind,
    second: Kind,
    *,
    batched: bool = False,
    order: int = 3,
    mode: str = "nearest",
    derivatives: str = "optimal",
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Return the one field that warps as `first` and then `second` do.

    Parameters
    ----------
    first, second : array_like
        Fields of shape ``(ndim, *grid)``. Their grids may differ in size.
    batched : bool
        If True, they have a first axis that counts the fields, and so has the result.
    order, derivatives, device, workers
        As in `gpuhermite.map_coordinates`.
    mode : str
        How a field continues beyond its grid. By default its outer vectors repeat, and with
        'grid-wrap' it is periodic.

    Returns
    -------
    array
        ``second(x) + first(x + second(x))``, on the grid of `second`. It is the same kind of array
        as `first`, and has gradients if either is a tensor that requires them.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.fields.compose([[0.0, 2.0, 4.0]], [[0.5, 0.5, 0.0]], order=1)
    array([[1.5, 3.5, 4. ]])
    """
    interpolant = parse_interpolant(order, mode, derivatives, device, workers)
    firsts, seconds = parse_fields(first, "first", batched), parse_fields(second, "second", batched)
    if tuple(firsts.shape[:2]) != tuple(seconds.shape[:2]):
        start = 0 if batched else 1
        raise ValueError(
            "first and second must have equally many fields and axes, but have the shapes "
            f"{tuple(firsts.shape[start:])} and {tuple(seconds.shape[start:])}"
        )

    def composed(one: Buffer, other: Buffer) -> Buffer:
        """Return the composition of `one`, a field of `first`, and `other`, one of `second`."""
        return other + interpolant_at(one, other, interpolant)

    return cast(Kind, for_each_field(composed, [firsts, seconds], seconds.shape[1:], batched))


@with_transforms
def invert(
    field: Kind,
    *,
    batched: bool = False,
    tolerance: float | None = None,
    order: int = 3,
    mode: str = "nearest",
    derivatives: str = "optimal",
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Return the field that undoes another, so that ``compose(field, inverse)`` is zero.

    Parameters
    ----------
    field : array_like
        Of shape ``(ndim, *grid)``.
    tolerance : float, optional
        How long that composition's vectors may be, in voxels. By default 1e-4, and 1e-9 for
        float64.
    batched, order, mode, derivatives, device, workers
        As in `compose`.

    Returns
    -------
    array
        The inverse on the same grid, as the same kind of array. A tensor has the first and second
        derivatives of the exact inverse.

    Warns
    -----
    UserWarning
        If the search did not converge, or the field folds and so has no inverse. The message gives
        the number of such voxels and the box that holds them.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.fields.invert([[0.0, 1.0, 2.0, 3.0]], order=1).round(6) + 0
    array([[ 0. , -0.5, -1. , -1.5]])
    """
    interpolant = parse_interpolant(order, mode, derivatives, device, workers)
    fields = parse_fields(field, "field", batched)
    if tolerance is not None and not 0 < parse_number(tolerance, "tolerance").real < math.inf:
        raise ValueError(f"tolerance must be a positive number of voxels, not {tolerance}")

    def inverted(one: Buffer) -> Buffer:
        """Return the inverse of one field of the batch."""
        return inverse_of(one, interpolant, tolerance)

    return cast(Kind, for_each_field(inverted, [fields], fields.shape[1:], batched))


@with_transforms
def exponential(
    velocity: Kind,
    *,
    batched: bool = False,
    squarings: int = 5,
    order: int = 3,
    mode: str = "nearest",
    derivatives: str = "optimal",
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Return the displacement after flowing along a stationary velocity field for a time of 1.

    This is scaling and squaring: one short step by the midpoint rule, which is then composed with
    itself again and again. ``exponential(-velocity)`` is the inverse.

    Parameters
    ----------
    velocity : array_like
        Of shape ``(ndim, *grid)``, in voxels.
    squarings : int
        The number of those compositions. Each one more quarters the error of the first step, which
        matters for velocities of tens of voxels.
    batched, order, mode, derivatives, device, workers
        As in `compose`.

    Returns
    -------
    array
        A field on the same grid, as the same kind of array, with gradients for a tensor.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.fields.exponential([[0.0, -0.5, -1.0, -1.5]], order=1).round(3)
    array([[ 0.   , -0.393, -0.787, -1.18 ]])
    """
    interpolant = parse_interpolant(order, mode, derivatives, device, workers)
    velocities = parse_fields(velocity, "velocity", batched)
    squarings = parse_integer(squarings, "squarings")
    if not 0 <= squarings <= _MOST_SQUARINGS:
        raise ValueError(f"squarings must be 0 to {_MOST_SQUARINGS}, not {squarings}")

    def flow(one: Buffer) -> Buffer:
        """Return the displacement for one velocity field of the batch."""
        step = one / 2**squarings
        field = interpolant_at(step, step / 2, interpolant)
        for _ in range(squarings):
            field = field + interpolant_at(field, field, interpolant)
        return field

    return cast(Kind, for_each_field(flow, [velocities], velocities.shape[1:], batched))


@with_transforms
def jacobian_determinant(field: Kind, *, batched: bool = False, mode: str | None = None) -> Kind:
    """Return the factor by which the map ``x + field(x)`` changes volumes, at each voxel.

    It is not positive where the map folds. The slopes are those of the default interpolant.

    Parameters
    ----------
    field : array_like
        Of shape ``(ndim, *grid)``.
    batched : bool
        As in `compose`.
    mode : str, optional
        How the field continues beyond its grid, such as 'grid-wrap'. By default it keeps its slope
        there, so that an affine map is exact up to the edge.

    Returns
    -------
    array
        Of shape ``grid`` after any batch axis, as the same kind of array, with gradients for a
        tensor.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.fields.jacobian_determinant([[0.0, 0.5, 1.0]]).round(6)
    array([1.5, 1.5, 1.5])
    """
    fields = parse_fields(field, "field", batched)
    boundary = None if mode is None else parse_mode(mode)

    def of_one(one: Buffer) -> Buffer:
        """Return the Jacobian determinants of one field of the batch."""
        return determinants(one, boundary)

    return cast(Kind, for_each_field(of_one, [fields], fields.shape[2:], batched))


@with_transforms
def resize(
    field: Kind,
    output_shape: Sequence[int],
    *,
    batched: bool = False,
    antialias: bool = True,
    order: int = 3,
    mode: str = "nearest",
    derivatives: str = "optimal",
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Return the same map on a finer or coarser grid, with its vectors in the new voxels.

    Parameters
    ----------
    field : array_like
        Of shape ``(ndim, *grid)``.
    output_shape : sequence of int
        The new grid. Its outer edges are the old one's, as in `gpuhermite.resize`.
    antialias : bool
        As in `gpuhermite.resize`.
    batched, order, mode, derivatives, device, workers
        As in `compose`.

    Returns
    -------
    array
        Of shape ``(ndim, *output_shape)`` after any batch axis, as the same kind of array, with
        gradients for a tensor.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.fields.resize([[1.0, 1.0]], (4,), order=1)
    array([[2., 2., 2., 2.]])
    """
    interpolant = parse_interpolant(order, mode, derivatives, device, workers)
    fields, shape = parse_fields(field, "field", batched), parse_shape(output_shape, "output_shape")
    grid = tuple(fields.shape[2:])
    if len(shape) != len(grid) or 0 in shape:
        raise ValueError(
            f"output_shape must have one positive length for each of the grid's {len(grid)} axes, "
            f"but is {shape}"
        )

    def resized(one: Buffer) -> Buffer:
        """Return one field of the batch on the new grid, with its vectors in the new voxels."""
        scaled = stacked([one[axis] * (shape[axis] / grid[axis]) for axis in range(len(grid))])
        return _resize.resize(scaled, shape, antialias=antialias, channel_axis=0, **interpolant)

    return cast(Kind, for_each_field(resized, [fields], (len(grid), *shape), batched))
