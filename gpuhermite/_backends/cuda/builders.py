"""The launches that turn a box of samples into jets: each node's value and derivatives.

A node is the place of a sample. jets.py and batch.py build the jets, and then interpolate from
them. kernels/cuda/sample/jets.cuh describes the layout.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Buffer
from ..._math.basis import Basis
from ..._math.boundary import Mode
from ..._math.regions import whole_region
from ..plans import PointPlan
from . import catalog
from .catalog import Kind
from .job import basis_members, regions_of, source_members
from .launch import BLOCK_BITS, Tiles, launch, tiles_of
from .memory import pointer

# The side of a tile in convolve_planes.cu, and the length of a strip in convolve_depth.cu.
_PLANE_TILE, _DEPTH_STRIP = 32, 8
# A block of build_volume.cu takes a column of DEPTH x SIDE x SIDE nodes, with a thread for each
# node of a plane. A deep column spends little on its halo, the further samples that filters read.
COLUMN_SIDE, COLUMN_DEPTH = 16, 64


class Box(NamedTuple):
    """A box of the source's nodes: its first node, and its number of nodes, on each axis."""

    first: list[int]
    nodes: list[int]


def _takes_two_passes(basis: Basis, ndim: int) -> bool:
    """Tell whether the first axis needs its own launch, as a quintic volume's does.

    Its windows of samples would not fit in the registers of the one-pass builder.
    """
    return ndim == 3 and basis.multiplicity > 2


def buffer_bytes(basis: Basis, nodes: list[int], channels: int) -> tuple[int, int]:
    """Return the bytes of a box's jets, and of the planes between two passes (0 for one pass).

    Those planes hold the values and the derivatives along the first axis, with a halo in y and x.
    """
    size = basis.packed.itemsize
    jet_bytes = -(-(basis.multiplicity**2) * size // 16) * 16  # a 2-D jet, in whole 128 bits
    planes = channels * (nodes[0] * basis.multiplicity if len(nodes) == 3 else 1)
    with_halo = math.prod(count + 2 * basis.radius for count in nodes[-2:])
    between = planes * with_halo * size if _takes_two_passes(basis, len(nodes)) else 0
    return planes * math.prod(nodes[-2:]) * jet_bytes, between


def build_jets(plan: PointPlan, index: np.dtype, box: Box, jets: Buffer, planes: Buffer) -> None:
    """Fill `jets` with those of a box of the plan's source, in all channels.

    `planes` is scratch, `buffer_bytes` gives both sizes, and `index` is the kernels' index type.
    """
    basis, real, channels = plan.basis, plan.basis.packed.dtype, plan.source.shape[-1]
    source = source_members(plan.source, regions_of(plan), plan.mode, plan.cval)
    if _takes_two_passes(basis, len(box.nodes)):
        with_halo = [count + 2 * basis.radius for count in box.nodes[1:]]
        shape = (channels, -(-box.nodes[0] // _DEPTH_STRIP), *with_halo)
        # Whole warps along x, and the rest of the block along y.
        tiles = Tiles.of_bits(shape, [0, 0, *tiles_of(shape[2:], BLOCK_BITS - 2).bits])
        kernel = catalog.convolve_depth(real, index, Kind.of(basis, 3))
        launch(
            kernel, tiles.total, source, basis_members(basis), box, pointer(planes), shape, tiles
        )

        channels *= box.nodes[0] * basis.multiplicity
        written = planes.view(real)[: channels * math.prod(with_halo)].reshape(
            (channels, *with_halo)
        )
        whole = [whole_region(length) for length in with_halo]
        source = source_members(written.transpose((1, 2, 0)), whole, Mode.NEAREST, 0.0)
        box = Box([basis.radius] * 2, box.nodes[1:])
    if len(box.nodes) == 3:
        kernel = catalog.build_volume(real, index, Kind.of(basis, 3), COLUMN_SIDE, COLUMN_DEPTH)
        sides = [COLUMN_DEPTH, COLUMN_SIDE, COLUMN_SIDE]
    else:
        kernel, sides = catalog.convolve_planes(real, index, Kind.of(basis, 2)), [_PLANE_TILE] * 2
    counts = [-(-count // side) for count, side in zip(box.nodes, sides, strict=True)]
    total = channels * math.prod(counts)
    launch(kernel, total, source, basis_members(basis), box, pointer(jets), counts, total)
