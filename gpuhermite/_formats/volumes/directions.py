"""This module rotates the components of vectors and tensors, and defines gradient tables.

A "frame" is the 3 x 3 matrix from an image's components to RAS. Writers use it to change to their
format's frame, and `gpuhermite.medical` to follow a transform.

RAS has its axes toward the patient's right, anterior and superior, and LPS negates the first two. A
`Content` is an opened image: its samples, axes and metadata.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.dtypes import float_type
from ..._base.errors import warn
from ..._math.grid import Grid
from ..._math.rotation import rotation_in
from ..content import Content, Meaning
from .series import Volumes

# A 3 x 3 matrix whose entries are numbers, or arrays with one for each voxel.
Rows: TypeAlias = Sequence[Sequence[float | np.ndarray]] | np.ndarray

RAS, LPS = np.eye(3), np.diag([-1.0, -1, 1])
# The row and column of each of the six components of a symmetric tensor.
TENSOR_ENTRIES = ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2))
_SAME_DIRECTION = 1e-5


class GradientTable(NamedTuple):
    """The diffusion weighting of each volume of a series."""

    vectors: np.ndarray  # (volumes, 3) in RAS, with the lengths that they came with
    b_values: np.ndarray | None
    files: tuple[Path, ...] = ()  # those beside the image from which it was read, if any


def has_directions(content: Content) -> bool:
    """Tell whether each voxel holds a vector or a tensor."""
    return content.meaning in (Meaning.VECTORS, Meaning.TENSORS)


def frame_of_axes(grid: Grid) -> np.ndarray:
    """Return the matrix from components along a grid's own axes to RAS."""
    return rotation_in(grid.directions)


def is_identity(matrix: np.ndarray) -> bool:
    """Tell whether a rotation, or each of a stack of them, is the identity but for rounding."""
    return bool(np.abs(matrix - np.eye(3)).max() < _SAME_DIRECTION)


def rotate_components(components: np.ndarray, rows: Rows, meaning: Meaning) -> np.ndarray:
    """Return R v for vectors or R T R' for tensors. The components are on the first axis."""
    if meaning == Meaning.VECTORS:
        axes = range(len(components))
        return np.array([sum(rows[i][k] * components[k] for k in axes) for i in axes])
    entry = dict(zip(TENSOR_ENTRIES, components, strict=True))
    entry |= {(column, row): each for (row, column), each in entry.items()}
    half = [[sum(rows[i][k] * entry[k, j] for k in range(3)) for j in range(3)] for i in range(3)]
    return np.array([sum(half[i][k] * rows[j][k] for k in range(3)) for i, j in TENSOR_ENTRIES])


def in_frame(content: Content, frame: np.ndarray) -> Content:
    """Return the same vectors or tensors with their components in another frame.

    The content is returned unchanged if its frame is unknown or is this one already.
    """
    if content.frame is None or is_identity(change := np.linalg.solve(frame, content.frame)):
        return content
    given = Volumes.of(content.array)
    count = given.shape[-1]
    if count == 2 and np.abs(change[2, :2]).max() > _SAME_DIRECTION:
        warn(f"the vectors of {content.name} lose their part across the plane of the image")
    is_exact = np.array_equal(change, np.rint(change)) and given.dtype.kind != "u"
    dtype = given.dtype if is_exact else float_type(given.dtype)

    def produce() -> Iterator[np.ndarray]:
        """Read all volumes, and yield the rotated ones as (z, y, x), one component after another.

        The components are on the image's last axis, which varies slowest among the volumes.
        """
        volumes = np.array([*given], float_type(given.dtype))
        by_component = volumes.reshape(count, -1, *volumes.shape[1:])
        result = rotate_components(by_component, change.tolist(), content.meaning)
        yield from result.reshape(volumes.shape).astype(dtype, copy=False)

    return replace(content, array=Volumes(given.shape, dtype, produce).as_array(), frame=frame)
