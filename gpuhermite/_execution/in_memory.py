"""The executor for a request whose arrays all fit on its back end.

It turns the request into tasks on real arrays with one channel axis, which operators take. The
executors for Dask and for streaming call it for each piece.
"""

from typing import cast

from .._backends.placement import Placement
from .._base.arrays import Array, Buffer, merged_view
from .._math.positions import FunctionPositions, KnownPositions, evaluated, fields_of, with_field
from .._operators.interface import Operator, Task
from .request import Request


def run_in_memory(request: Request, placement: Placement) -> Array:
    """Run a request on the placement's back end, and return the caller's kind of array."""
    source = placement.take(request.image.array)
    positions = with_field(request.positions, placement.take)
    opened = placement.open(
        request.output, (source, *cast(tuple[Buffer, ...], fields_of(positions)))
    )
    if opened.buffer.size:
        if isinstance(positions, FunctionPositions):
            positions = with_field(evaluated(positions), placement.take)
        known = cast(KnownPositions, positions)
        task = Task(
            placement.backend, source, request.regions, known, opened.buffer, request.options
        )
        _run_with_one_channel_axis(request, task)
    return placement.close(opened)


def _run_with_one_channel_axis(request: Request, task: Task) -> None:
    """Run the request's operator, with the task's channel axes merged into one last axis."""
    image = request.image
    if not image.channel_axes:
        task = task._replace(source=task.source[..., None], output=task.output[..., None])
        return _run_each_part(request.operator, task)
    source = image.channels_last(task.source).reshape((*image.shape, image.channels))
    target = image.channels_last(task.output)
    shape = target.shape[: target.ndim - len(image.channel_axes)]
    if (output := merged_view(target, len(shape), target.ndim)) is not None:
        return _run_each_part(request.operator, task._replace(source=source, output=output))
    output = task.backend.empty((*shape, image.channels), target.dtype)
    _run_each_part(request.operator, task._replace(source=source, output=output))
    target[...] = output.reshape(target.shape)
    return None


def _run_each_part(operator: Operator, task: Task) -> None:
    """Run an operator on a real task, or on the real and imaginary parts of a complex one."""
    source, output = task.source, task.output
    if output.dtype.kind != "c":
        operator(task)
        return
    operator(task._replace(source=source.real, output=output.real))
    if source.dtype.kind == "c":
        options = task.options._replace(cval=task.options.cval.imag)
        operator(task._replace(source=source.imag, output=output.imag, options=options))
    else:
        output.imag[...] = 0
