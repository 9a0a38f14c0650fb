"""Resampling a source that does not fit in memory, one piece of the output after another.

For each piece, the operator's *footprint* gives the *regions* of the source that it reads, and only
those are loaded. Dask tasks and streaming both use this.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from .._arguments.image import Image
from .._arguments.options import Compute, Options
from .._arguments.output import Output
from .._backends.placement import Placement
from .._base.arrays import Buffer
from .._base.dtypes import native
from .._math.positions import Coordinates, FieldPositions, KnownPositions, Positions, evaluated
from .._math.regions import Regions, is_void
from .._operators.footprint import Footprint
from .._operators.interface import Operator
from .in_memory import run_in_memory
from .request import Request


class PieceJob(NamedTuple):
    """What all pieces of a request share. Sources and outputs have their channel axes last."""

    footprint: Footprint
    options: Options
    operator: Operator
    dtype: np.dtype

    @classmethod
    def of(cls, request: Request) -> "PieceJob | None":
        """Return the request's job, or None if its operator cannot work in pieces."""
        options, operator = request.options, request.operator
        footprint = operator.footprint(request.image.shape, options)
        if footprint is None:
            return None
        return cls(footprint, options, operator, native(request.output.dtype))

    def resample(self, window: Buffer, regions: Regions, positions: KnownPositions) -> Buffer:
        """Return one piece of the output. `window` holds the `regions` of the source."""
        image = Image(window[:0] if is_void(regions) else window, range(len(regions), window.ndim))
        output = Output(image.with_channels(positions.shape), self.dtype)
        request = Request(image, positions, output, self.options, self.operator, regions)
        with Placement(window, self.options.compute) as placement:
            return cast(Buffer, run_in_memory(request, placement))


class Pieces(NamedTuple):
    """A job that is run in halves until each is within the limits, and again if memory runs out."""

    job: PieceJob
    read: Callable[[Regions], Buffer]  # loads regions of the source
    most_points: int  # in one piece
    # Whether it is all right to read these regions for this many points.
    accepts: Callable[[Regions, int], bool]

    def resample(self, positions: Positions, output: Buffer) -> None:
        """Fill `output` with the results at these positions."""
        shape, count = positions.shape, math.prod(positions.shape)
        if count <= max(self.most_points, 1):
            positions = evaluated(positions)
            regions = self.job.footprint.regions(positions)
            if count == 1 or self.accepts(regions, count):
                try:
                    output[...] = self.job.resample(self.read(regions), regions, positions)
                    return
                except MemoryError:
                    if count == 1:
                        raise
            if isinstance(positions, FieldPositions) and self._split_by_position(positions, output):
                return
        axis = int(np.argmax(shape))
        whole, middle = [slice(0, length) for length in shape], shape[axis] // 2
        for half in (slice(0, middle), slice(middle, shape[axis])):
            block = (*whole[:axis], half, *whole[axis + 1 :])
            self.resample(positions.block(block), output[block])

    def _split_by_position(self, positions: FieldPositions, output: Buffer) -> bool:
        """Fill `output` in two groups of points, split by where in the source they fall.

        Return False, with nothing done, if the points lie too close together to be split.
        """
        folded = self.job.footprint.fold_points(positions)
        inside = folded[:, ~np.isnan(folded).any(axis=0)]
        if not inside.size or np.ptp(inside, axis=1).max() < 1:
            return False
        axis = np.ptp(inside, axis=1).argmax()
        lower = folded[axis] < (inside[axis].min() + inside[axis].max()) / 2
        points, channels = positions.on_host(), output.shape[len(positions.shape) :]
        with Placement(output, Compute()) as placement:
            backend = placement.backend
            results = backend.empty((points.shape[1], *channels), output.dtype)
            for chosen in map(np.flatnonzero, (lower, ~lower)):
                part = backend.empty((len(chosen), *channels), output.dtype)
                self.resample(
                    Coordinates(chosen.shape, positions.tolerance, points[:, chosen]), part
                )
                results[placement.take(chosen)] = part
            output[...] = results.reshape(output.shape)
        return True
