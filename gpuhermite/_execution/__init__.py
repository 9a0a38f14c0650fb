"""Where a request runs: in memory, in Dask blocks, or streamed through a GPU."""

from .._backends.placement import Placement
from .._base.arrays import Array, is_dask
from .in_memory import run_in_memory
from .request import Request

__all__ = ["Request", "execute"]


def execute(request: Request) -> Array:
    if is_dask(request.image.array):
        from .dask import run_lazily

        return run_lazily(request, request.image.array)
    with Placement(request.image.array, request.options.compute) as placement:
        if placement.gpu is None or placement.home is not None:
            return run_in_memory(request, placement)
        from .streaming import run_from_host

        return run_from_host(request, placement)
