"""Where a request runs: in memory, in Dask blocks, streamed through a GPU, or under autograd."""

import sys

from .._backends.placement import Placement
from .._base.arrays import Array, is_dask
from .._operators.splat import Splat
from .in_memory import run_in_memory
from .request import Request

__all__ = ["Request", "execute"]


def execute(request: Request) -> Array:
    if "torch" in sys.modules and request.needs_gradients:
        from .autograd import run_with_gradients

        return request.output.narrowed(run_with_gradients(request, _execute_on_values))
    return request.output.narrowed(_execute_on_values(request))


def _execute_on_values(request: Request) -> Array:
    if is_dask(request.image.array):
        from .dask import run_lazily

        return run_lazily(request, request.image.array)
    with Placement(request.image.array, request.options.compute) as placement:
        if (
            placement.gpu is None
            or placement.home is not None
            or isinstance(request.operator, Splat)
        ):
            return run_in_memory(request, placement)
        from .streaming import run_from_host

        return run_from_host(request, placement)
