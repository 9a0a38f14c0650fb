"""The PyTorch operators `gpuhermite::pull`, `push`, `slope` and `pull_with_slopes`.

Pull evaluates the interpolant, push is its transpose, and slope is its gradient by position. This
module has their kernels, their fake kernels and their rules for `vmap`; gradients.py adds their
derivatives. Saved programs hold the operators' names and arguments.

Sources and values are (samples, channels, axes...). Positions are (samples, axes..., ndim), or
float64 matrices. `nu` is the derivative by position, in axis order, that stands in for the
interpolant. An operator's `settings` is a `Settings` (settings.py), encoded as JSON. A *placement*
chooses the back end, and moves arrays to it and back.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from ..._backends.placement import Placement, repeated_on_gpu
from ..._base.arrays import Buffer, Shape, gpu_of
from ..._operators.batch import Batch
from .internals import LIBRARY, MapInfo, define
from .settings import Settings, decoded

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _placement(like: Tensor, settings: Settings) -> Placement:
    """Return the placement for a call on this tensor, with PyTorch's number of threads."""
    return Placement(like, settings.options(torch.get_num_threads()).compute)


def _by_axis(positions: Buffer, settings: Settings) -> Buffer:
    """Return positions as the back ends take them: matrices, or (samples, axes, points)."""
    if settings.units == "matrices":
        return positions
    points = positions.reshape((len(positions), -1, positions.shape[-1])).swapaxes(1, 2)
    return points[:, ::-1] if settings.is_grid else points


def _batch(
    placement: Placement,
    positions: Tensor,
    settings: Settings,
    source_shape: Sequence[int],
    shape: Sequence[int],
    nu: list[int],
) -> Batch:
    """Return the batch that samples a source of `source_shape` at positions of `shape`."""
    by_matrix = settings.units == "matrices"
    return Batch(
        backend=placement.backend,
        options=settings.options(torch.get_num_threads()),
        positions=_by_axis(
            placement.take(positions.contiguous() if by_matrix else positions), settings
        ),
        by_matrix=by_matrix,
        shape=tuple(shape),
        mapping=settings.mapping(tuple(source_shape), tuple(nu)),
        tolerance=settings.tolerance or (0.0,) * len(nu),
        origin=settings.origin,
        padded=settings.padded,
        repeatable=torch.are_deterministic_algorithms_enabled(),
    )


def _as_tensor(placement: Placement, result: Buffer, shape: Shape) -> Tensor:
    """Return a result of the back end as a tensor of this shape, on the caller's device."""
    tensor = placement.give(result.reshape(shape))
    assert isinstance(tensor, Tensor)
    return tensor


def _with_replay(kernel: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Return a kernel whose later calls on a GPU replay the launches of its first call.

    Only this package's own launches can be replayed, so a call that needs CuPy's runs as usual.
    """

    @wraps(kernel)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        """Run the kernel, or replay an earlier call of it."""
        tensors = [each for each in arguments if isinstance(each, Tensor)]
        others = [tuple(e) if isinstance(e, list) else e for e in arguments[len(tensors) :]]
        settings = next(each for each in others if isinstance(each, str))
        is_exact_push = kernel.__name__ == "_push" and torch.are_deterministic_algorithms_enabled()
        if is_exact_push or not _has_only_our_launches(settings):
            return kernel(*arguments, **keywords)

        def run() -> tuple[Tensor, ...]:
            """Run the kernel, and return its results as a tuple even if there is only one."""
            result = kernel(*arguments, **keywords)
            return result if isinstance(result, tuple) else (cast(Tensor, result),)

        results = repeated_on_gpu((kernel, *others), tensors, run)
        return cast(_Result, results if len(results) > 1 else results[0])

    return call


@lru_cache(maxsize=256)
def _has_only_our_launches(settings: str) -> bool:
    """Tell whether a job stays where its tensors are, and needs no copies for a prefilter."""
    options = decoded(settings).options(1)
    return options.compute.device is None and not options.needs_prefilter


def _pull(
    source: Tensor, positions: Tensor, shape: list[int], settings: str, nu: list[int]
) -> Tensor:
    """Return the interpolant, or its derivative, at positions of the given shape."""
    if not positions.numel() or not source.numel():
        return source.new_full(
            (*source.shape[:2], *shape), 0 if any(nu) else decoded(settings).cval
        )
    with _placement(source, decoded(settings)) as placement:
        batch = _batch(placement, positions, decoded(settings), source.shape[2:], shape, nu)
        return _as_tensor(
            placement, batch.pull(placement.take(source)), (*source.shape[:2], *shape)
        )


def _pull_with_slopes(
    source: Tensor, positions: Tensor, shape: list[int], settings: str
) -> tuple[Tensor, Tensor]:
    """Return the interpolant, and its gradient by position, whose axis comes last.

    In a CPU's memory that axis comes before the points, where whole vectors multiply it.
    """
    parsed, ndim = decoded(settings), source.ndim - 2
    result_shape = (*source.shape[:2], *shape)
    with _placement(source, parsed) as placement:
        batch = _batch(placement, positions, parsed, source.shape[2:], shape, [0] * ndim)
        samples = placement.take(source)
        if placement.gpu is None:  # the CPU's kernel does not write slopes that are zero
            slopes = placement.backend.zeros((*source.shape[:2], ndim, *shape), samples.dtype)
            by_axis = slopes.reshape((*source.shape[:2], ndim, -1))
        else:
            slopes = placement.backend.empty((*result_shape, ndim), samples.dtype)
            by_axis = slopes.reshape((*source.shape[:2], -1, ndim)).swapaxes(2, 3)
        values = batch.pull_with_slopes(samples, by_axis[:, :, ::-1] if parsed.is_grid else by_axis)
        found = _as_tensor(placement, slopes, slopes.shape)
        found = found.movedim(2, -1) if placement.gpu is None else found
        return _as_tensor(placement, values, result_shape), found


def _push(
    values: Tensor, positions: Tensor, shape: list[int], settings: str, nu: list[int]
) -> Tensor:
    """Return the transpose of `pull`, onto a source of the given shape."""
    if not values.numel() or 0 in shape:
        return values.new_zeros((*values.shape[:2], *shape))
    with _placement(values, decoded(settings)) as placement:
        batch = _batch(placement, positions, decoded(settings), shape, values.shape[2:], nu)
        source = batch.push(placement.take(values.flatten(2)), tuple(shape))
        return _as_tensor(placement, source, source.shape)


def _slope(
    source: Tensor, positions: Tensor, values: Tensor, settings: str, nu: list[int]
) -> Tensor:
    """Return the gradient of `sum(pull(source, positions) * values)` by the positions."""
    if not values.numel():
        return positions.new_zeros(positions.shape)
    parsed = decoded(settings)
    with _placement(source, parsed) as placement:
        batch = _batch(placement, positions, parsed, source.shape[2:], values.shape[2:], nu)
        samples = placement.take(source)
        dtype = np.dtype(np.float64) if batch.by_matrix else samples.dtype
        slopes = placement.backend.zeros(tuple(positions.shape), dtype)
        batch.slope(samples, placement.take(values.flatten(2)), _by_axis(slopes, parsed))
        return _as_tensor(placement, slopes, slopes.shape).to(positions.dtype)


def _fake_pull_or_push(
    first: Tensor, positions: Tensor, shape: list[int], settings: str, nu: list[int]
) -> Tensor:
    """Return an uninitialised tensor like the result of a pull or a push."""
    return first.new_empty((*first.shape[:2], *shape))


def _fake_pull_with_slopes(
    source: Tensor, positions: Tensor, shape: list[int], settings: str
) -> tuple[Tensor, Tensor]:
    """Return uninitialised tensors like the results of `pull_with_slopes`, strides included."""
    result_shape = (*source.shape[:2], *shape)
    values, ndim = source.new_empty(result_shape), source.ndim - 2
    if gpu_of(source) is None:
        return values, source.new_empty((*source.shape[:2], ndim, *shape)).movedim(2, -1)
    return values, source.new_empty((*result_shape, ndim))


def _fake_slope(
    source: Tensor, positions: Tensor, values: Tensor, settings: str, nu: list[int]
) -> Tensor:
    """Return an uninitialised tensor like the result of a slope."""
    return positions.new_empty(positions.shape)


def _mapped(operator: Callable[..., Tensor]) -> Callable[..., tuple[Tensor, int]]:
    """Return the rule for `vmap`, under which the mapped axis joins the batch."""

    def rule(info: MapInfo, axes: tuple[int | None, ...], *arguments: object) -> tuple[Tensor, int]:
        """Return the operator's result for all mapped entries at once, and its mapped axis, 0."""

        def stacked(tensor: Tensor, axis: int | None) -> Tensor:
            """Return a tensor with its mapped axis first. If `axis` is None, it is broadcast."""
            if axis is None:
                return tensor.expand(info.batch_size, *tensor.shape)
            return tensor.movedim(axis, 0)

        tensors = [
            stacked(a, axis)
            for a, axis in zip(arguments, axes, strict=True)
            if isinstance(a, Tensor)
        ]
        result = operator(*(tensor.flatten(0, 1) for tensor in tensors), *arguments[len(tensors) :])
        return result.unflatten(0, tensors[0].shape[:2]), 0

    return rule


def _define(kernel: Callable[..., _Result], fake: Callable[..., _Result]) -> Callable[..., _Result]:
    """Register and return an operator with its kernel's name and arguments."""
    schema = torch.library.infer_schema(kernel, mutates_args=())
    operator = define(kernel.__name__.removeprefix("_"), schema, _with_replay(kernel))
    torch.library.register_fake(operator, fake, lib=LIBRARY)
    return operator


pull = _define(_pull, _fake_pull_or_push)
push = _define(_push, _fake_pull_or_push)
slope = _define(_slope, _fake_slope)
# It has neither derivatives nor a rule for `vmap`: only `pull` calls it, on plain tensors.
pull_with_slopes = _define(_pull_with_slopes, _fake_pull_with_slopes)
for _operator in (pull, push, slope):
    torch.library.register_vmap(_operator, _mapped(_operator), lib=LIBRARY)  # type: ignore[arg-type]
