"""Resample a medical volume, a picture or an array, from file to file."""

import argparse
import math
from contextlib import ExitStack
from pathlib import Path

from .._options import DERIVATIVES
from .array_files import SUFFIXES, is_array_file
from .common import add_files, add_placement, atomic_output, positive_number
from .pictures import write_sheet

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
    source, target, preview = arguments.input, arguments.output, arguments.preview
    if not source.exists():
        raise FileNotFoundError(f"{source} does not exist")
    if not target.name.lower().endswith((*SUFFIXES, *VOLUME_SUFFIXES)):
        raise ValueError(
            f"{target} has none of the suffixes {' '.join(VOLUME_SUFFIXES + SUFFIXES)}"
        )
    if preview and preview.resolve() in (source.resolve(), target.resolve()):
        raise ValueError(f"--preview {preview} must be a file of its own")
    if arguments.rotate is not None and not math.isfinite(arguments.rotate):
        raise ValueError(f"--rotate must be finite, not {arguments.rotate}")
    for name in ("spacing", "zoom"):
        groups = getattr(arguments, name)
        setattr(arguments, name, groups and [number for group in groups for number in group])
    options = {
        name: getattr(arguments, name)
        for name in ("order", "derivatives", "labels", "device", "workers")
    }
    if is_array_file(source):
        from .resample_array import resample_file
    else:
        from .resample_volume import resample_file

    with ExitStack() as stack:
        draft = stack.enter_context(atomic_output(target, arguments.overwrite))
        sheet = preview and stack.enter_context(atomic_output(preview, arguments.overwrite))
        panels = resample_file(arguments, options, draft)
        if sheet:
            write_sheet(sheet, panels())
