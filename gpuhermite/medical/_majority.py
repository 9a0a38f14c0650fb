"""This module downsamples labels: each new voxel gets the label that covers most of it.

`_sampling.py` uses it for `labels` with `antialias`. A new voxel is cut into parts, each of which
lies in one old voxel and votes with its size. Where the axes of the two grids are parallel, the
parts are the exact overlaps. Otherwise they are a fine, even lattice.

A `Chain` (`_chain.py`) maps the new grid's indices to the old one's, and `time` is a volume's index
in a series.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.memory import empty
from ._chain import Chain

_PARTS_AN_OLD_VOXEL = 2  # along each axis of the lattice
_TIE = 1e-5  # shares that differ by less are equal


class _Parts(NamedTuple):
    """The parts of the new voxels along one axis. Both arrays are (parts, voxels)."""

    places: np.ndarray  # indices of old voxels, or positions on the new grid
    shares: np.ndarray

    def within(self, stretch: slice) -> "_Parts":
        """Return the parts of some of the voxels."""
        return _Parts(self.places[:, stretch], self.shares[:, stretch])


def majority_labels(
    volume: np.ndarray,
    chain: Chain,
    time: int,
    matrix: np.ndarray | None,
    nearest: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the labels of the chain's grid, as (z, y, x).

    `volume` holds the old labels, as (z, y, x). `matrix` is the 4 x 4 map from new indices to old
    ones, or None if the map is not affine. `nearest` gives the labels at points (x, y, z) of the
    input. Beyond the input, its edge voxels are repeated.
    """
    shape = chain.grid.shape
    is_parallel = matrix is not None and np.count_nonzero(matrix[:3, :3]) == 3
    if matrix is not None and is_parallel:
        rows = np.abs(matrix[:3, :3]).argmax(axis=0)
        volume = volume.T.transpose(rows)
        x, y, z = (
            _overlaps(matrix[row, axis], matrix[row, 3], shape[axis], volume.shape[axis])
            for axis, row in enumerate(rows)
        )
    else:
        x, y, z = map(_lattice, np.linalg.norm(chain.matrix(time)[:3, :3], axis=0), shape)
    result = empty(shape[::-1], volume.dtype)
    for slab in chain.slabs(len(x.places) * len(y.places) * len(z.places)):
        parts = x, y, z.within(slab)
        places = _spread([each.places for each in parts])
        if is_parallel:
            votes = volume[places]
        else:
            votes = nearest(chain.map_points(np.array(np.broadcast_arrays(*places)), time))
        centres = nearest(chain.map_points(chain.indices(slab), time))
        result[slab] = _winners(votes, parts, centres)
    return result


def _overlaps(step: float, offset: float, new_length: int, old_length: int) -> _Parts:
    """Return the old voxels that each new one overlaps on an axis, and its share in each.

    New voxel i has its centre at the old index `offset + step * i`.
    """
    width = abs(step)
    starts = offset + step * np.arange(new_length) - width / 2
    firsts = np.floor(starts + 0.5 + _TIE)
    indices = firsts + np.arange((np.ceil(starts + width + 0.5 - _TIE) - firsts).max())[:, None]
    lengths = np.minimum(indices + 0.5, starts + width) - np.maximum(indices - 0.5, starts)
    return _Parts(indices.clip(0, old_length - 1).astype(int), lengths.clip(0) / width)


def _lattice(step: float, length: int) -> _Parts:
    """Return equal parts of `length` new voxels, each of which is `step` old voxels wide."""
    count = math.ceil(_PARTS_AN_OLD_VOXEL * step - _TIE)
    places = np.arange(length) + ((np.arange(count) + 0.5) / count - 0.5)[:, None]
    return _Parts(places, np.full(places.shape, 1 / count))


def _spread(lines: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return views of the (parts, voxels) arrays of x, y and z that broadcast to six axes.

    Those are the parts along z, y and x, and then the voxels along z, y and x.
    """
    return tuple(
        np.expand_dims(line, [axis for axis in range(6) if axis % 3 != 2 - number])
        for number, line in enumerate(lines)
    )


def _winners(votes: np.ndarray, parts: tuple[_Parts, ...], centres: np.ndarray) -> np.ndarray:
    """Return each voxel's label with the largest share of the votes, as (z, y, x).

    `votes` has each part's label, on the six axes of `_spread`, and `parts` are those of x, y and
    z. A tie goes to the label at the voxel's centre, which `centres` has, or else to the smallest.
    """
    votes, winners = votes.reshape(-1, centres.size), centres.ravel().copy()
    mixed = np.flatnonzero((votes != winners).any(axis=0))
    z, y, x = np.unravel_index(mixed, centres.shape)
    of_x, of_y, of_z = (each.shares[:, at] for each, at in zip(parts, (x, y, z), strict=True))
    shares = (of_z[:, None, None] * of_y[:, None] * of_x).reshape(len(votes), len(mixed))
    votes, label = votes[:, mixed], winners[mixed]
    best, is_centre = np.full(len(mixed), -1.0), np.ones(len(mixed), bool)
    for number in range(len(votes) + 1):
        # Each round counts one label of each voxel, and takes its votes out.
        is_for = (votes == label) | ((votes != votes) & (label != label))  # NaN is a label too
        share = (shares * is_for).sum(axis=0)
        is_tie = (np.abs(share - best) <= _TIE) & ~is_centre & (label < winners[mixed])
        leads = (share > best + _TIE) | is_tie
        winners[mixed[leads]], best[leads] = label[leads], share[leads]
        is_centre[leads] = number == 0  # the first round counts the centre's label
        shares[is_for] = 0
        # A voxel stays open while its uncounted votes could still win or tie.
        is_open = shares.sum(axis=0) >= np.maximum(best - _TIE, _TIE)
        if not is_open.any():
            break
        mixed, best, is_centre = mixed[is_open], best[is_open], is_centre[is_open]
        votes, shares = votes[:, is_open], shares[:, is_open]
        label = votes[shares.argmax(axis=0), np.arange(len(mixed))]
    return winners.reshape(centres.shape)
