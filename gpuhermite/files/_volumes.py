"""This module plans the resampling of a medical volume, for `_pipeline.py`.

It translates the job for `gpuhermite.medical`, which works in RAS millimetres (the "world").
`_arrays.py` offers the same `check_job` and `plan_for` for pictures and arrays.

RAS has its axes toward the patient's right, anterior and superior. A `Content` is an opened image:
its samples, axes and metadata. `Job` and `Plan` are in `_job.py`.
"""

import os
import re
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from .._formats.colours import colours_of_samples
from .._formats.content import SAMPLES, Axis, Content
from .._formats.losses import Unwritten
from .._formats.montage import Montage, Panel, on_one_scale
from .._formats.table import NPY, OME_ZARR, ZARR, Format
from .._formats.volumes.directions import has_directions
from .._formats.volumes.images import blank, samples_of
from .._formats.volumes.series import Volumes
from .._math.grid import Grid
from ..medical import Transform
from ..medical._placing import Target, resampled, values_for
from ..medical._reading import open_reference
from ._job import Geometry, Job, Plan
from ._rotation import rotated
from ._sidecars import with_sidecars

_INVERTIBLE = re.compile(r"\[\s*(.+?)\s*(?:,\s*([01])\s*)?\]")  # ANTs' [file,1]


def check_job(job: Job) -> None:
    """Raise if arguments are for arrays or contradict each other, or the target is a transform."""
    geometry = job.geometry
    for first, second in (("rotate", "transform"), ("zoom", "orient")):
        if getattr(geometry, first) is not None and getattr(geometry, second) is not None:
            raise ValueError(f"give `{first}` or `{second}`, not both")
    if job.scheduler or job.channel_axes is not None:
        raise ValueError("`scheduler` and `channel_axis` are for arrays, such as Zarr")
    for name in ("spacing", "zoom"):
        if len(getattr(geometry, name) or ()) > 3:
            raise ValueError(f"`{name}` takes one number or three, or two for a single slice")
    if geometry.rotate is not None and len({*geometry.plane} & {0, 1, 2}) < 2:
        raise ValueError(f"`axes` must be two of 0, 1 and 2, not {geometry.plane}")
    chain = chain_of(geometry.transform, geometry.convention)
    check_not_among(job.target, chain, "transform")


def check_not_among(target: Path, given: object, name: str) -> None:
    """Raise FileExistsError if the target is one of the files given as the argument `name`."""
    if isinstance(given, Transform):
        check_not_among(target, given.source, name)
    elif isinstance(given, list | tuple):
        for each in given:
            check_not_among(target, each, name)
    elif isinstance(given, str | os.PathLike):
        exist = target.exists() and Path(given).exists()
        if exist and target.samefile(given):
            raise FileExistsError(
                f"{target} is not replaced: it is `{name}`. Write to another name"
            )


def plan_for(source: Content, job: Job, target_format: Format) -> Plan:
    """Return the plan of a job. Its volumes are computed as the writer asks for them.

    The plan holds, in order: the result with blank samples, the interpolation options, a function
    that returns the lazy result, one that returns the preview, and the texts of sidecar files.
    """
    geometry = job.geometry
    like = None if geometry.like is None else open_reference(geometry.like, geometry.like_series)
    transform = chain_of(geometry.transform, geometry.convention)
    if geometry.rotate is not None:
        _, transform = rotated(
            source.grid, geometry.rotate, geometry.plane, job.defaults.rotation_grows
        )
    spacing = _spacing_of(geometry, (like or source).grid)
    target = Target(like, spacing, geometry.orient, transform, geometry.reorient, geometry.modulate)
    result = resampled(source, target, job.values)
    result, texts = with_sidecars(source, result, job, target_format)
    volumes, shown = Volumes.of(result.array), list[Panel]()

    def watch(number: int, volume: np.ndarray) -> None:
        """Report that a volume is computed, and keep the first one's planes for the preview."""
        if job.preview and number == 0:
            shown.extend(_planes("after", volume, result.grid))
        job.progress(number + 1, len(volumes))

    def preview(_: Content) -> Montage:
        """Return the first volume's planes before and after, both on the input's grey scale.

        The argument, the written result, is not needed, because `watch` has kept its planes.
        """
        first = next(iter(Volumes.of(source.array)))
        return on_one_scale([_planes("before", first, source.grid), shown])

    return Plan(
        replace(result, array=blank(volumes.shape, volumes.dtype)),
        values_for(source, job.values).keywords,
        lambda: replace(result, array=volumes.watched(watch).as_array()),
        preview,
        texts,
    )


def _spacing_of(geometry: Geometry, grid: Grid) -> float | list[float] | None:
    """Return the voxel size that `spacing` or `zoom` asks for, or None if neither is given."""
    given = geometry.spacing or geometry.zoom
    if given is None:
        return None
    if len(given) == 2 and grid.shape[2] > 1:
        raise ValueError(
            "`spacing` and `zoom` take one number or three, and two only for a single slice"
        )
    if geometry.spacing:
        return given[0] if len(given) == 1 else given
    if len(given) == 1:
        return np.where(np.equal(grid.shape, 1), grid.spacing, grid.spacing / given).tolist()
    return (grid.spacing / [*given, 1][:3]).tolist()


def chain_of(given: object, conventions: list[str] | None) -> object:
    """Return the argument `transform` with its options attached, or None if it is None.

    `given` is one transform or a list of them (a chain). A step is wrapped in a `Transform` if it
    is text such as "[file,1]", where 1 asks for the inverse, or if it has a convention. That names
    the program whose meaning the numbers have, such as "itk". `conventions` holds one for the
    whole chain, or one for each step.
    """
    is_chain = isinstance(given, list | tuple)
    steps = [*map(_with_direction, given)] if is_chain else [_with_direction(given)]  # type: ignore[call-overload]
    chain = steps if is_chain else steps[0]
    if conventions is None:
        return chain
    if given is None or len(conventions) not in (1, len(steps)):
        raise ValueError("give `convention` once for all of `transform`, or once for each")
    if len(conventions) == 1:
        return Transform(chain, convention=conventions[0])
    return [Transform(s, convention=c) for s, c in zip(steps, conventions, strict=True)]


def _with_direction(step: object) -> object:
    """Return a `Transform` for text in ANTs' form "[file,1]", and anything else as it is."""
    if not isinstance(step, str) or Path(step).exists():
        return step
    match = _INVERTIBLE.fullmatch(step)
    return Transform(match[1], invert=match[2] == "1") if match else step


def without_world(volume: Content, target_format: Format) -> Content:
    """Return a volume without its affine, for a format that cannot store a position in space.

    For OME-Zarr the axes keep their names and voxel sizes. Otherwise they have neither, so that no
    writer reorders them. Colours become a last axis. The result's `details` name what was lost, for
    the warning to the user.
    """
    samples = samples_of(volume)
    # ITK holds a colour as a vector, which only its bytes and their number give away.
    is_colour_vector = samples.dtype == np.uint8 and samples.shape[3:] in ((1, 3), (1, 4))
    if is_colour_vector and target_format not in (NPY, ZARR):
        fields = np.dtype([(name, np.uint8) for name in "RGBA"[: samples.shape[4]]])
        samples = unstructured_to_structured(samples[:, :, :, 0], fields)
        samples = samples[..., 0] if samples.shape[2] == 1 else samples
    sizes = zip("XYZ", volume.grid.spacing.tolist(), strict=True)
    axes = (*(Axis(letter, size, "mm") for letter, size in sizes), *volume.axes[3:])
    plain = Content(samples, axes[: samples.ndim], details=volume.details, name=volume.name)
    lost = {Unwritten.PLACE: True, Unwritten.DIRECTIONS: has_directions(volume) or None}
    if target_format is not OME_ZARR:
        plain = replace(plain, axes=(Axis(),) * samples.ndim)
        lost |= {Unwritten.TIME_STEP: True} if any(axis.step for axis in axes[3:]) else {}
    if samples.dtype.names:
        plain = replace(
            plain,
            array=structured_to_unstructured(samples),
            axes=(*plain.axes, Axis(SAMPLES)),
            colours=colours_of_samples(len(samples.dtype.names)),
        )
    return plain.with_details(lost)


def _planes(title: str, volume: np.ndarray, grid: Grid) -> list[Panel]:
    """Return preview panels of the three central planes. Of colours, only the first is shown."""
    data = volume[volume.dtype.names[0]] if volume.dtype.names else volume
    orientation = nibabel.orientations.io_orientation(grid.affine)
    sizes = np.empty(3)
    sizes[orientation[:, 0].astype(int)] = grid.spacing * grid.shape / data.T.shape
    data = nibabel.orientations.apply_orientation(data.T.real, orientation)
    panels = []
    for axis, name in enumerate(("sagittal", "coronal", "axial")):
        across, up = np.delete(sizes, axis)
        plane = np.take(data, data.shape[axis] // 2, axis).T[::-1]
        panels.append(Panel(f"{title}, {name}", plane, aspect=up / across))
    return panels
