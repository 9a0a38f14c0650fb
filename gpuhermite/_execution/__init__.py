"""The executors, which run a request: in memory, in Dask blocks, streamed, or under autograd.

A public function checks its arguments, makes a `Request` of them, and calls `execute`.
"""

import sys

from .._backends.placement import Placement
from .._base.arrays import Array, is_dask
from .direct import try_directly
from .in_memory import run_in_memory
from .orders import run_in_stages
from .pieces import PieceJob
from .public import array_function, not_compiled, values_function, with_transforms
from .request import Request
from .streaming import is_costly_to_read, run_by_regions, run_from_host

__all__ = [
    "Request",
    "array_function",
    "execute",
    "not_compiled",
    "values_function",
    "with_transforms",
]


def execute(request: Request) -> Array:
    """Run a request in the way that suits its arrays, and return its result."""
    if request.options.by_axis is not None:
        return run_in_stages(request, execute)
    if "torch" in sys.modules and request.needs_gradients:
        from .autograd import run_with_gradients

        return request.output.narrowed(run_with_gradients(request, _execute_on_values))
    return request.output.narrowed(_execute_on_values(request))


def _execute_on_values(request: Request) -> Array:
    """Return the result of a request that needs no gradients."""
    if (result := try_directly(request)) is not None:
        return result
    if is_dask(request.image.array):
        from .dask import run_lazily

        return run_lazily(request, request.image.array)
    if is_costly_to_read(request) and (job := PieceJob.of(request)):
        return run_by_regions(request, job)
    with Placement(request.image.array, request.options.compute) as placement:
        if placement.gpu is not None and placement.home is None:
            return run_from_host(request, placement)
        return run_in_memory(request, placement)
