"""Requests whose tensors require grad. They run as a batch of one, through PyTorch's operators."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..._arguments.image import Image
from ..._arguments.options import Options
from ..._arguments.output import Output
from ..._base.arrays import Array, Shape, is_cupy, is_dask, is_tensor
from ..._base.dtypes import FLOAT64, native, real_type
from ..._math.boundary import whole_region
from ..._math.positions import Coordinates, KnownPositions, MatrixPositions, evaluated
from ..._operators.antialias import Shrink, growth, widened_kernel
from ..._operators.splat import Splat
from ..request import Request
from .clip import clipped, with_values
from .gradients import apply_rows, pull, push
from .settings import Settings
from .shrink import through_tables

Execute = Callable[[Request], Array]


def check_differentiable(labels: bool, derivatives: str, order: int) -> None:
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


def run_with_gradients(request: Request, execute: Execute) -> Tensor:
    image, output, options = request.image, request.output, request.options
    check_differentiable(options.labels, options.derivatives, options.order)
    if output.given is not None:
        raise ValueError("output must be a data type where a tensor requires grad")
    if output.dtype.kind not in "fc":
        raise ValueError(
            f"an output of type {output.dtype} has no gradient: pass a float type as output"
        )
    wide = options.like_scipy or FLOAT64 in (real_type(output.dtype), real_type(image.dtype))
    source = _as_tensor(image.array, "input")
    moved = source.movedim(image.channel_axes, tuple(range(len(image.channel_axes))))
    planes = moved.reshape(1, image.channels, *image.shape)

    def run(part: Tensor, cval: float) -> Tensor:
        part = part.to(torch.float64 if wide else torch.float32)
        return _run_real(request._replace(options=options._replace(cval=cval)), part, execute)

    result = run(planes.real, options.cval.real)
    if planes.is_complex():
        result = torch.complex(result, run(planes.imag, options.cval.imag))
    axes = image.output_channel_axes(result.ndim - 2)
    result = result.reshape((*image.channel_shape, *result.shape[2:]))
    return result.movedim(tuple(range(len(axes))), axes).to(getattr(torch, output.dtype.name))


def _as_tensor(array: Array, name: str) -> Tensor:
    if is_dask(array):
        raise TypeError(f"{name} cannot be a Dask array where a tensor requires grad")
    if is_tensor(array):
        return array
    if is_cupy(array):
        return torch.utils.dlpack.from_dlpack(array.copy())
    host = np.asarray(array)
    return torch.from_numpy(host.astype(native(host.dtype), order="C"))


def _run_real(request: Request, source: Tensor, execute: Execute) -> Tensor:
    positions, options = evaluated(request.positions), request.options
    if options.clips:
        return _run_clipped(request._replace(positions=positions), source, execute)
    if isinstance(request.operator, Shrink):
        return _shrink(request, request.operator, source, execute)
    given, settings = _positions(positions, request.matrix, options)
    nu = [0] * len(positions.tolerance)
    if isinstance(request.operator, Splat):
        shape = request.image.without_channels(request.output.shape, len(nu))
        return push(source, given.to(source.device), list(shape), settings, nu)
    return pull(source, given.to(source.device), list(positions.shape), settings, nu)


def _run_clipped(request: Request, source: Tensor, execute: Execute) -> Tensor:
    """The kernels give the values, which hold their bounds to the bit."""
    positions, options, operator = evaluated(request.positions), request.options, request.operator
    values = _run_real(request._replace(options=options._replace(clip=False)), source, execute)
    given, settings = _positions(positions, request.matrix, options)
    radii = operator.clip_radii if isinstance(operator, Shrink) else (1,) * request.image.ndim
    clamped = clipped(values, source, given.to(source.device), settings, list(radii))
    with torch.no_grad():
        exact = execute(_on_planes(request, source))
    assert isinstance(exact, Tensor)
    return with_values(clamped, exact)


def _on_planes(request: Request, source: Tensor) -> Request:
    image = Image(source.detach(), (0, 1))
    output = Output(image.with_channels(request.positions.shape), image.dtype)
    return request._replace(image=image, output=output, matrix=None)


def _positions(
    positions: KnownPositions, traced: Tensor | None, options: Options
) -> tuple[Tensor, str]:
    """A batch of one, and the settings that go with it."""
    units = "voxels"
    origin: tuple[float, ...] = ()
    if isinstance(positions, MatrixPositions):
        given = torch.from_numpy(positions.matrix) if traced is None else traced
        if len(given) > len(positions.tolerance):
            mapped = apply_rows(given, positions.shape)
            given = (mapped[:-1] / mapped[-1]).movedim(0, -1)
        else:
            units, origin = "matrices", positions.origin if traced is None else ()
    else:
        given = _as_tensor(positions.field, "coordinates").movedim(0, -1)
        if not isinstance(positions, Coordinates):
            given = given + _indices(positions.shape, given.device)
    settings = Settings(
        options.order,
        options.derivatives,
        options.mode.value,
        units,
        prefilter=options.prefilter,
        cval=float(options.cval.real),
        device=options.compute.device or "",
        workers=options.compute.workers or 0,
        tolerance=positions.tolerance,
        origin=origin,
    )
    return given[None], settings.encoded()


def _indices(shape: Shape, device: torch.device) -> Tensor:
    lines = (torch.arange(length, dtype=torch.float64, device=device) for length in shape)
    return torch.stack(torch.meshgrid(*lines, indexing="ij"), dim=-1)


def _shrink(request: Request, shrink: Shrink, source: Tensor, execute: Execute) -> Tensor:
    positions, options = request.positions, request.options
    assert isinstance(positions, MatrixPositions)
    plain, regions = _on_planes(request, source), tuple(map(whole_region, source.shape[2:]))
    lines, moved = positions.axis_lines(), [scale <= 1 for scale in shrink.scales]
    if any(moved) or not options.prefilter:
        partly, _ = growth(lines, regions, moved)
        given, settings = _positions(partly, None, options)
        source = pull(
            source, given.to(source.device), list(partly.shape), settings, [0] * len(lines)
        )
    tables = shrink.tables(positions, regions, options, widened_kernel(options, plain.image.dtype))
    return through_tables(source, lambda: execute(plain), tables, options.compute)
