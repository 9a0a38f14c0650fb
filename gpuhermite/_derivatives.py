"""The public function that shows the derivatives which the resampling functions estimate."""

from __future__ import annotations  # so that `help` shows the short names of types

from collections.abc import Sequence

from ._arguments.arrays import Data, as_array
from ._arguments.image import Image
from ._arguments.options import (
    ChannelAxis,
    Device,
    entries_of,
    parse_compute,
    parse_derivatives,
    parse_integer,
    parse_mode,
)
from ._backends.placement import Placement
from ._base.arrays import Array, is_dask
from ._execution import array_function
from ._math.basis import MAX_MULTIPLICITY
from ._operators.derivatives import estimate_even_jets


@array_function
def estimate_derivatives(
    input: Data,
    multiplicity: int | Sequence[int] = 2,
    *,
    derivatives: str = "optimal",
    mode: str = "mirror",
    channel_axis: ChannelAxis = None,
    device: Device = None,
    workers: int | None = None,
) -> Array:
    """Return the value and derivatives at each sample, as the resampling functions see them.

    Parameters
    ----------
    input : array_like
        Evenly spaced samples. Derivatives are per sample.
    multiplicity : int or sequence of int
        For all axes or for each: 1 for values alone, 2 as for order 3, or 3 as for order 5.
    derivatives, mode, channel_axis, device, workers
        As in `map_coordinates`. The mode 'grid-constant' continues the input with zeros.

    Returns
    -------
    array
        Floats of shape ``grid + multiplicity + channels``. In 2-D, ``result[i, j, a, b]`` is the
        derivative of order (a, b) at sample (i, j).

    Examples
    --------
    >>> import gpuhermite as gh
    >>> gh.estimate_derivatives([0.0, 1.0, 4.0, 9.0], derivatives="central")[1:3]
    array([[1., 2.],
           [4., 4.]])
    """
    family, boundary = parse_derivatives(derivatives), parse_mode(mode)
    image = Image(as_array(input, "input"), channel_axis)
    given = entries_of(multiplicity, image.ndim)
    counts = tuple(parse_integer(count, "multiplicity") for count in given)
    if len(counts) != image.ndim or not all(1 <= count <= MAX_MULTIPLICITY for count in counts):
        raise ValueError(
            f"multiplicity must be 1, 2 or 3, for all or each of the {image.ndim} axes, "
            f"not {multiplicity!r}"
        )
    if is_dask(image.array):
        raise TypeError("input cannot be a Dask array here: compute it first")
    with Placement(image.array, parse_compute(device, workers)) as placement:
        values = image.channels_last(placement.take(image.array))
        return placement.give(
            estimate_even_jets(placement.backend, values, counts, family, boundary)
        )
