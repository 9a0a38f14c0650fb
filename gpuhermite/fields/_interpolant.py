"""How a displacement field is read between its voxels, and beyond its grid."""

from typing import TypeVar

from .._arguments.options import ComputeKeywords, Device, parse_options, parse_order
from .._base.arrays import Array
from .._warp import warp

_Field = TypeVar("_Field", bound=Array)


class Interpolant(ComputeKeywords):
    """The keywords for `warp` and `map_coordinates` that choose how a field is read."""

    order: int
    mode: str
    derivatives: str


def parse_interpolant(
    order: int, mode: str, derivatives: str, device: Device, workers: int | None
) -> Interpolant:
    """Check the keywords now, since a lazy result would use them only later."""
    parse_options(parse_order(order), mode, derivatives=derivatives, device=device, workers=workers)
    return Interpolant(
        order=order, mode=mode, derivatives=derivatives, device=device, workers=workers
    )


def interpolant_at(field: _Field, displacement: _Field, interpolant: Interpolant) -> _Field:
    """Return field(x + displacement(x)), on the displacement's grid."""
    return warp(field, displacement=displacement, channel_axis=0, **interpolant)
