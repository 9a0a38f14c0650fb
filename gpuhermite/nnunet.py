"""nnU-Net's resampling function, with its arguments and its results, computed by our kernels."""

from __future__ import annotations  # so that `help` shows the short names of types

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from ._arguments.arrays import Data, as_real_array, per_axis
from ._arguments.options import (
    Compute,
    Device,
    parse_compute,
    parse_integer,
    parse_number,
    parse_shape,
)
from ._backends.placement import Placement
from ._base.arrays import Array, Buffer, Kind, Shape, dtype_of, is_dask, is_tensor, to_host
from ._base.dtypes import FLOAT64, native, real_type
from ._execution import with_transforms
from ._resize import resize

__all__ = ["resample_data_or_seg_to_shape"]

# nnU-Net cuts off the fraction of an integer image's results. Rounding errors must not decide that.
_ROUNDING_ERROR = 1e-7


@with_transforms
def resample_data_or_seg_to_shape(
    data: Kind,
    new_shape: Sequence[int],
    current_spacing: Data,
    new_spacing: Data,
    is_seg: bool = False,
    order: int = 3,
    order_z: int = 0,
    force_separate_z: bool | None = False,
    separate_z_anisotropy_threshold: float = 3,
    *,
    device: Device = None,
    workers: int | None = None,
) -> Kind:
    """Resize images, labels or scores as nnU-Net's function of this name does.

    Images take SciPy's B-spline with the edge repeated, and are clipped to each channel's range.
    Nothing is antialiased.

    Parameters
    ----------
    data : array_like
        Of shape ``(c, x, y, z)``.
    new_shape : three ints
        The new ``(x, y, z)``.
    current_spacing, new_spacing : three floats
        The voxel sizes. They decide only whether an axis has thick slices.
    is_seg : bool
        If True, each result is the label with the largest interpolated share.
    order : int
        Of the spline. nnU-Net's plans have 3 for images, and 1 for labels and scores.
    order_z : int
        The order across thick slices, each of which is first resized and clipped alone.
    force_separate_z : bool or None
        Whether the one coarsest axis has thick slices. With None, it has if it is more than
        `separate_z_anisotropy_threshold` times as coarse as the finest, before or after.
    device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    array
        Of shape ``(c, *new_shape)``, with the input's type, kind of array and device. As in
        nnU-Net, it is the input itself if the shape does not change.

    Examples
    --------
    >>> import gpuhermite as gh
    >>> resample = gh.nnunet.resample_data_or_seg_to_shape
    >>> resample([[[[0, 0, 7]]]], (1, 1, 6), (1, 1, 2), (1, 1, 1), is_seg=True, order=1)
    array([[[[0, 0, 0, 0, 7, 7]]]])
    """
    array, shape = as_real_array(data, "data"), parse_shape(new_shape, "new_shape")
    if array.ndim != 4 or 0 in array.shape[1:]:
        raise ValueError(f"data must be (c, x, y, z) with voxels, but is {tuple(array.shape)}")
    if len(shape) != 3 or 0 in shape:
        raise ValueError(f"new_shape must be three positive lengths, but is {shape}")
    spacings = _spacing(current_spacing, "current_spacing"), _spacing(new_spacing, "new_spacing")
    threshold = parse_number(separate_z_anisotropy_threshold, "separate_z_anisotropy_threshold")
    job = _Job(
        shape,
        _axis_of_thick_slices(*spacings, force_separate_z, threshold.real),
        bool(is_seg),
        _order(order, "order"),
        _order(order_z, "order_z"),
        parse_compute(device, workers),
    )
    if shape == tuple(array.shape[1:]):
        return cast(Kind, array)
    if not is_dask(array):
        return cast(Kind, job.resample(array))
    from ._execution.dask.whole import map_items

    def resample_channel(channel: Array) -> Array:
        """Return one channel (x, y, z), resampled."""
        return job.resample(channel[None])[0]

    return cast(Kind, map_items(resample_channel, [array], shape, native(dtype_of(array))))


def _spacing(given: Data, name: str) -> np.ndarray:
    """Check voxel sizes, and return them as three positive floats."""
    spacing = per_axis(given, 3, name)
    if not (np.isfinite(spacing) & (spacing > 0)).all():
        raise ValueError(f"{name} must be three positive numbers, but is {spacing.tolist()}")
    return spacing


def _order(given: int, name: str) -> int:
    """Check a spline order, and return it as an integer from 0 to 5."""
    order = parse_integer(given, name)
    if not 0 <= order <= 5:
        raise ValueError(f"{name} must be 0 to 5, not {order}")
    return order


def _axis_of_thick_slices(
    current: np.ndarray, new: np.ndarray, force: bool | None, threshold: float
) -> int | None:
    """Return the axis that is resampled apart from the others, or None if there is none.

    `current` and `new` are the spacings. `force` and `threshold` are the public arguments
    `force_separate_z` and `separate_z_anisotropy_threshold`.
    """
    if force is None:
        deciding = [each for each in (current, new) if each.max() / each.min() > threshold]
    else:
        deciding = [current] if force else []
    if not deciding:
        return None
    coarsest = np.flatnonzero(deciding[0] == deciding[0].max())
    return int(coarsest[0]) if len(coarsest) == 1 else None


class _Job(NamedTuple):
    """The checked arguments. Its methods work on one channel, in the arrays of a back end."""

    shape: Shape
    thick_axis: int | None
    is_seg: bool
    order: int
    order_z: int
    compute: Compute

    def resample(self, data: Array) -> Array:
        """Return all channels, resampled."""
        with Placement(data, self.compute) as placement:
            xp, channels = placement.backend.xp, placement.take(data)
            result = placement.backend.empty((len(channels), *self.shape), channels.dtype)
            for number in range(len(channels)):
                resample_channel = self._labels if self.is_seg else self._image
                resample_channel(xp, channels[number], result[number])
            given = placement.give(result)
        return given.to(data.dtype) if is_tensor(data) and is_tensor(given) else given

    @property
    def _shape_of_slices(self) -> Shape:
        """The new shape without the axis of thick slices, or all of it if there is none."""
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.thick_axis)

    def _image(self, xp: ModuleType, image: Buffer, output: Buffer) -> None:
        """Fill `output` with one channel of intensities. `xp` is NumPy or CuPy."""
        is_float = image.dtype.kind == "f"
        if is_float and self.order <= 1 and self.thick_axis is None:
            self._resize(image, self.shape, self.order, output)  # which cannot leave the range
            return
        dtype = real_type(image.dtype) if is_float else FLOAT64
        resized = self._within_range(xp, image, dtype)
        if self.thick_axis is not None:
            resized = self._across_slices(resized, self.order_z, dtype)
        if not is_float and image.dtype.kind != "b":
            resized = xp.trunc(resized + xp.sign(resized) * _ROUNDING_ERROR)
        output[...] = resized

    def _labels(self, xp: ModuleType, labels: Buffer, output: Buffer) -> None:
        """Fill `output` with one channel of labels. `xp` is NumPy or CuPy."""
        axis = self.thick_axis
        if self.order > 1:
            resized = self._labels_by_splines(xp, labels)
        else:
            target = output if axis is None else None
            resized = self._resize(labels, self._shape_of_slices, self.order, target, axis, True)
        if axis is None or self.order_z == 0 or labels.shape[axis] == self.shape[axis]:
            if resized is not output:
                output[...] = resized if axis is None else self._across_slices(resized, 0, None)
            return
        # Across slices nnU-Net wants a majority, and leaves 0 where no label has one.
        output.fill(0)
        for label in np.unique(to_host(resized)):
            share = self._across_slices(resized == label, self.order_z, FLOAT64)
            xp.copyto(output, label, where=share > 0.5)

    def _labels_by_splines(self, xp: ModuleType, labels: Buffer) -> Buffer:
        """Return the labels resized by interpolating each one's mask, within any thick slices.

        The largest share wins. Ties go to the nearest voxel's label, or else to the smallest.
        """
        nearest = self._resize(labels, self._shape_of_slices, 0, None, self.thick_axis)
        best, winners = xp.full(nearest.shape, -1.0), nearest.copy()
        for label in np.unique(to_host(labels)):
            share = self._within_range(xp, labels == label, FLOAT64)
            leads = (share > best) | ((share == best) & (nearest == label))
            xp.copyto(best, share, where=leads)
            xp.copyto(winners, label, where=leads)
        return winners

    def _within_range(self, xp: ModuleType, image: Buffer, dtype: np.dtype) -> Buffer:
        """Return the image, or each of its thick slices, resized and clipped to its own range."""
        resized = self._resize(image, self._shape_of_slices, self.order, dtype, self.thick_axis)
        if self.order > 1:
            axes = tuple(axis for axis in range(3) if axis != self.thick_axis)
            low, high = image.min(axes, keepdims=True), image.max(axes, keepdims=True)
            xp.clip(resized, low.astype(dtype), high.astype(dtype), out=resized)
        return resized

    def _across_slices(self, slices: Buffer, order: int, dtype: np.dtype | None) -> Buffer:
        """Return the slices resampled along the thick axis alone, to its new length."""
        assert self.thick_axis is not None
        length = self.shape[self.thick_axis]
        if length == slices.shape[self.thick_axis]:
            return slices
        others = [axis for axis in range(3) if axis != self.thick_axis]
        return self._resize(slices, (length,), order, dtype, others)

    def _resize(
        self,
        array: Buffer,
        shape: Shape,
        order: int,
        output: Buffer | np.dtype | None,
        channel_axis: int | list[int] | None = None,
        labels: bool = False,
    ) -> Buffer:
        """Return `resize` with nnU-Net's choices: B-splines, a repeated edge, no antialiasing."""
        return resize(
            array,
            shape,
            antialias=False,
            output=output,
            order=order,
            mode="nearest",
            derivatives="spline",
            channel_axis=channel_axis,
            labels=labels,
            device=self.compute.device,
            workers=self.compute.workers,
        )
