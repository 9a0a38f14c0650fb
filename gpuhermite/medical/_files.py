"""A volume, resampled from one file to another."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np

from .._arguments.options import Keywords
from .._base.progress import Progress
from .._files import arrays as array_files
from .._files.job import Files, Geometry
from .._files.sheets import Panel, Sheet, on_one_scale
from ._headers import fits_mgh
from ._resample import resample
from ._volume import Volume, open_volume


class VolumeJob(NamedTuple):
    files: Files
    geometry: Geometry
    keywords: Keywords
    like: Path | None
    transform: Path | None
    series: str | None


def resample_file(job: VolumeJob, progress: Progress) -> None:
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # its errors are raised too
    job.files.produce(lambda draft: _resample(job, draft, progress))


def _resample(job: VolumeJob, draft: Path, progress: Progress) -> Callable[[], Sheet]:
    geometry = job.geometry
    source = open_volume(job.files.source, "IN", job.series)
    like = job.like and open_volume(job.like, "--like")
    progress(1, 3)
    spacing = geometry.spacing
    transform: Path | np.ndarray | None = job.transform
    if geometry.zoom:
        spacing = nibabel.affines.voxel_sizes((like or source).grid.affine) / geometry.zoom
    if geometry.rotate is not None:
        transform = _turn(source, geometry.rotate, geometry.axes)
    spacing = None if spacing is None else np.squeeze(spacing).tolist()
    result = resample(source, spacing=spacing, like=like, transform=transform, **job.keywords)
    progress(2, 3)
    _write(result, draft, job.files.target)
    progress(3, 3)
    after = open_volume(result, "OUT")
    return lambda: on_one_scale([_planes("before", source), _planes("after", after)])


def _turn(source: Volume, degrees: float, axes: tuple[int, int]) -> np.ndarray:
    """Turns the anatomy from the first of two RAS axes toward the second."""
    first, second = axes
    if first == second or not {first, second} <= {0, 1, 2}:
        raise ValueError(f"--axes must be two of 0, 1 and 2, not {first} {second}")
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(4)
    matrix[np.ix_(axes, axes)] = [[cosine, sine], [-sine, cosine]]
    centre = source.grid.affine @ [*((np.array(source.grid.shape) - 1) / 2), 1]
    matrix[:3, 3] = (centre - matrix @ centre)[:3]
    return matrix


def _write(image: Any, draft: Path, target: Path) -> None:
    data, suffix = np.asarray(image.dataobj), draft.suffix.lower()
    if suffix in array_files.SUFFIXES:
        array_files.check_writable(target, array_files.Content(data))
        return array_files.write(draft, array_files.Content(data))
    converted: Any
    if suffix in (".mgz", ".mgh") and not isinstance(image, nibabel.MGHImage):
        if not fits_mgh(data.dtype):
            narrowed = data.astype(np.float32 if data.dtype.kind == "f" else np.int32)
            if data.dtype.kind not in "fiu" or (
                data.dtype.kind != "f" and (narrowed != data).any()
            ):
                raise ValueError(f"{target} cannot hold these {data.dtype} values: write NIfTI")
            data = narrowed
        converted = nibabel.MGHImage(data, open_volume(image, "OUT").grid.affine)
        if data.ndim == 4:
            in_ms = {"msec": 1, "usec": 1e-3}.get(image.header.get_xyzt_units()[1], 1e3)
            converted.header["tr"] = image.header.get_zooms()[3] * in_ms
        image = converted
    elif suffix not in (".mgz", ".mgh") and isinstance(image, nibabel.MGHImage):
        converted = nibabel.Nifti1Image(data, image.affine)
        converted.header.set_xyzt_units("mm", "msec")
        converted.header["pixdim"][4] = image.header["tr"]
        image = converted
    return nibabel.save(image, draft)


def _planes(title: str, volume: Volume) -> list[Panel]:
    """Through the middle of the first volume of a series, upright."""
    data, affine = volume.read(), volume.grid.affine
    data = data[(slice(None),) * 3 + (0,) * (data.ndim - 3)].real
    orientation = nibabel.io_orientation(affine)
    sizes = np.empty(3)
    sizes[orientation[:, 0].astype(int)] = (
        nibabel.affines.voxel_sizes(affine) * volume.grid.shape / data.shape
    )
    data = nibabel.apply_orientation(data, orientation)
    panels = []
    for axis, name in enumerate(("sagittal", "coronal", "axial")):
        across, up = np.delete(sizes, axis)
        plane = np.take(data, data.shape[axis] // 2, axis).T[::-1]
        panels.append(Panel(f"{title}, {name}", plane, aspect=up / across))
    return panels
