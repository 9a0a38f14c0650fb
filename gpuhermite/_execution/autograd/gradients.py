"""The derivatives of the PyTorch operators `pull`, `push` and `slope`, in both modes.

Pull evaluates the interpolant, push is its transpose, and slope is its gradient by position. Each
one's derivatives are made of these three again, and so exist to any order. `nu` is the order of the
derivative along each axis that stands in for the interpolant, and `settings` are the encoded
`Settings`. Importing this module registers the derivatives.

In a context, `ctx.wanted` tells for each argument whether its gradient is needed, and `ctx.others`
holds the arguments after the tensors. A *tangent* is a forward-mode derivative.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._base.arrays import gpu_of
from ..._base.tensors import is_under_transform
from ..._math.boundary import Mode
from ..._operators import clip
from .internals import (
    Context,
    Derivatives,
    Gradients,
    has_tangent,
    is_tracked,
    register_autograd,
    with_derivatives,
)
from .operators import pull, pull_with_slopes, push, slope
from .settings import Settings, changed, decoded

# Slopes take as many numbers as the positions do, for each channel.
_MOST_CHANNELS_WITH_SLOPES = 4
# With more samples than this for each point, the CPU gains nothing by finding slopes early.
_SPARSEST_POINTS = 16


def check_differentiable(labels: bool, derivatives: str, order: int) -> None:
    """Raise ValueError for the options that have no gradient."""
    if labels:
        raise ValueError(
            "labels=True chooses between values, which has no gradient: detach the tensors "
            "that require grad, or call under torch.no_grad()"
        )
    if derivatives == "monotone" and order > 1:
        raise ValueError(
            "gradients are not built for derivatives='monotone': choose other derivatives, "
            "or detach the tensors that require grad"
        )


def apply_rows(rows: Tensor, shape: Sequence[int]) -> Tensor:
    """Return each affine row applied to every index of `shape`, as (rows, *shape).

    `rows` has the shape (rows, axes + 1), with the offset last.
    """
    entries = rows.reshape(*rows.shape, *(1,) * len(shape)).unbind(1)
    total = entries[-1]
    for j, length in enumerate(shape):
        index = torch.arange(length, dtype=rows.dtype, device=rows.device)
        total = total + entries[j] * index.reshape(-1, *(1,) * (len(shape) - 1 - j))
    return total


def _along_each_axis(
    change: Tensor, shape: Sequence[int], dtype: torch.dtype, settings: str, nu: list[int]
) -> Iterator[tuple[Tensor, list[int]]]:
    """Yield for each axis how far `change` moves each point, and `nu` raised by 1 on that axis.

    `change` is a tangent or a gradient of the positions. The distances are (samples, 1, *shape).
    """
    parsed = decoded(settings)
    for axis in range(len(nu)):
        if parsed.units == "matrices":
            distance = apply_rows(change[:, axis], shape)
        else:
            distance = change[..., -1 - axis if parsed.is_grid else axis]
        higher = list(nu)
        higher[axis] += 1
        yield distance.to(dtype)[:, None], higher


def _linear(settings: str) -> str:
    """Return the settings of the part that is linear in the source, which has no `cval`."""
    return changed(settings, cval=0.0)


def _save_for_pull_or_push(ctx: Context, first: Tensor, positions: Tensor, *_: object) -> None:
    """Save what the backward of pull or push needs. Only the gradient by position uses `first`.

    `first` is the operator's first argument: the source of a pull, or the values of a push.
    """
    ctx.first_shape = list(first.shape[2:])
    ctx.save_for_backward(first if ctx.wanted[1] else None, positions)


def _pull_backward(ctx: Context, gradient: Tensor) -> Gradients:
    """Return the gradients of a pull by its source and its positions, or None where unwanted."""
    (source, positions), (_, settings, nu) = ctx.saved_tensors, ctx.others
    by_source = push(gradient, positions, ctx.first_shape, settings, nu) if ctx.wanted[0] else None
    by_positions = slope(source, positions, gradient, settings, nu) if ctx.wanted[1] else None
    return by_source, by_positions


def _pull_tangent(
    tangents: Gradients,
    source: Tensor,
    positions: Tensor,
    shape: list[int],
    settings: str,
    nu: list[int],
) -> Iterator[Tensor]:
    """Yield the terms of a pull's tangent, given the tangents of its source and its positions."""
    of_source, of_positions = tangents
    if of_source is not None:
        yield pull(of_source, positions, shape, _linear(settings), nu)
    if of_positions is not None:
        for distance, higher in _along_each_axis(of_positions, shape, source.dtype, settings, nu):
            yield distance * pull(source, positions, shape, settings, higher)


def _push_backward(ctx: Context, gradient: Tensor) -> Gradients:
    """Return the gradients of a push by its values and its positions, or None where unwanted."""
    (values, positions), (_, settings, nu) = ctx.saved_tensors, ctx.others
    settings = _linear(settings)
    by_values = pull(gradient, positions, ctx.first_shape, settings, nu) if ctx.wanted[0] else None
    by_positions = slope(gradient, positions, values, settings, nu) if ctx.wanted[1] else None
    return by_values, by_positions


def _push_tangent(
    tangents: Gradients,
    values: Tensor,
    positions: Tensor,
    shape: list[int],
    settings: str,
    nu: list[int],
) -> Iterator[Tensor]:
    """Yield the terms of a push's tangent, given the tangents of its values and its positions."""
    of_values, of_positions = tangents
    if of_values is not None:
        yield push(of_values, positions, shape, settings, nu)
    if of_positions is not None:
        axes = _along_each_axis(of_positions, values.shape[2:], values.dtype, settings, nu)
        for distance, higher in axes:
            yield push(values * distance, positions, shape, settings, higher)


def _save_for_slope(
    ctx: Context, source: Tensor, positions: Tensor, values: Tensor, *_: object
) -> None:
    """Save the three tensors that the backward of a slope needs."""
    ctx.save_for_backward(source, positions, values)


def _slope_backward(ctx: Context, gradient: Tensor) -> Gradients:
    """Return a slope's gradients by its source, positions and values, or None where unwanted."""
    (source, positions, values), (settings, nu) = ctx.saved_tensors, ctx.others
    source_shape, shape = list(source.shape[2:]), list(values.shape[2:])
    by_source, by_positions, by_values = [], [], []
    for distance, higher in _along_each_axis(gradient, shape, values.dtype, settings, nu):
        if ctx.wanted[0]:
            by_source.append(push(values * distance, positions, source_shape, settings, higher))
        if ctx.wanted[1]:
            by_positions.append(slope(source, positions, values * distance, settings, higher))
        if ctx.wanted[2]:
            by_values.append(distance * pull(source, positions, shape, settings, higher))
    return [
        sum(terms[1:], terms[0]) if terms else None
        for terms in (by_source, by_positions, by_values)
    ]


def _slope_tangent(
    tangents: Gradients,
    source: Tensor,
    positions: Tensor,
    values: Tensor,
    settings: str,
    nu: list[int],
) -> Iterator[Tensor]:
    """Yield the terms of a slope's tangent, given those of its source, positions and values."""
    of_source, of_positions, of_values = tangents
    if of_source is not None:
        yield slope(of_source, positions, values, _linear(settings), nu)
    if of_values is not None:
        yield slope(source, positions, of_values, settings, nu)
    if of_positions is not None:
        axes = _along_each_axis(of_positions, values.shape[2:], values.dtype, settings, nu)
        for distance, higher in axes:
            yield slope(source, positions, values * distance, settings, higher)


class PullResampler(NamedTuple):
    """The arguments of a pull, as `clip_with_gradients` takes them."""

    source: Tensor
    positions: Tensor
    shape: list[int]
    settings: str

    def extend(self, mode: Mode, margins: Sequence[int]) -> Tensor:
        """Return the source with so many more samples before and after each axis."""
        ndim, source = len(margins), self.source
        rows = [[float(i == j) for j in range(ndim)] + [-float(margins[i])] for i in range(ndim)]
        shift = torch.tensor(rows, dtype=torch.float64).to(source.device, non_blocking=True)
        shape = [n + 2 * margin for n, margin in zip(source.shape[2:], margins, strict=True)]
        settings = changed(
            self._plain(order=0), mode=mode.value, units="matrices", tolerance=(), origin=()
        )
        return pull(source, shift.expand(source.shape[0], -1, -1), shape, settings, [0] * ndim)

    def interpolate(self, nodes: Tensor, padding: int) -> Tensor:
        """Interpolate linearly at the positions, in `nodes` with `padding` more on each side."""
        settings = changed(self._plain(order=1), padded=padding)
        return pull(nodes, self.positions, self.shape, settings, [0] * (nodes.ndim - 2))

    def _plain(self, order: int) -> str:
        """Return the settings for plain interpolation of order 0 or 1, without clipping."""
        return changed(
            self.settings, order=order, clip=False, prefilter=True, derivatives="optimal"
        )


_linear_pull = with_derivatives(
    "Pull", Derivatives(_save_for_pull_or_push, _pull_backward, _pull_tangent)
)


def _save_with_slopes(
    ctx: Context, source: Tensor, positions: Tensor, slopes: Tensor, *_: object
) -> None:
    """Save what the backward of a pull needs, with the slopes that its forward pass found."""
    ctx.first_shape = list(source.shape[2:])
    ctx.save_for_backward(source, positions, slopes)


def _backward_with_slopes(ctx: Context, gradient: Tensor) -> Gradients:
    """Return the gradients of a pull by its source and its positions, from the saved slopes."""
    (source, positions, slopes), (_, settings, nu) = ctx.saved_tensors, ctx.others
    by_source = push(gradient, positions, ctx.first_shape, settings, nu) if ctx.wanted[0] else None
    if torch.is_grad_enabled():  # for a second derivative, which the saved slopes do not have
        return by_source, slope(source, positions, gradient, settings, nu)
    weights = gradient.unsqueeze(-1)
    by_points = weights[:, 0] * slopes[:, 0]
    for channel in range(1, slopes.shape[1]):  # a product of all channels at once would be large
        by_points = by_points.addcmul(weights[:, channel], slopes[:, channel])
    is_by_matrix = decoded(settings).units == "matrices"
    return by_source, _by_matrix(by_points) if is_by_matrix else by_points.to(positions.dtype)


def _by_matrix(by_points: Tensor) -> Tensor:
    """Return the gradient by a matrix, from that by its points: (samples, *shape, axes)."""
    axes, columns = range(1, by_points.ndim - 1), []
    for axis in axes:
        others = [each for each in axes if each != axis]
        line = by_points.sum(others, dtype=torch.float64) if others else by_points.double()
        index = torch.arange(line.shape[1], dtype=line.dtype, device=line.device)
        columns.append((line * index[:, None]).sum(1))
    return torch.stack([*columns, line.sum(1)], dim=2)


_pull_of_known_slopes = with_derivatives(
    "Pull", Derivatives(_save_with_slopes, _backward_with_slopes, _pull_tangent)
)


def _keeps_slopes(
    source: Tensor, positions: Tensor, shape: list[int], settings: Settings, nu: list[int]
) -> bool:
    """Tell whether the forward pass should find the slopes too.

    The backward pass then need not estimate the source's derivatives a second time.
    """
    has_jets = settings.order in (3, 5) and len(nu) in (2, 3) and len(shape) > 0
    is_worth_keeping = 0 < source.shape[1] <= _MOST_CHANNELS_WITH_SLOPES and 0 not in shape
    is_plain_backward = not (is_under_transform() or has_tangent(source) or has_tangent(positions))
    return (
        (gpu_of(source) is not None or _cpu_gains_by_slopes(source, shape, settings))
        and positions.requires_grad
        and torch.is_grad_enabled()
        and not any(nu)
        and has_jets
        and is_worth_keeping
        and is_plain_backward
        and 0 not in source.shape
    )


def _cpu_gains_by_slopes(source: Tensor, shape: list[int], settings: Settings) -> bool:
    """Tell whether the CPU has one loop for this job's values and slopes, and enough points."""
    is_default = settings.order == 3 and settings.derivatives != "spline" and not settings.device
    # A matrix's gradient needs no array as large as the grid, and is not to get one.
    has_grid = settings.units != "matrices"
    is_dense = _SPARSEST_POINTS * math.prod(shape) >= math.prod(source.shape[2:])
    return is_default and source.dtype == torch.float32 and has_grid and is_dense


def _tracked_pull(
    plain: Callable[..., Tensor],
    source: Tensor,
    positions: Tensor,
    shape: list[int],
    settings: str,
    nu: list[int],
) -> Tensor:
    """Return a pull with its derivatives attached. `plain` pulls without them.

    This runs at each call, so an exported program gets the right derivatives too.
    """
    parsed = decoded(settings)
    if parsed.labels and not is_tracked(source):
        # As with PyTorch's "nearest", the gradient by position is zero: that of an empty sum.
        labels = pull(source, positions.detach(), shape, settings, nu)
        zero = positions[:0].sum().to(labels.dtype)
        return labels + zero if labels.is_floating_point() else labels
    check_differentiable(parsed.labels, parsed.derivatives, parsed.order)
    if not parsed.clip and _keeps_slopes(source, positions, shape, parsed, nu):
        values, slopes = pull_with_slopes(source.detach(), positions.detach(), shape, settings)
        return _pull_of_known_slopes(
            lambda *_: values, source, positions, slopes, shape, settings, nu
        )
    if not parsed.clip or parsed.order <= 1:
        return _linear_pull(plain, source, positions, shape, settings, nu)
    return clip.clip_with_gradients(
        pull(source, positions, shape, changed(settings, clip=False), nu),
        pull(source.detach(), positions.detach(), shape, settings, nu),
        PullResampler(source, positions, shape, settings),
        Mode(parsed.mode),
        [clip.RADIUS] * len(nu),
    )


register_autograd(pull, _tracked_pull)
register_autograd(
    push,
    with_derivatives("Push", Derivatives(_save_for_pull_or_push, _push_backward, _push_tangent)),
)
register_autograd(
    slope, with_derivatives("Slope", Derivatives(_save_for_slope, _slope_backward, _slope_tangent))
)
