"""A picture or an array, zoomed and turned from one file to another."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments.options import Keywords, parse_channel_axes
from .._base.arrays import dtype_of, is_dask
from .._base.progress import Progress
from .._files import arrays
from .._files.arrays import Content
from .._files.job import Files, Geometry
from .._files.sheets import Sheet, central_planes, on_one_scale
from .._interpolation import rotate
from .._resize import resize


class ArrayJob(NamedTuple):
    files: Files
    geometry: Geometry
    keywords: Keywords
    channel_axis: int | None
    scheduler: str | None
    cval: float
    dtype: np.dtype | None


def resample_file(job: ArrayJob, progress: Progress) -> None:
    job.files.produce(lambda draft: _resample(job, draft, progress))


def _resample(job: ArrayJob, draft: Path, progress: Progress) -> Callable[[], Sheet]:
    source, target = job.files[:2]
    if draft.suffix.lower() not in arrays.SUFFIXES:
        raise ValueError(f"{target} needs a place in space, and {source} has none")
    before = arrays.read(source, job.keywords["labels"])
    if job.channel_axis is not None:
        channels = parse_channel_axes(job.channel_axis, before.array.ndim)
        before = before._replace(channel_axes=channels)
    blank = np.broadcast_to(np.zeros((), job.dtype or dtype_of(before.array)), before.array.shape)
    arrays.check_writable(target, Content(blank))
    if job.scheduler or is_dask(before.array):
        after = _resample_lazily(job, before, draft, progress)
    else:
        after = _transform(before, job, job.keywords)
        progress(1, 2)
        arrays.write(draft, after)
        progress(2, 2)
    return lambda: _panels(before, after)


def _resample_lazily(job: ArrayJob, before: Content, draft: Path, progress: Progress) -> Content:
    from .._files import lazy_output

    with lazy_output.scheduler(job.scheduler) as client:
        computer = lazy_output.Computer(client, job.keywords["workers"], progress)
        source = lazy_output.as_lazy(before.array)
        after = _transform(before._replace(array=source), job, job.keywords | {"workers": 1})
        assert is_dask(after.array)
        if draft.suffix.lower() == ".zarr":
            lazy_output.store_zarr(after.array, source, draft, computer)
            return after._replace(array=arrays.read(draft, False).array)
        after = after._replace(array=lazy_output.gather(after.array, computer))
    arrays.write(draft, after)
    return after


def _transform(content: Content, job: ArrayJob, keywords: Keywords) -> Content:
    array, channels, geometry = content.array, content.channel_axes, job.geometry
    is_turned = geometry.rotate is not None
    if geometry.zoom or (job.dtype is not None and not is_turned):
        zoom = geometry.zoom or [1]
        lengths = [length for axis, length in enumerate(array.shape) if axis not in channels]
        if len(zoom) not in (1, len(lengths)):
            raise ValueError(f"--zoom takes one factor or {len(lengths)}, not {len(zoom)}")
        shape = [max(round(length), 1) for length in np.multiply(lengths, zoom).tolist()]
        dtype = job.dtype
        if dtype is not None and is_turned:  # only the last step narrows
            dtype = np.promote_types(dtype, dtype_of(array))
        array = resize(array, shape, output=dtype, channel_axis=channels, **keywords)
    if geometry.rotate is not None:
        array = rotate(
            array,
            geometry.rotate,
            geometry.axes,
            output=job.dtype,
            cval=job.cval,
            channel_axis=channels,
            **keywords,
        )
    return content._replace(array=array)


def _panels(before: Content, after: Content) -> Sheet:
    rows = []
    for title, content in (("before", before), ("after", after)):
        first_channel = tuple(
            0 if axis in content.channel_axes else slice(None) for axis in range(content.array.ndim)
        )
        rows.append(central_planes(title, content.array[first_channel]))
    return on_one_scale(rows)
