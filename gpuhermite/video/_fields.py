"""This module gives the video code its operations on images and vector fields.

`Fields` binds sampling, splatting, resizing and blurring to one back end, so that the same code
runs on NumPy and CuPy arrays. Vectors have their components (y, x) on the first axis, in pixels.
"""

import math
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from .._arguments.options import Compute
from .._backends.interface import Backend
from .._backends.plans import PassPlan
from .._base.arrays import Buffer, Shape, first_axis_last
from .._base.dtypes import FLOAT32
from .._interpolation import affine_transform, map_coordinates
from .._math.boundary import Mode
from .._math.regions import whole_region
from .._math.tables import Table
from .._operators.tables import make_table
from .._resize import resize
from .._splat import splat

_GAUSSIAN_REACH = 3  # in standard deviations


def squared_length(vectors: Buffer) -> Buffer:
    """Return the squared length of each vector in an array of shape (2, ...)."""
    return vectors[0] ** 2 + vectors[1] ** 2


class Fields(NamedTuple):
    """Image operations on one back end, for float32 arrays that end in the axes (y, x)."""

    backend: Backend
    compute: Compute

    @property
    def xp(self) -> ModuleType:
        """The back end's array module: NumPy or CuPy."""
        return self.backend.xp

    def displaced(self, displacements: Buffer, stride: int = 1) -> Buffer:
        """Return each pixel's position plus its displacement, both of shape (2, ..., y, x).

        The displacements are given for every `stride`-th pixel.
        """
        shape = displacements.shape
        indices = self.backend.constant(_indices(shape[-2:], stride))
        indices = indices.reshape((2, *(1,) * (len(shape) - 3), *shape[-2:]))
        return self.xp.add(displacements, indices, out=self.backend.empty(shape, FLOAT32))

    def enlarged(self, images: Buffer, stride: int, shape: Shape) -> Buffer:
        """Return images given at every `stride`-th pixel, interpolated linearly to `shape`."""
        channels, workers = range(images.ndim - 2), self.compute.workers
        return affine_transform(
            images,
            [1 / stride] * 2,
            0,
            shape,
            None,
            1,
            "nearest",
            channel_axis=channels,
            workers=workers,
        )

    def is_beyond(self, positions: Buffer, shape: Shape | None = None) -> Buffer:
        """Return a mask of the positions (2, y, x) that lie outside a frame of `shape`.

        By default the frame has the positions' own shape (y, x).
        """
        last = np.array(shape or positions.shape[1:], np.float32)[:, None, None] - 0.5
        beyond = (positions < -0.5) | (positions > self.backend.constant(last))
        return beyond[0] | beyond[1]

    def sample(self, images: Buffer, positions: Buffer, order: int = 1) -> Buffer:
        """Return the images sampled at positions of shape (2, ...).

        Beyond an edge its pixels repeat. `order` is the order of the interpolation.
        """
        channels = range(images.ndim - 2)
        return map_coordinates(
            images,
            positions,
            FLOAT32,
            order,
            "nearest",
            channel_axis=channels,
            workers=self.compute.workers,
        )

    def look_up(self, table: np.ndarray, places: Buffer) -> Buffer:
        """Return a 1-D table interpolated linearly at fractional indices, clamped to its ends."""
        entries, workers = self.backend.upload(table), self.compute.workers
        return map_coordinates(entries, places[None], FLOAT32, 1, "nearest", workers=workers)

    def splat(self, images: Buffer, displacements: Buffer) -> Buffer:
        """Return images (channels, y, x) with each pixel displaced, and summed where they meet."""
        positions, shape = self.displaced(displacements), images.shape[1:]
        return splat(
            images,
            positions,
            shape,
            1,
            "grid-constant",
            channel_axis=0,
            workers=self.compute.workers,
        )

    def resized(self, images: Buffer, shape: Shape) -> Buffer:
        """Return the images resized linearly to `shape`."""
        channels = range(images.ndim - 2)
        return resize(
            images,
            shape,
            output=FLOAT32,
            order=1,
            channel_axis=channels,
            workers=self.compute.workers,
        )

    def repeated(self, image: Buffer, shape: Shape) -> Buffer:
        """Return one image of any type in another size, each pixel as a copy of the nearest."""
        for axis in (1, 0):
            if (length := image.shape[axis]) != shape[axis]:
                nearest = np.arange(shape[axis]) * length // shape[axis]
                image = image.take(self.backend.constant(nearest), axis=axis)
        return image

    def blur(self, images: Buffer, sigma: float) -> Buffer:
        """Return the images blurred by a Gaussian of `sigma` pixels, with mirrored edges."""
        result, shape = self.backend.empty(images.shape, FLOAT32), images.shape[-2:]
        source, output = (first_axis_last(each.reshape((-1, *shape))) for each in (images, result))
        tables = tuple(_gaussian(length, sigma) for length in shape)
        self.backend.separable_passes(
            PassPlan(source, output, tables, spreads_non_finite=True, shrinks=True)
        )
        return result

    def shifted(self, images: Buffer, offset: tuple[int, int], result: Buffer) -> None:
        """Write into `result` each pixel's value from `offset` away, or its own near an edge."""
        result[...] = images
        parts = [
            (
                slice(max(-step, 0), max(length - max(step, 0), 0)),
                slice(max(step, 0), max(length + min(step, 0), 0)),
            )
            for step, length in zip(offset, images.shape[-2:], strict=True)
        ]
        (to_y, from_y), (to_x, from_x) = parts
        result[..., to_y, to_x] = images[..., from_y, from_x]


@lru_cache(maxsize=4)
def _indices(shape: Shape, stride: int) -> np.ndarray:
    """Return the (y, x) position of every `stride`-th pixel, with the shape (2, *shape)."""
    return stride * np.indices(shape, np.float32)


@lru_cache(maxsize=32)
def _gaussian(length: int, sigma: float) -> Table:
    """Return the table of weights that blurs one axis of this length."""
    radius = math.ceil(_GAUSSIAN_REACH * sigma)
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    weights = np.tile(bell / bell.sum(), (length, 1))
    return make_table(
        np.arange(length) - radius, weights, whole_region(length), Mode.MIRROR, FLOAT32
    )
