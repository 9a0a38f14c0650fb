"""Resample a medical volume, a picture or an array, from file to file."""

import argparse
import itertools
import math
import re
from pathlib import Path

import numpy as np

from .._arguments.options import DERIVATIVES, Keywords, parse_compute
from .._arguments.output import output_dtype
from .._base.dtypes import FLOAT32
from .._files.arrays import SUFFIXES, is_array_file
from .._files.job import Files, Geometry
from .arguments import add_files, add_placement, positive_number
from .progress import progress_bar

VOLUME_SUFFIXES = (".nii", ".nii.gz", ".mgz", ".mgh", ".nrrd", ".mha")
_VOLUME_FLAGS = (
    "like",
    "like_series",
    "orient",
    "transform",
    "convention",
    "series",
    "echo",
    "acquisition",
)
_INVERTIBLE = re.compile(r"\[\s*(.+?)\s*(?:,\s*([01])\s*)?\]")  # ANTs' [file,1]


def _numbers(text: str) -> list[float]:
    return [positive_number(part) for part in text.split(",")]


def _dtype(text: str) -> np.dtype:
    try:
        return output_dtype(text, FLOAT32)
    except (TypeError, RuntimeError):
        raise argparse.ArgumentTypeError(
            f"must be a type such as int16 or float32, not {text!r}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    add = parser.add_argument
    add(
        "--spacing",
        type=_numbers,
        nargs="+",
        metavar="SIZE",
        help="the voxel size, for all axes or for each: in mm, or in a microscopy file's unit",
    )
    add("--like", type=Path, metavar="IMAGE", help="take this volume's grid")
    add("--like-series", metavar="SERIES", help="its number or UID, in a DICOM folder")
    add("--orient", metavar="CODE", help="such as RAS: an upright grid that covers the input")
    add(
        "--transform",
        action="append",
        metavar="FILE",
        help="a registration's matrix or field; repeat for a chain; [FILE,1] inverts",
    )
    add(
        "--convention",
        action="append",
        choices=("ras", "itk", "fsl", "afni", "spm"),
        help="who wrote the transforms that do not say: once for all, or once for each",
    )
    add("--zoom", type=_numbers, nargs="+", metavar="FACTOR", help="for all axes, or for each")
    add("--rotate", type=float, metavar="DEGREES", help="about the centre")
    add("--axes", type=int, nargs=2, default=(0, 1), metavar="AXIS", help="the plane of --rotate")
    add("--labels", action="store_true", help="give only values of the input")
    add("--clip", action="store_true", help="never overshoot the samples around a point")
    add(
        "--antialias",
        action="store_true",
        help="filter a volume where it shrinks; pictures and arrays always are",
    )
    add("--order", type=int, choices=range(6), default=3, help="default: 3")
    add("--derivatives", choices=DERIVATIVES, default="optimal", help="default: optimal")
    add(
        "--channel-axis",
        type=int,
        action="append",
        metavar="AXIS",
        help="an array's axis to carry along; repeat for several",
    )
    add("--series", help="the number or UID of a DICOM series")
    add("--echo", type=int, metavar="N", help="take only this echo of it")
    add("--acquisition", type=int, metavar="N", help="take only this acquisition of it")
    add("--cval", type=float, default=0.0, help="the value outside the input (default: 0)")
    add("--dtype", type=_dtype, help="the result's type, such as int16 (default: the input's)")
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
    if arguments.zoom and arguments.spacing:
        raise ValueError("give --zoom or --spacing, not both")
    parse_compute(arguments.device, arguments.workers)  # even a plain copy refuses bad ones
    spacing, zoom = (
        groups and [number for group in groups for number in group]
        for groups in (arguments.spacing, arguments.zoom)
    )
    geometry = Geometry(spacing, zoom, arguments.rotate, tuple(arguments.axes))
    keywords = Keywords(
        order=arguments.order,
        derivatives=arguments.derivatives,
        labels=arguments.labels,
        clip=arguments.clip,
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
    from .._imaging.values import Values

    for name in _VOLUME_FLAGS:
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} needs a medical volume: {files.source} takes "
                "--zoom, --spacing and --rotate"
            )
    values = Values(keywords, arguments.cval, arguments.dtype)
    job = ArrayJob(files, geometry, values, arguments.channel_axis or (), arguments.scheduler)
    with progress_bar("resampling", "step") as progress:
        resample_file(job, progress)


def _run_volume(
    arguments: argparse.Namespace, files: Files, geometry: Geometry, keywords: Keywords
) -> None:
    from ..medical import Transform
    from ..medical._choice import Choice
    from ..medical._files import VolumeJob, resample_file
    from ..medical._resample import Values

    for first, second in (("rotate", "transform"), ("zoom", "orient")):
        if getattr(arguments, first) is not None and getattr(arguments, second) is not None:
            raise ValueError(f"give --{first} or --{second}, not both")
    if arguments.scheduler or arguments.channel_axis is not None:
        raise ValueError("--scheduler and --channel-axis are for arrays, such as Zarr")
    for name in ("spacing", "zoom"):
        if len(getattr(geometry, name) or [1]) > 3:
            raise ValueError(f"--{name} takes one number or three, or two for a single slice")
    texts, conventions = arguments.transform or [], arguments.convention or [None]
    if len(conventions) not in (1, len(texts)) or (arguments.convention and not texts):
        raise ValueError("give --convention once for all of --transform, or once for each")
    transforms = [
        Transform(path, invert=invert, convention=convention)
        for (path, invert), convention in zip(
            map(_path_and_direction, texts), itertools.cycle(conventions)
        )
    ]
    job = VolumeJob(
        files,
        geometry,
        Values(keywords, arguments.cval, arguments.dtype, arguments.antialias),
        Choice(arguments.series, arguments.echo, arguments.acquisition),
        arguments.like,
        arguments.like_series,
        arguments.orient,
        transforms,
    )
    with progress_bar("resampling", "volume") as progress:
        resample_file(job, progress)


def _path_and_direction(text: str) -> tuple[Path, bool]:
    match = None if Path(text).exists() else _INVERTIBLE.fullmatch(text)
    return (Path(match[1]), match[2] == "1") if match else (Path(text), False)
