"""This module plans the resampling of a picture or an array, for `_pipeline.py`.

Such a grid has no position in a patient's space, so it takes only `zoom`, `spacing` and `rotate`.
`_volumes.py` offers the same two functions for medical volumes.

A `Content` is an opened file: its samples, axes and metadata. A `Job` holds the caller's
arguments, and its `Values` are those that choose how to interpolate. A `Plan` describes the result
before it is computed, and a `Stage` is one resampling onto a new grid.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from .._arguments.options import Values
from .._base.arrays import dtype_of, is_dask
from .._base.errors import warn
from .._formats.colours import with_8_bits_of_grey
from .._formats.content import Content, Detail, Meaning
from .._formats.montage import Montage, central_planes, on_one_scale
from .._formats.table import OME_ZARR, Format
from .._math.grid import Grid
from .._operators.narrowing import warn_if_lost
from ._channels import with_channels
from ._job import Job, Plan
from ._stages import Stage, onto, stages_for
from ._values import resampled

_FOR_VOLUMES = ("like", "like_series", "orient", "transform", "convention", "reorient", "modulate")
_GEOMETRIC_ATTRIBUTE = re.compile(
    "resolution|spacing|voxel|pixel|scale|offset|origin|transform", re.I
)


def check_job(job: Job) -> None:
    """Raise ValueError if an argument is given that only a medical volume takes."""
    for name in _FOR_VOLUMES:
        if (given := getattr(job.geometry, name)) is not None and given is not False:
            raise ValueError(
                f"`{name}` needs a medical volume: {job.source} takes "
                "`zoom`, `spacing` and `rotate`"
            )


def plan_for(source: Content, job: Job, target_format: Format) -> Plan:
    """Return the plan of a job: the result's shape and type, and how to compute it."""
    values = job.values.as_labels() if source.meaning == Meaning.LABELS else job.values
    content = with_channels(source, job, target_format)
    stages = stages_for(content, job)
    grid = stages[-1].grid if stages else content.grid
    if values.antialias and not values.copies and values.dtype is None:
        content = _with_8_bits_if_shrinking(content, grid)
    if stages:
        _warn_of_stale_attributes(content)
    dtype = np.dtype(values.dtype or dtype_of(content.array))
    outline = replace(content, array=np.broadcast_to(np.zeros((), dtype), content.shape_on(grid)))
    compute = partial(_compute, content, stages, job._replace(values=values), target_format)
    return Plan(outline, values.keywords, compute, partial(_preview, content))


def _with_8_bits_if_shrinking(content: Content, grid: Grid) -> Content:
    """Return a picture of few bits as 8-bit grey if it shrinks, so that thin lines survive.

    Any other content is returned as it is.
    """
    # A picture has a Y axis and lies in memory. A rotation may swap the spacings, so sort them.
    is_picture = "Y" in content.letters and not is_dask(content.array)
    if not is_picture or (np.sort(grid.spacing) <= np.sort(content.grid.spacing)).all():
        return content
    deeper = with_8_bits_of_grey(content)
    if deeper is not content:
        warn(
            f"{content.name} is given 8 bits, so that its thin lines become grey and do not "
            "vanish: `labels=True` keeps its own values"
        )
    return deeper


def _warn_of_stale_attributes(content: Content) -> None:
    """Warn of attributes whose names suggest that they describe the old grid."""
    names = content.details.get(Detail.ATTRIBUTES, ())
    if stale := list(filter(_GEOMETRIC_ATTRIBUTE.search, names)):
        warn(
            f"the attributes {', '.join(stale)} are not brought up to date, and describe the input"
        )


def _compute(content: Content, stages: list[Stage], job: Job, target_format: Format) -> Content:
    """Return the resampled content, which is lazy if its array is, or if a cluster is named.

    An OME-Zarr image is always lazy, and its label images are resampled with it.
    """
    values = job.values
    if values.dtype is not None and isinstance(content.array, np.ndarray):
        warn_if_lost(content.array, np.dtype(values.dtype), values.keywords["labels"], content.name)
    if not (job.scheduler or is_dask(content.array)):
        result = resampled(content, stages, values)
        job.progress(1, 1)
        return result
    from .._formats.zarr.computing import as_lazy

    # Dask runs a task on each CPU already.
    values = values._replace(keywords=values.keywords | {"workers": 1})
    result = resampled(replace(content, array=as_lazy(content.array)), stages, values)
    if target_format is not OME_ZARR:
        return result
    label_images = {
        name: _moved_labels(image, content.grid, stages, Values(values.keywords).as_labels())
        for name, image in content.details.get(Detail.LABEL_IMAGES, {}).items()
    }
    return result.with_details({Detail.LABEL_IMAGES: label_images or None})


def _moved_labels(labels: Content, grid: Grid, stages: list[Stage], values: Values) -> Content:
    """Return a label image on the new grid of its image, or as it is if there are no stages.

    `grid` is the image's old grid. Labels of another shape are first resampled onto that.
    """
    own = labels.grid
    if len(own.shape) != len(grid.shape):
        raise ValueError(
            f"a label image has {len(own.shape)} axes to resample, and its image {len(grid.shape)}"
        )
    return resampled(labels, [*onto(own, grid), *stages] if stages else [], values)


def _preview(before: Content, after: Content) -> Montage:
    """Return two rows of central planes, of the first channel before and after."""
    rows = []
    for title, content in (("before", before), ("after", after)):
        first_channel = tuple(0 if axis.is_channel_axis else slice(None) for axis in content.axes)
        rows.append(central_planes(title, content.array[first_channel]))
    return on_one_scale(rows)
