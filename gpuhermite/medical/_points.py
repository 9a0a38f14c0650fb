"""This module applies a chain of transforms without an image: to points, or as one field.

It holds the public `transform_points` and `to_field`, which the `points` and `field` commands use.

RAS is the world frame whose axes point right, anterior and superior, and ITK's LPS negates the
first two. A `Content` is an opened image: its samples, grid and header.
"""

import numpy as np

from .._arguments.arrays import Data, host_floats
from .._arguments.options import ComputeKeywords, Device, parse_compute
from .._base.errors import warn
from .._base.memory import empty
from .._execution import not_compiled
from .._formats.content import Content
from .._formats.interface import Reading
from .._formats.volumes.images import (
    LPS_TO_RAS,
    Image,
    content_of,
    image_of,
    in_scanner_space,
    itk_affine,
    storage_of,
)
from .._formats.volumes.itk_images import as_itk_image, is_itk_image
from .._math.grid import Grid, apply_matrix, is_sheared
from ._chain import Chain
from ._reading import open_reference
from ._transforms import read_chain
from ._transforms.frames import in_world
from ._transforms.steps import Matrices, Step


@not_compiled
def transform_points(
    points: Data,
    transform: object,
    *,
    like: object = None,
    image: object = None,
    device: Device = None,
    workers: int | None = None,
) -> np.ndarray:
    """Move points as a transform does: from the space of `resample`'s output to that of its input.

    To follow landmarks of the input into the output, give ``Transform(transform, invert=True)``.

    Parameters
    ----------
    points : array_like
        The points in RAS mm, of shape ``(N, 3)``, or ``(3,)`` for one.
    transform : array_like, path, image, SimpleITK transform, Transform or list
        As in `resample`, but not one for each volume.
    like, image : path or image, optional
        The output's grid and the input. FSL's and AFNI's coordinates depend on these, and a field
        that is a bare array lies on the first.
    device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    numpy.ndarray
        The moved points, in float64 and in the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuhermite import medical
    >>> medical.transform_points([[1, 2, 3]], np.diag([2, 2, -1, 1]))
    array([[ 2.,  4., -3.]])
    """
    given = host_floats(points, "points")
    if given.ndim not in (1, 2) or given.shape[-1] != 3:
        raise ValueError(f"points must have the shape (N, 3), not {given.shape}")
    reference, source = _grid_of(like, "like"), _grid_of(image, "image")
    steps = _one_chain(transform, reference, source)
    chain = Chain(Grid((1, 1, 1), np.eye(4)), steps, np.eye(4), _compute(device, workers))
    moved = chain.map_points(given.T.reshape(3, 1, 1, -1), 0, slab=slice(0, 1))
    chain.report("rows")
    return moved.reshape(3, -1).T.reshape(given.shape)


@not_compiled
def to_field(
    transform: object,
    like: object,
    *,
    image: object = None,
    device: Device = None,
    workers: int | None = None,
) -> Image:
    """Return a chain of transforms as one field of displacements, which ANTs and ITK read.

    Parameters
    ----------
    transform : array_like, path, image, SimpleITK transform, Transform or list
        As in `resample`, but not one for each volume.
    like : path, image or (shape, affine)
        The grid of the field, which is that of the images that it will make.
    image : path or image, optional
        The image that the field will move. FSL's and AFNI's coordinates depend on it, and so does
        ITK's place for an image whose qform and sform differ.
    device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    image
        Float32 vectors in LPS mm. It is SimpleITK's image if `like` is, and otherwise a NIfTI image
        of shape ``(X, Y, Z, 1, 3)``, or with two components if `like` has two axes and no point
        leaves its plane.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuhermite import medical
    >>> shift = np.eye(4)
    >>> shift[:3, 3] = 1, 2, 3
    >>> medical.to_field(shift, ((4, 5, 6), np.eye(4))).get_fdata()[0, 0, 0]
    array([[-1., -2.,  3.]])
    """
    field = field_of(transform, like, image, _compute(device, workers))
    return as_itk_image(field) if is_itk_image(like) else image_of(field)


def field_of(transform: object, like: object, image: object, compute: ComputeKeywords) -> Content:
    """Return `to_field`'s displacements as a content, which any volume writer can store."""
    reference, source = open_reference(like, None), _grid_of(image, "image")
    grid, placed = reference.grid, _as_itk_places(reference)
    to_itk = np.eye(4)
    if source is not None:
        to_itk = _as_itk_places(source) @ np.linalg.inv(source.grid.affine)
    chain = Chain(grid, _one_chain(transform, reference, source), LPS_TO_RAS @ to_itk, compute)
    vectors = empty((3, *grid.shape[::-1]), np.dtype(np.float32))
    for slab in chain.slabs():
        indices = chain.indices(slab)
        starts = apply_matrix(LPS_TO_RAS @ placed, indices)
        vectors[:, slab] = chain.map_points(indices, 0, slab=slab) - starts
    chain.report()
    if len(storage_of(reference).image.shape) == 2 and not vectors[2].any():
        vectors = vectors[:2]
    if is_sheared(placed):
        warn(
            f"the grid of {reference.name} is sheared, and ITK and ANTs cannot place a field on it"
        )
    field = in_scanner_space(vectors[:, None].T, placed)
    field.header.set_intent("vector")
    return content_of(field, "the field", Reading())


def _as_itk_places(volume: Content) -> np.ndarray:
    """Return ITK's affine for a volume if it has a different one, or else the volume's own."""
    affine = itk_affine(volume)
    return volume.grid.affine if affine is None or volume.grid.is_placed_as(affine) else affine


def _compute(device: Device, workers: int | None) -> ComputeKeywords:
    """Return `device` and `workers` as keywords, after checking them."""
    parse_compute(device, workers)
    return ComputeKeywords(device=device, workers=workers)


def _grid_of(image: object, name: str) -> Content | None:
    """Return an image opened without its pixels, or None for None."""
    return None if image is None else open_reference(image, None, name)


def _one_chain(transform: object, reference: Content | None, source: Content | None) -> list[Step]:
    """Return a transform's world-to-world steps. Raise ValueError if it has one per volume."""
    steps = read_chain(transform, None if reference is None else reference.grid, 1)
    for step in steps:
        if isinstance(step, Matrices) and len(step.matrices) > 1:
            raise ValueError(
                f"{step.name} holds {len(step.matrices)} transforms, one for each volume of a "
                "series: give `transform` one of them"
            )
    return in_world(steps, reference, source)
