"""A picture or an array, zoomed and turned from one file to another."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.arrays import dtype_of, is_dask
from .._base.errors import needs_extra, warn
from .._base.progress import Progress
from .._files import arrays, stores
from .._files.content import Content, Detail, Reading
from .._files.job import Files, Geometry
from .._files.output import check_replacement
from .._files.sheets import Sheet, central_planes, on_one_scale
from .channels import with_channels
from .steps import Grid, Step, onto, steps_for
from .values import Values, resampled

_GEOMETRIC_ATTRIBUTE = re.compile(
    "resolution|spacing|voxel|pixel|scale|offset|origin|transform", re.I
)


class ArrayJob(NamedTuple):
    files: Files
    geometry: Geometry
    values: Values
    channel_axes: Sequence[int]
    scheduler: str | None

    @property
    def writes_ome_zarr(self) -> bool:
        name = self.files.target.name.lower()
        return name.endswith(".ome.zarr" if not stores.is_image(self.files.source) else ".zarr")


def resample_file(job: ArrayJob, progress: Progress) -> None:
    job.files.produce(lambda draft: _resample(job, draft, progress))


def _resample(job: ArrayJob, draft: Path, progress: Progress) -> Callable[[], Sheet]:
    (source, target), suffix = job.files[:2], draft.suffix.lower()
    if suffix not in arrays.SUFFIXES:
        raise ValueError(f"{target} needs a place in space, and {source} has none")
    if stores.is_image(source) and "image-label" in stores.ome_attributes(source):
        job = job._replace(
            values=job.values._replace(keywords=job.values.keywords | {"labels": True})
        )
    labels = job.values.keywords["labels"]
    before = arrays.read(source, Reading(labels, suffix in (*arrays.JPEGS, *arrays.TIFFS)))
    before = with_channels(before, job.channel_axes, job.geometry, suffix)
    steps = steps_for(before, job.geometry)
    _check_output(job, before, steps)
    if job.scheduler or is_dask(before.array) or suffix == ".zarr":
        after = _resample_lazily(job, before, steps, draft, progress)
    else:
        after = resampled(before, steps, job.values)
        progress(1, 2)
        arrays.write(draft, after, exact=labels)
        progress(2, 2)
    return lambda: _panels(before, after)


def _check_output(job: ArrayJob, before: Content, steps: list[Step]) -> None:
    """Before the work is done."""
    target, grid = job.files.target, steps[-1].grid if steps else Grid.of(before)
    lengths = iter(grid.shape)
    shape = [
        n if axis.is_carried else next(lengths)
        for axis, n in zip(before.axes, before.array.shape, strict=True)
    ]
    blank = np.broadcast_to(np.zeros((), job.values.dtype or dtype_of(before.array)), shape)
    arrays.check_writable(target, replace(before, array=blank))
    label_names = set(before.details.get(Detail.LABEL_IMAGES, ()))
    check_replacement(target, label_names if job.writes_ome_zarr else None)
    if job.writes_ome_zarr:
        with needs_extra("microscopy"):
            import ome_zarr  # noqa: F401
        from .._files.ome_zarr import as_image

        as_image(before, target)
    stale = list(filter(_GEOMETRIC_ATTRIBUTE.search, before.details.get(Detail.ATTRIBUTES, ())))
    if steps and stale:
        warn(
            f"the attributes {', '.join(stale)} are not brought up to date, and describe the input"
        )


def _resample_lazily(
    job: ArrayJob, before: Content, steps: list[Step], draft: Path, progress: Progress
) -> Content:
    from .._files import lazy_output, ome_zarr, zarr_arrays
    from .pyramid import coarser_level, new_pyramid

    keywords, labels = job.values.keywords, job.values.keywords["labels"]
    with lazy_output.scheduler(job.scheduler) as client:
        computer = lazy_output.Computer(client, keywords["workers"], progress)
        if job.scheduler or is_dask(before.array):  # Dask runs a task on each CPU already
            keywords = keywords | {"workers": 1}
            before = replace(before, array=lazy_output.as_lazy(before.array))
        after = resampled(before, steps, job.values._replace(keywords=keywords))
        if job.writes_ome_zarr:
            moved = {
                name: _moved_labels(
                    image, Grid.of(before), steps, Values(keywords | {"labels": True})
                )
                for name, image in before.details.get(Detail.LABEL_IMAGES, {}).items()
            }
            levels = ome_zarr.Levels(
                computer, new_pyramid, partial(coarser_level, keywords | {"workers": 1})
            )
            ome_zarr.write(
                draft, after.with_details({Detail.LABEL_IMAGES: moved or None}), levels, labels
            )
        elif draft.suffix.lower() == ".zarr":
            zarr_arrays.write(draft, after, computer)
        else:
            after = replace(
                after, array=lazy_output.gather(lazy_output.as_lazy(after.array), computer)
            )
            arrays.write(draft, after, exact=labels)
            return after
    return (
        arrays.read(draft, Reading())
        if job.writes_ome_zarr
        else replace(after, array=arrays.read(draft, Reading()).array)
    )


def _moved_labels(image: Content, grid: Grid, steps: list[Step], values: Values) -> Content:
    """`grid` is that of the image to which they belong."""
    own = Grid.of(image)
    if len(own.shape) != len(grid.shape):
        raise ValueError(
            f"a label image has {len(own.shape)} axes to resample, and its image {len(grid.shape)}"
        )
    return resampled(image, [*onto(own, grid), *steps] if steps else [], values)


def _panels(before: Content, after: Content) -> Sheet:
    rows = []
    for title, content in (("before", before), ("after", after)):
        first_channel = tuple(0 if axis.is_carried else slice(None) for axis in content.axes)
        rows.append(central_planes(title, content.array[first_channel]))
    return on_one_scale(rows)
