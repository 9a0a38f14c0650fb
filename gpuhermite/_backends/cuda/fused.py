"""The fused method: when it pays, and its single launch.

Each block of threads takes a *tile* of the output, builds the *jets* (values and derivatives at the
nodes) under it in shared memory, and evaluates them there. That spares writing the jets to device
memory, but neighbouring tiles each load the *halo*, the samples that their filters share.

A `PointPlan` describes one call that interpolates a source at positions. The *taps* method computes
each point straight from the source, and *separable passes* resample one axis at a time.
"""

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
# With so little shared memory, one block of a volume fills a multiprocessor. It is also slower.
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
        """The number of a tile's elements that each thread computes."""
        return 1 << (self.ndim * self.bits - BLOCK_BITS)

    def shared_bytes(self, radius: int) -> int:
        """Return the shared memory that a block needs, as shared_jets.cuh lays it out.

        The result is in bytes. `radius` is that of the derivative filters.
        """
        side, with_halo = self.side, self.side + 2 * radius
        if self.ndim == 2:
            samples_and_y_slopes = (with_halo + 1) * (with_halo + side)
            x_slopes_and_twists = 2 * side * (side + 1)
            return FLOAT32.itemsize * (samples_and_y_slopes + x_slopes_and_twists)
        builder_scratch, jets = 2 * with_halo * (with_halo + side), 8 * side**3
        return FLOAT32.itemsize * (builder_scratch + jets)


# By number of axes. An image's layout holds any rotation in 48 KiB; a volume's take 64 and 99 KiB.
LAYOUTS = {2: (Layout(2, 5, 48),), 3: (Layout(3, 3, 12), Layout(3, 3, 14))}


def possible_layouts(plan: PointPlan, hardware: Hardware) -> list[Layout]:
    """Return the layouts in which this GPU can run a Hermite plan, the smallest first.

    There are none unless the plan is cubic in float32, with as many output axes as source axes.
    """
    basis, ndim, regions = plan.basis, plan.source.ndim - 1, regions_of(plan)
    if basis.multiplicity != 2 or basis.packed.dtype != FLOAT32 or len(output_shape(plan)) != ndim:
        return []
    if max(region.length for region in regions) >= LONGEST_QUICK_AXIS:
        return []
    room = hardware.shared_bytes - _STATIC_SHARED_BYTES
    return [layout for layout in LAYOUTS[ndim] if layout.shared_bytes(basis.radius) <= room]


def best_layout(plan: PointPlan, hardware: Hardware) -> Layout | None:
    """Return the layout to use, or None where jets in device memory are expected to be faster."""
    layouts, positions = possible_layouts(plan, hardware), plan.positions
    if not layouts or min(output_shape(plan)) < 1 << (layouts[0].bits - 1):
        return None
    ndim, matrix = layouts[0].ndim, positions.matrix
    if matrix is None or positions.field is not None or len(matrix) > ndim:
        # Only the kernel sees whether such positions are smooth. In 3-D, the points that do not
        # fit in a tile's jets cost too much.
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
    """Return the smallest layout with room for every tile of an affine plan, or None.

    The tile's side is first halved `halvings` times, so that it spans less of the source.
    """
    matrix = plan.positions.matrix
    assert matrix is not None
    for layout in possible_layouts(plan, hardware):
        if _spans(matrix, 1 << (layout.bits - halvings)).max() < layout.side - 2:
            return layout._replace(halvings=halvings)
    return None


def layout_after_passes(plan: PointPlan, hardware: Hardware) -> Layout | None:
    """Return a layout for redoing the non-finite results of separable passes, or None if none fits.

    Even one with halved tiles is faster than the taps method.
    """
    layouts = (fitting_layout(plan, hardware, halvings) for halvings in range(3))
    return next(filter(None, layouts), None)


def _spans(matrix: np.ndarray, tile: int) -> np.ndarray:
    """Return the distance, in samples, that a tile spans along each axis of the source.

    `matrix` maps output indices to the source, and `tile` is the tile's side in output elements.
    """
    with np.errstate(all="ignore"):
        return (tile - 1) * np.abs(matrix[:, :-1]).sum(axis=1)


def resample_fused(plan: PointPlan, layout: Layout, non_finite: Buffer | None = None) -> None:
    """Launch the kernel that fills the plan's output.

    `non_finite` is the flag that separable passes set at a NaN or an infinity. If it is given, only
    their non-finite results are computed again.
    """
    shape, kind = output_shape(plan), Kind.of(plan.basis, layout.ndim)
    tiles = Tiles.of_bits(shape, [layout.bits - layout.halvings] * layout.ndim)
    index = plan_index_type(plan)
    kernel = catalog.evaluate_fused(index, kind, layout.points, layout.side, non_finite is not None)
    members = placed_members(plan, regions_of(plan), shape), tiles, pointer(non_finite)
    launch(kernel, tiles.total, *members, shared_bytes=layout.shared_bytes(kind.radius))
