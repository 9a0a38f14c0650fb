"""This module interpolates each volume of a series at the points of the output's grid.

`_placing.py` uses it. It picks the way: one affine transform, sampling at points for fields and
uneven slices, or a majority vote for labels that shrink. A "slab" is a run of z-slices, and `time`
is a volume's index on the fourth axis.

A `Content` is an opened image, and its `depths` are the positions of uneven slices. `Values` holds
the interpolation options, and a `Chain` maps the output's indices through the transforms.
"""

from collections.abc import Callable, Iterable
from typing import cast

import numpy as np

from .._arguments.options import ComputeKeywords, Values
from .._base.dtypes import float_type
from .._base.errors import warn
from .._base.memory import empty
from .._base.records import Arguments
from .._formats.content import Content
from .._interpolation import affine_transform, map_coordinates
from .._math.grid import Grid, apply_matrix, in_view, snapped
from .._operators.antialias import shrinks
from .._operators.clip import clip_on_host
from .._operators.convert import converted
from .._spline import HermiteSpline
from ._chain import Chain
from ._majority import majority_labels
from ._transforms.steps import Matrices, Step

_FILTER_MARGIN = 6  # the reach of the default interpolation
# Arrays here have their axes reversed, (colours..., z, y, x): the C order of NIfTI's voxels.
_REVERSED = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])
# Headers round to float32. Without that noise, grids that are aligned take separable passes and
# voxels that coincide are copied, so that a NaN does not spread to its neighbours. The entries are
# for a matrix's columns, in voxels. A transform's offset is meant as given, however small.
_NOISE_OF_GRIDS = np.array([1e-6, 1e-6, 1e-6, 1e-4])
_NOISE_WITH_TRANSFORMS = np.array([2e-7, 2e-7, 2e-7, 1e-9])


class Sampler:
    """A resampler of the volumes of one series, which does their common work only once."""

    def __init__(self, source: Content, grid: Grid, steps: list[Step], values: Values) -> None:
        """Prepare to resample `source` onto `grid`, through the transforms in `steps`."""
        keywords, self._antialias = values.keywords, values.antialias and not values.copies
        self._takes_majority = values.antialias and keywords["labels"]
        self._source, self._grid, self._keywords, self._cval = source, grid, keywords, values.cval
        self._compute = ComputeKeywords(device=keywords["device"], workers=keywords["workers"])
        if not isinstance(order := keywords["order"], int):
            self._keywords = keywords | {"order": order[::-1]}
        self._chain = Chain(grid, steps, np.linalg.inv(source.grid.affine), self._compute)
        # The steps before the first that varies are the same for all volumes, and are done once.
        varying = (
            i
            for i, step in enumerate(self._chain.steps)
            if isinstance(step, Matrices) and len(step.matrices) > 1
        )
        self._shared = next(varying, len(self._chain.steps))
        self._kept: list[tuple[slice, np.ndarray]] | None = None
        self._overlaps = False
        self._noise = _NOISE_WITH_TRANSFORMS if steps else _NOISE_OF_GRIDS

    def resample(self, volume: np.ndarray, time: int, dtype: np.dtype) -> np.ndarray:
        """Return one volume of (colours..., z, y, x) on the new grid."""
        fill, matrix = converted(np.full(1, self._cval), dtype)[0], self._chain.matrix(time)
        if self._takes_majority and volume.ndim == 3 and shrinks(matrix[:3, :3]):
            return self._by_majority(volume, time, fill)
        if not self._chain.has_fields and self._source.depths is None:
            return self._by_matrix(volume, snapped(matrix, self._noise), fill)
        if not isinstance(self._keywords["order"], int):
            raise ValueError(
                "an order for each axis needs even slices and no field: give one order for all axes"
            )
        result = empty((*volume.shape[:-3], *self._grid.shape[::-1]), dtype)
        sample = self._filtered_sampler(volume, time, dtype) or self._point_sampler(volume, dtype)
        for slab, shared in self._shared_points(np.promote_types(volume.dtype, np.float32)):
            points = self._chain.map_points(shared, time, slice(self._shared, None), slab)
            inside = in_view(points, self._source.grid.shape)
            self._overlaps |= bool(inside.any())
            result[..., slab, :, :] = np.where(inside, sample(points[::-1]), fill)
        return result

    def inside(self, time: int) -> np.ndarray:
        """Return the mask of the output's voxels that fall within the input's field of view."""
        chain, shape = self._chain, self._source.grid.shape
        points = (chain.map_points(chain.indices(slab), time, slab=slab) for slab in chain.slabs())
        return np.concatenate([in_view(each, shape) for each in points])

    def report(self) -> None:
        """Warn, after the last volume, of failed inversions and of a result that is all `cval`."""
        self._chain.report()
        if not self._overlaps:
            warn(
                f"no voxel of the result falls within {self._source.name}, so all are cval: check "
                "the grid, and the transform's direction and convention"
            )

    def _by_majority(self, volume: np.ndarray, time: int, fill: np.generic) -> np.ndarray:
        """Return labels on the new grid by majority vote, with `fill` outside the input."""

        def nearest(points: np.ndarray) -> np.ndarray:
            """Return the labels of the voxels nearest to points (x, y, z) of the input's grid."""
            indices = self._as_indices(points[::-1])
            return map_coordinates(volume, indices, order=0, mode="nearest", **self._compute)

        is_plain = not self._chain.has_fields and self._source.depths is None
        matrix = snapped(self._chain.matrix(time), self._noise) if is_plain else None
        labels = majority_labels(volume, self._chain, time, matrix, nearest)
        inside = self.inside(time)
        self._overlaps |= bool(inside.any())
        return np.where(inside, converted(labels, fill.dtype), fill)

    def _by_matrix(self, volume: np.ndarray, matrix: np.ndarray, fill: np.generic) -> np.ndarray:
        """Return a volume resampled by a matrix from output to input indices, both (x, y, z).

        Voxels outside the input get `fill`. If nothing changes, the result is the volume itself.
        """
        whole, shape = np.rint(matrix), self._grid.shape[::-1]
        if (
            volume.shape[-3:] == shape
            and volume.dtype == fill.dtype
            and (matrix == np.eye(4)).all()
        ):
            self._overlaps = True
            return volume
        copies = (matrix == whole).all() and not (self._antialias and shrinks(matrix[:3, :3]))
        keywords = self._keywords | {"order": 0} if copies else self._keywords
        result = affine_transform(
            volume,
            matrix[_REVERSED],
            0,
            shape,
            fill.dtype,
            mode="nearest",
            channel_axis=range(volume.ndim - 3),
            antialias=self._antialias,
            **keywords,
        )
        corners = np.indices((2, 2, 2)).reshape(3, -1) * (np.array(self._grid.shape)[:, None] - 1)
        if in_view(apply_matrix(matrix, corners), self._source.grid.shape).all():
            self._overlaps = True
            return result
        # Resampling zeros with a cval of 1 gives the mask of the voxels outside the input.
        nowhere = np.zeros(volume.shape[-3:], bool)
        outside = affine_transform(
            nowhere,
            matrix[_REVERSED],
            0,
            shape,
            order=0,
            mode="grid-constant",
            cval=1,
            **self._compute,
        )
        self._overlaps |= not outside.all()
        np.copyto(result, fill, where=outside)
        return result

    def _shared_points(self, dtype: np.dtype) -> Iterable[tuple[slice, np.ndarray]]:
        """Return each slab with its points after the steps that all volumes share.

        The points have the shape (3, slices, rows, columns), with x first. For a series they are
        cached in the real type of `dtype`.
        """
        if self._kept is not None:
            return self._kept
        chain, shared = self._chain, slice(self._shared)
        slabs = (
            (slab, chain.map_points(chain.indices(slab), 0, shared, slab)) for slab in chain.slabs()
        )
        if np.prod(self._source.array.shape[3:]) == 1:
            return slabs
        self._kept = [(slab, points.astype(dtype.type(0).real.dtype)) for slab, points in slabs]
        return self._kept

    def _as_indices(self, points: np.ndarray) -> np.ndarray:
        """Return points of (z, y, x) with z converted from a depth to a fractional slice index.

        With even slices z is such an index already, and the points are returned as they are.
        """
        depths = self._source.depths
        if depths is None:
            return points
        return np.array([np.interp(points[0], depths, np.arange(len(depths))), *points[1:]])

    def _filtered_sampler(
        self, volume: np.ndarray, time: int, dtype: np.dtype
    ) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return a function that samples an antialiased copy of the volume, or None if unneeded.

        The copy lies on a grid as coarse as the output's. Points are (z, y, x) on the input's grid.
        """
        linear = self._chain.matrix(time)[:3, :3]
        if not (self._antialias and shrinks(linear)) or np.linalg.matrix_rank(linear) < 3:
            return None
        linear, shape = linear[::-1, ::-1], self._source.grid.shape[::-1]
        linear = linear / np.minimum(np.linalg.norm(linear, axis=0), 1)  # no finer than the input
        inverse, real = np.linalg.inv(linear), float_type(volume.dtype)
        if self._source.depths is not None:
            volume = self._point_sampler(volume, real)(np.indices(shape, np.float32))
        corners = inverse @ (np.indices((2, 2, 2)).reshape(3, -1) * np.array(shape)[:, None] - 0.5)
        first = np.floor(corners.min(axis=1)) - _FILTER_MARGIN
        extent = np.ceil(corners.max(axis=1) - first + _FILTER_MARGIN).astype(int).tolist()
        settings: Arguments = {
            "mode": "nearest",
            "channel_axis": range(volume.ndim - 3),
            **self._keywords,
        }
        coarse = affine_transform(
            volume, linear, linear @ first, extent, real, antialias=True, **settings
        )
        to_coarse = np.column_stack([inverse, -first])
        return lambda points: map_coordinates(
            coarse, apply_matrix(to_coarse, points), dtype, **settings
        )

    def _point_sampler(
        self, volume: np.ndarray, dtype: np.dtype
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that interpolates the volume at points (z, y, x) of its grid."""
        depths, keywords, colours = self._source.depths, self._keywords, range(volume.ndim - 3)

        def on_even_slices(points: np.ndarray) -> np.ndarray:
            """Interpolate by slice index, which for orders 0 and 1 suits uneven slices too."""
            return map_coordinates(
                volume,
                self._as_indices(points),
                dtype,
                mode="nearest",
                channel_axis=colours,
                **keywords,
            )

        order = cast(int, keywords["order"])
        if depths is None or keywords["labels"] or order <= 1:
            return on_even_slices
        axes = [depths, *map(np.arange, volume.shape[1:])]
        spline = HermiteSpline.from_values(
            volume,
            axes,
            order=order,
            derivatives=keywords["derivatives"],
            **self._compute,
        )

        def on_uneven_slices(points: np.ndarray) -> np.ndarray:
            """Interpolate by the slices' true positions, with the points clamped to the volume."""
            inside = [line.clip(0, nodes[-1]) for line, nodes in zip(points, axes, strict=True)]
            values = np.asarray(spline(inside))
            if keywords["clip"]:
                clip_on_host(
                    values, volume, self._as_indices(np.array(inside)), keywords["workers"]
                )
            return converted(values, dtype)

        return on_uneven_slices
