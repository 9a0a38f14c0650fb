"""Resample a medical volume, a picture or an array, from file to file."""

import argparse
import math
from pathlib import Path

from .._arguments.options import DERIVATIVES, Keywords
from .._files.arrays import SUFFIXES, is_array_file
from .._files.job import Files, Geometry
from .arguments import add_files, add_placement, positive_number
from .progress import progress_bar

VOLUME_SUFFIXES = (".nii", ".nii.gz", ".mgz", ".mgh")


def _numbers(text: str) -> list[float]:
    return [positive_number(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    add = parser.add_argument
    add("--spacing", type=_numbers, nargs="+", metavar="MM", help="one voxel size, or three")
    add("--like", type=Path, metavar="IMAGE", help="take this volume's grid")
    add("--transform", type=Path, metavar="FILE", help="an ITK file, warp field or 4 x 4 matrix")
    add("--zoom", type=_numbers, nargs="+", metavar="FACTOR", help="for all axes, or for each")
    add("--rotate", type=float, metavar="DEGREES", help="about the centre")
    add("--axes", type=int, nargs=2, default=(0, 1), metavar="AXIS", help="the plane of --rotate")
    add("--labels", action="store_true", help="give only values of the input")
    add("--order", type=int, choices=range(6), default=3, help="default: 3")
    add("--derivatives", choices=DERIVATIVES, default="optimal", help="default: optimal")
    add("--channel-axis", type=int, metavar="AXIS", help="an array's axis to carry along")
    add("--series", help="the number or UID of a DICOM series")
    add("--preview", type=Path, metavar="PNG", help="also draw three planes, before and after")
    add("--scheduler", metavar="ADDRESS", help="compute an array on this Dask cluster")
    add_placement(parser)


def run(arguments: argparse.Namespace) -> None:
    files = Files(arguments.input, arguments.output, arguments.preview, arguments.overwrite)
    if not files.source.exists():
        raise FileNotFoundError(f"{files.source} does not exist")
    if not files.target.name.lower().endswith(suffixes := VOLUME_SUFFIXES + SUFFIXES):
        raise ValueError(f"{files.target} has none of the suffixes {' '.join(suffixes)}")
    if arguments.rotate is not None and not math.isfinite(arguments.rotate):
        raise ValueError(f"--rotate must be finite, not {arguments.rotate}")
    spacing, zoom = (
        groups and [number for group in groups for number in group]
        for groups in (arguments.spacing, arguments.zoom)
    )
    geometry = Geometry(spacing, zoom, arguments.rotate, tuple(arguments.axes))
    keywords = Keywords(
        order=arguments.order,
        derivatives=arguments.derivatives,
        labels=arguments.labels,
        device=arguments.device,
        workers=arguments.workers,
    )
    (_run_array if is_array_file(files.source) else _run_volume)(
        arguments, files, geometry, keywords
    )


def _run_array(
    arguments: argparse.Namespace, files: Files, geometry: Geometry, keywords: Keywords
) -> None:
    from .._imaging.resample import ArrayJob, resample_file

    for name in ("spacing", "like", "transform", "series"):
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"--{name} needs a medical volume: {files.source} takes --zoom and --rotate"
            )
    job = ArrayJob(files, geometry, keywords, arguments.channel_axis, arguments.scheduler)
    with progress_bar("resampling", "step") as progress:
        resample_file(job, progress)


def _run_volume(
    arguments: argparse.Namespace, files: Files, geometry: Geometry, keywords: Keywords
) -> None:
    from ..medical._files import VolumeJob, resample_file

    for first, second in (("zoom", "spacing"), ("rotate", "transform")):
        if getattr(arguments, first) is not None and getattr(arguments, second) is not None:
            raise ValueError(f"give --{first} or --{second}, not both")
    if arguments.scheduler or arguments.channel_axis is not None:
        raise ValueError("--scheduler and --channel-axis are for arrays, such as Zarr")
    for name in ("spacing", "zoom"):
        if len(getattr(geometry, name) or [1]) not in (1, 3):
            raise ValueError(f"--{name} takes one number or three")
    job = VolumeJob(
        files, geometry, keywords, arguments.like, arguments.transform, arguments.series
    )
    with progress_bar("resampling", "step") as progress:
        resample_file(job, progress)
