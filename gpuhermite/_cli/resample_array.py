"""`gpuhermite resample` for pictures and arrays."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import is_dask
from .._errors import import_extra
from .._interpolation import rotate
from .._options import parse_channel_axes
from .._plan import Array
from .._resize import resize
from . import array_files, lazy_output
from .array_files import Content
from .common import progress
from .pictures import Panel, central_planes, on_one_scale


def resample_file(
    arguments: argparse.Namespace, options: dict[str, Any], draft: Path
) -> Callable[[], list[list[Panel]]]:
    """Returns a function that gives the panels of the preview."""
    for name in ("spacing", "like", "transform", "series"):
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"--{name} needs a medical volume: {arguments.input} takes --zoom and --rotate"
            )
    if draft.suffix.lower() not in array_files.SUFFIXES:
        raise ValueError(
            f"{arguments.output} needs a place in space, and {arguments.input} has none"
        )
    before = array_files.read(arguments.input, arguments.labels)
    if arguments.channel_axis is not None:
        before = before._replace(
            channel_axes=parse_channel_axes(arguments.channel_axis, before.array.ndim)
        )
    array_files.check_writable(arguments.output, before)

    with lazy_output.scheduler(arguments.scheduler) as client:
        array = before.array
        if client is not None and not is_dask(array):
            array = import_extra("dask.array", "dask").from_array(array)
        if not is_dask(array):
            with progress("resampling", 2, "step") as bar:
                array = _transform(array, before.channel_axes, arguments, options)
                bar.update()
                array_files.write(draft, before._replace(array=array))
                bar.update()
        else:
            source, array = (
                array,
                _transform(array, before.channel_axes, arguments, options | {"workers": 1}),
            )
            if draft.suffix.lower() == ".zarr":
                lazy_output.store_zarr(array, source, draft, client, arguments.workers)
                array = array_files.read(draft, False).array
            else:
                array = lazy_output.gather(array, client, arguments.workers)
                array_files.write(draft, before._replace(array=array))
    return lambda: _panels(before, before._replace(array=array))


def _transform(
    array: Array, channels: tuple[int, ...], arguments: argparse.Namespace, options: dict[str, Any]
) -> Array:
    if arguments.zoom:
        lengths = [length for axis, length in enumerate(array.shape) if axis not in channels]
        if len(arguments.zoom) not in (1, len(lengths)):
            raise ValueError(
                f"--zoom takes one factor or {len(lengths)}, not {len(arguments.zoom)}"
            )
        shape = [max(round(length), 1) for length in np.multiply(lengths, arguments.zoom).tolist()]
        array = resize(array, shape, channel_axis=channels, **options)
    if arguments.rotate is not None:
        array = rotate(array, arguments.rotate, arguments.axes, channel_axis=channels, **options)
    return array


def _panels(before: Content, after: Content) -> list[list[Panel]]:
    rows = []
    for title, content in (("before", before), ("after", after)):
        first_channel = tuple(
            0 if axis in content.channel_axes else slice(None) for axis in range(content.array.ndim)
        )
        rows.append(central_planes(title, content.array[first_channel]))
    return on_one_scale(rows)
