"""The fused method: one launch, whose blocks build the jets under their tiles in shared memory."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Buffer
from ..._base.dtypes import FLOAT32
from ..plans import PointPlan
from . import catalog
from .catalog import Kind
from .device import Hardware
from .job import LONGEST_QUICK_AXIS, output_shape, placed_members, plan_index_type, regions_of
from .launch import BLOCK_BITS, Tiles, launch
from .memory import pointer

_STATIC_SHARED_BYTES = 64
# One block of a volume fills such a multiprocessor, whose shared memory is also slower.
_SHARED_BYTES_OF_TURING = 64 << 10
# With more loads a point than these, the halo costs more than jets in device memory do.
_MOST_LOADS = {2: 4, 3: 25}
# A field with fewer points than this for each sample shrinks, or is no map of a grid at all.
_LEAST_DENSITY = 0.7


class Layout(NamedTuple):
    """A tile has 2**bits elements along each axis, and room for `side` nodes."""

    ndim: int
    bits: int
    side: int
    halvings: int = 0  # of the tile along each axis, which leave threads idle

    @property
    def points(self) -> int:
        return 1 << (self.ndim * self.bits - BLOCK_BITS)

    def shared_bytes(self, radius: int) -> int:
        """As kernels/cuda/sample/shared_jets.cuh lays them out."""
        side, with_halo = self.side, self.side + 2 * radius
        if self.ndim == 2:
            return 4 * ((with_halo + 1) * (with_halo + side) + 2 * side * (side + 1))
        return 4 * (2 * with_halo * (with_halo + side) + 8 * side**3)


# An image's holds any rotation in 48 KiB. A volume's take 64 and 99 KiB.
LAYOUTS = {2: (Layout(2, 5, 48),), 3: (Layout(3, 3, 12), Layout(3, 3, 14))}


def possible_layouts(plan: PointPlan, hardware: Hardware) -> list[Layout]:
    """For a plan that has jets."""
    basis, ndim, regions = plan.basis, plan.source.ndim - 1, regions_of(plan)
    if basis.multiplicity != 2 or basis.packed.dtype != FLOAT32 or len(output_shape(plan)) != ndim:
        return []
    if max(region.length for region in regions) >= LONGEST_QUICK_AXIS:
        return []
    room = hardware.shared_bytes - _STATIC_SHARED_BYTES
    return [layout for layout in LAYOUTS[ndim] if layout.shared_bytes(basis.radius) <= room]


def best_layout(plan: PointPlan, hardware: Hardware) -> Layout | None:
    """None where jets in device memory are expected to be faster."""
    layouts, positions = possible_layouts(plan, hardware), plan.positions
    if not layouts or min(output_shape(plan)) < 1 << (layouts[0].bits - 1):
        return None
    ndim, matrix = layouts[0].ndim, positions.matrix
    if matrix is None or positions.field is not None or len(matrix) > ndim:
        # Only the kernel sees whether such positions are smooth. In 3-D, a miss costs too much.
        dense = len(plan.output) >= _LEAST_DENSITY * math.prod(plan.source.shape[:-1])
        return layouts[0] if ndim == 2 and dense else None
    if ndim == 3 and (hardware.has_fast_memory or hardware.shared_bytes <= _SHARED_BYTES_OF_TURING):
        return None
    if ndim == 3 and plan.mode.is_periodic:
        return None  # a tile across the seam does not fit
    tile = 1 << layouts[0].bits
    with np.errstate(all="ignore"):
        loads = np.prod((_spans(matrix, tile) + 2 + 2 * plan.basis.radius) / tile)
    return fitting_layout(plan, hardware) if loads <= _MOST_LOADS[ndim] else None


def fitting_layout(plan: PointPlan, hardware: Hardware, halvings: int = 0) -> Layout | None:
    """Return the smallest layout that has room for every tile of a plan with an affine matrix."""
    matrix = plan.positions.matrix
    assert matrix is not None
    for layout in possible_layouts(plan, hardware):
        if _spans(matrix, 1 << (layout.bits - halvings)).max() < layout.side - 2:
            return layout._replace(halvings=halvings)
    return None


def layout_after_passes(plan: PointPlan, hardware: Hardware) -> Layout | None:
    """Return a layout for the results beside holes, where even a poor one is better than taps."""
    layouts = (fitting_layout(plan, hardware, halvings) for halvings in range(3))
    return next(filter(None, layouts), None)


def _spans(matrix: np.ndarray, tile: int) -> np.ndarray:
    """Return how far a tile reaches along each axis of the source."""
    with np.errstate(all="ignore"):
        return (tile - 1) * np.abs(matrix[:, :-1]).sum(axis=1)


def resample_fused(plan: PointPlan, layout: Layout, holes: Buffer | None = None) -> None:
    """Launch the kernel: with the flag of separable passes, only for what they left non-finite."""
    shape, kind = output_shape(plan), Kind.of(plan.basis, layout.ndim)
    tiles, index = (
        Tiles.of_bits(shape, [layout.bits - layout.halvings] * layout.ndim),
        plan_index_type(plan),
    )
    kernel = catalog.evaluate_fused(index, kind, layout.points, layout.side, holes is not None)
    members = placed_members(plan, regions_of(plan), shape), tiles, pointer(holes)
    launch(kernel, tiles.total, *members, shared_bytes=layout.shared_bytes(kind.radius))
