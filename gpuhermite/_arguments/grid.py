"""Checks of the arguments that describe the rectilinear grid of a `HermiteSpline`.

A node's *multiplicity* is the number of conditions there. A multiplicity of m gives the value and
the derivatives of orders 1 to m - 1.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from .arrays import Data, epsilon_of, host_floats
from .image import check_rank
from .options import entries_of, parse_integer

# For all axes or for each; an axis's entry is one number, or one for each of its nodes.
Multiplicity: TypeAlias = int | Sequence[int | Sequence[int] | np.ndarray | None] | None
_Entry = TypeVar("_Entry")


def parse_lines(axes: Iterable[Data]) -> list[np.ndarray]:
    """Return a new one-dimensional float64 array for each axis. Plain numbers form one axis."""
    if not np.iterable(axes):
        raise TypeError(f"axes must be a sequence with one array for each axis, not {axes!r}")
    lines = [host_floats(line, f"axis {axis}").copy() for axis, line in enumerate(axes)]
    if lines and not any(line.ndim for line in lines):  # a single axis, given as it is
        return [np.array(lines)]
    for axis, line in enumerate(lines):
        if line.ndim != 1:
            raise ValueError(f"axis {axis} must be one-dimensional, but has shape {line.shape}")
    return lines


def parse_axes(axes: Iterable[Data]) -> list[np.ndarray]:
    """Return each axis's nodes, after checking that they are finite, distinct and sorted."""
    lines = parse_lines(axes)
    check_rank(len(lines), "axes")
    for axis, nodes in enumerate(lines):
        if not nodes.size:
            raise ValueError(f"axis {axis} has no nodes")
        if not (finite := np.isfinite(nodes)).all():
            raise ValueError(f"axis {axis} has a node that is not finite: number {finite.argmin()}")
        steps = np.sign(np.diff(nodes))
        if (steps == 0).any():
            raise ValueError(f"axis {axis} repeats the node {nodes[(steps == 0).argmax()]}")
        if (turns := steps != steps[:1]).any():
            raise ValueError(f"axis {axis} is not sorted: it turns at node {turns.argmax()}")
    return lines


def parse_axes_with_precision(axes: Iterable[Data]) -> tuple[list[np.ndarray], list[float]]:
    """Check the axes, and return them with the machine epsilon of each one's given type."""
    given = list(axes) if np.iterable(axes) else axes
    lines = parse_axes(given)
    # A single axis may be given as it is, and its entries then have its type.
    return lines, [epsilon_of(entry) for entry, _ in zip(given, lines, strict=False)]


def one_per_axis(value: _Entry | Iterable[_Entry], ndim: int, name: str) -> list[_Entry]:
    """Return a list with an entry for each axis, from one value or from that many."""
    values = entries_of(value, ndim)
    if len(values) != ndim:
        raise ValueError(f"{name} must have one entry for each of {ndim} axes, not {len(values)}")
    return values


def check_grid_shape(shape: tuple[int, ...], axes: list[np.ndarray], name: str) -> None:
    """Raise ValueError unless a shape starts with the number of nodes of each axis."""
    for axis, nodes in enumerate(axes):
        if shape[axis : axis + 1] != nodes.shape:
            raise ValueError(
                f"{name} of shape {shape} does not match the {len(nodes)} nodes of axis {axis}"
            )


def parse_multiplicities(
    multiplicity: Multiplicity, axes: list[np.ndarray], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Return an array for each axis with each node's multiplicity, for data of this shape.

    `shape` starts with the grid's lengths, followed by the room for values and derivatives on each
    axis. A multiplicity of None uses all of that room.
    """
    ndim = len(axes)
    if len(shape) < 2 * ndim:
        raise ValueError(
            f"data of shape {shape} has no derivatives for axis {len(shape) - ndim}: its shape "
            "must be grid + multiplicity. HermiteSpline.from_values takes plain samples"
        )
    result = []
    entries: list[object] = one_per_axis(multiplicity, ndim, "multiplicity")
    for axis, given in enumerate(entries):
        room = shape[ndim + axis]
        counts = np.asarray(room if given is None else given)
        if counts.dtype.kind not in "iu" or counts.shape not in ((), axes[axis].shape):
            raise ValueError(
                f"multiplicity of axis {axis} must be an integer, or one for each of its "
                f"{len(axes[axis])} nodes"
            )
        if counts.min() < 1 or counts.max() > room:
            raise ValueError(
                f"multiplicity of axis {axis} must be at least 1, and at most the {room} "
                "that data has room for"
            )
        result.append(np.broadcast_to(counts, axes[axis].shape).copy())
    return result


def parse_window_sizes(
    nodes: int | Sequence[int | None] | None, axes: list[np.ndarray]
) -> list[int]:
    """Return for each axis how many nodes a point's polynomial goes through. None means all."""
    sizes = []
    for axis, given in enumerate(one_per_axis(nodes, len(axes), "nodes")):
        length = len(axes[axis])
        size = length if given is None else parse_integer(given, f"nodes of axis {axis}")
        # The default of 2 should not refuse an axis of a single node.
        if not 1 <= size <= max(length, 2):
            raise ValueError(f"nodes must be 1 to {length} on axis {axis}, not {size}")
        sizes.append(min(size, length))
    return sizes


def parse_nu(nu: int | Sequence[int] | None, ndim: int) -> tuple[int, ...]:
    """Return the order of the derivative on each axis. None means the value itself."""
    if nu is None:
        return (0,) * ndim
    if not np.iterable(nu) and ndim > 1 and nu != 0:
        raise ValueError(f"nu must have one entry for each of {ndim} axes")
    orders = tuple(parse_integer(order, "nu") for order in one_per_axis(nu, ndim, "nu"))
    for axis, order in enumerate(orders):
        if not 0 <= order <= 170:  # the largest factorial in float64
            raise ValueError(f"nu must be 0 to 170, but is {order} on axis {axis}")
    return orders
