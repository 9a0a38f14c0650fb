"""This module holds `gpuhermite.files.resample`, which checks its arguments and runs the job."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._arguments.arrays import host_floats
from .._arguments.options import (
    Device,
    Keywords,
    Values,
    parse_integer,
    parse_options,
    parse_order,
)
from .._arguments.output import parse_dtype
from .._arguments.paths import PathArgument, parse_path, parse_progress
from .._base.progress import Progress
from .._formats.interface import Reading
from .._formats.table import format_of_input, format_of_output
from ._job import PICTURE_DEFAULTS, VOLUME_DEFAULTS, Geometry, Job
from ._pipeline import run


def resample(
    source: PathArgument,
    target: PathArgument,
    *,
    spacing: float | Sequence[float] | None = None,
    zoom: float | Sequence[float] | None = None,
    rotate: float | None = None,
    axes: Sequence[int] | None = None,
    like: object = None,
    like_series: str | int | None = None,
    orient: str | None = None,
    transform: object = None,
    convention: str | Sequence[str] | None = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool | None = None,
    reorient: bool = False,
    modulate: bool = False,
    order: int = 3,
    derivatives: str = "optimal",
    cval: float = 0.0,
    dtype: DTypeLike | None = None,
    channel_axis: int | Sequence[int] | None = None,
    series: str | int | None = None,
    echo: int | None = None,
    acquisition: int | None = None,
    preview: PathArgument | None = None,
    scheduler: str | None = None,
    device: Device = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Resample a medical volume, a picture or an array from one file to another.

    The output appears only once it is complete. A warning names whatever it cannot keep.

    Parameters
    ----------
    source : path
        NIfTI, MGZ, MINC, NRRD, MetaImage or DICOM; or PNG, JPEG, TIFF, a folder of TIFF slices,
        ``.npy``, Zarr or OME-Zarr.
    target : path
        The file to write. Its suffix sets the format.
    spacing : float or sequence of floats, optional
        The new voxel size, for all axes or for each: in mm, or in a microscopy file's own unit.
    zoom : float or sequence of floats, optional
        The factor by which the number of samples grows, for all axes or for each.
    rotate : float, optional
        Degrees about the centre. A volume rotates within its grid, and a picture's grid grows.
    axes : two ints, optional
        The plane of the rotation; by default the first two axes. A volume's are those of RAS.
    like, like_series, orient, transform, reorient, modulate, echo, acquisition
        For medical volumes, as in `gpuhermite.medical.resample`. A transform of the form
        ``"[file,1]"`` is inverted. Where the input's gradient table does not serve the result,
        a new one is written beside the target, as ``.bvec`` and ``.bval``.
    convention : str or sequence of str, optional
        The program that wrote the transforms which do not say: one for all, or one for each.
    antialias : bool, optional
        Whether detail too fine for the new grid is removed. By default it is from pictures and
        arrays, and not from medical volumes.
    cval : float
        The value outside the input.
    dtype : dtype, optional
        The result's type; by default the input's.
    channel_axis : int or sequence of ints, optional
        An array's axes that are not interpolated, beside those that its file marks as channels.
    series : str or int, optional
        The number or UID of a DICOM series, or the number (from 0) or name of a TIFF's image.
    preview : path, optional
        A PNG file, in which to draw three planes of the input and of the result.
    scheduler : str, optional
        The address of a Dask cluster, on which to compute an array.
    labels, clip, order, derivatives, device, workers
        As in `gpuhermite.map_coordinates`.
    overwrite : bool
        If True, existing outputs are replaced.
    progress : callable, optional
        Called as ``progress(done, total)`` with counts of steps. The total may grow as the work
        goes on. An exception from it ends the work, and leaves all files as they were.

    Returns
    -------
    None
        The result is written to `target`, along with any `preview` and gradient table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from gpuhermite import files
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     np.save(folder / "small.npy", np.ones((4, 6), np.float32))
    ...     files.resample(folder / "small.npy", folder / "large.npy", zoom=2)
    ...     print(np.load(folder / "large.npy").shape)
    (8, 12)
    """
    source, target = parse_path(source, "source"), parse_path(target, "target")
    source_format = format_of_input(source)
    target_format = format_of_output(target, source_format)
    parse_options(
        parse_order(order), "nearest", cval, True, derivatives, labels, clip, device, workers
    )
    if zoom is not None and spacing is not None:
        raise ValueError("give `zoom` or `spacing`, not both")
    geometry = Geometry(
        _positive_numbers(spacing, "spacing"),
        _positive_numbers(zoom, "zoom"),
        _degrees(rotate),
        _plane(axes),
        like,
        like_series,
        orient,
        transform,
        None if convention is None else np.ravel(convention).tolist(),
        bool(reorient),
        bool(modulate),
    )
    keywords = Keywords(
        order=order,
        derivatives=derivatives,
        labels=bool(labels),
        clip=bool(clip),
        device=device,
        workers=workers,
    )
    defaults = VOLUME_DEFAULTS if source_format.is_placed else PICTURE_DEFAULTS
    values = Values(
        keywords,
        cval,
        parse_dtype(dtype),
        defaults.antialias if antialias is None else bool(antialias),
    )
    job = Job(
        source,
        target,
        None if preview is None else parse_path(preview, "preview"),
        bool(overwrite),
        geometry,
        values,
        defaults,
        None if channel_axis is None else _integers(channel_axis, "channel_axis"),
        scheduler,
        parse_progress(progress),
    )
    reading = Reading(
        labels=keywords["labels"],
        exact=values.copies,
        keeps_cmyk=target_format.holds_cmyk,
        series=series,
        echo=echo,
        acquisition=acquisition,
    )
    run(job, reading, source_format, target_format)


def _positive_numbers(given: float | Sequence[float] | None, name: str) -> list[float] | None:
    """Return one or more positive numbers as a list, or None for None. Raise otherwise."""
    if given is None:
        return None
    numbers = host_floats(given, name)
    if numbers.ndim > 1 or not numbers.size or not ((numbers > 0) & np.isfinite(numbers)).all():
        raise ValueError(f"`{name}` must be one positive number or a list of them, not {given!r}")
    return numbers.ravel().tolist()


def _degrees(given: float | None) -> float | None:
    """Return `rotate` as a float, or None for None. Raise unless it is one finite number."""
    if given is None:
        return None
    degrees = host_floats(given, "rotate")
    if degrees.ndim or not math.isfinite(degrees):
        raise ValueError(f"`rotate` must be finite, and one number, not {given}")
    return float(degrees)


def _integers(given: int | Sequence[int], name: str) -> tuple[int, ...]:
    """Return one or more integers as a tuple."""
    return tuple(parse_integer(each, name) for each in np.ravel(given).tolist())


def _plane(given: Sequence[int] | None) -> tuple[int, int] | None:
    """Return `axes` as a pair of integers, or None for None. Raise unless there are two."""
    if given is None:
        return None
    if len(axes := _integers(given, "axes")) != 2:
        raise ValueError(f"`axes` must be two axes, not {given!r}")
    return axes[0], axes[1]
