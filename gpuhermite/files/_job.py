"""This module defines the records that the steps of `gpuhermite.files.resample` share.

A `Job` holds the checked arguments. `_arrays.py` or `_volumes.py` turns it into a `Plan`, which
`_pipeline.py` carries out.

A `Content` is an opened file: its samples, axes and metadata. `Values` holds the interpolation
options, `cval` and the output type.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from .._arguments.options import Keywords, Values
from .._base.progress import Progress
from .._formats.content import Content
from .._formats.montage import Montage


class Defaults(NamedTuple):
    """The settings in which users of scans and users of pictures expect different things."""

    antialias: bool
    rotation_grows: bool  # whether a rotated output is enlarged to hold all of the input


VOLUME_DEFAULTS = Defaults(antialias=False, rotation_grows=False)
PICTURE_DEFAULTS = Defaults(antialias=True, rotation_grows=True)


class Geometry(NamedTuple):
    """The arguments of `resample` that say where the output's samples lie."""

    spacing: list[float] | None
    zoom: list[float] | None
    rotate: float | None
    axes: tuple[int, int] | None
    like: object
    like_series: str | int | None
    orient: str | None
    transform: object
    convention: list[str] | None
    reorient: bool
    modulate: bool

    @property
    def plane(self) -> tuple[int, int]:
        """The two axes of the rotation."""
        return self.axes or (0, 1)


class Job(NamedTuple):
    """The checked arguments of `resample`."""

    source: Path
    target: Path
    preview: Path | None
    overwrite: bool
    geometry: Geometry
    values: Values
    defaults: Defaults
    channel_axes: tuple[int, ...] | None
    scheduler: str | None
    progress: Progress


class Plan(NamedTuple):
    """The resampling of one content, before the work is done.

    `compute` returns the resampled content. `keywords` are the interpolation options, and `preview`
    draws planes of the input and of the result.
    """

    outline: Content  # the result, with samples of the right shape and type that take no memory
    keywords: Keywords  # with `labels`, if the file itself asks for that
    compute: Callable[[], Content]  # whose samples may be lazy
    preview: Callable[[Content], Montage]  # takes the result, once it is written
    sidecars: Mapping[Path, str] = MappingProxyType({})  # text files that belong to the result
