"""Resample a medical volume, a picture or an array, from file to file."""

import argparse
import itertools
from pathlib import Path

import numpy as np

from .._arguments.options import DERIVATIVES
from .._arguments.output import parse_dtype
from .arguments import add_chain, add_files, add_placement, keywords_of, positive_number
from .progress import progress_bar

_EXAMPLES = """\
examples:
  gpuhermite resample t1.nii.gz fine.nii.gz --spacing 1
  gpuhermite resample dicom_folder ct.nrrd --orient RAS --cval -1000
  gpuhermite resample seg.nii.gz moved.nii.gz --like t1.nii.gz --transform affine.txt --labels
  gpuhermite resample photo.jpg small.png --zoom 0.5 --rotate 10
  gpuhermite resample stack.ome.tif iso.ome.zarr --spacing 0.5
"""


def _numbers(text: str) -> list[float]:
    """Return the positive numbers in a text that separates them by commas."""
    return [positive_number(part) for part in text.split(",")]


def _dtype(text: str) -> np.dtype | None:
    """Return the type that `--dtype` names, or raise argparse's error."""
    try:
        return parse_dtype(text)
    except (TypeError, RuntimeError):
        raise argparse.ArgumentTypeError(
            f"must be a type such as int16 or float32, not {text!r}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags, by subject."""
    parser.usage, parser.epilog = "%(prog)s IN OUT [options]", _EXAMPLES
    files = add_files(parser, "a volume, a picture, an array, or a folder of DICOM or TIFF slices")
    files.add_argument(
        "--preview", type=Path, metavar="PNG", help="also draw three planes, before and after"
    )
    _add_grid(parser)
    _add_world(parser)
    _add_values(parser)
    _add_parts(parser)
    add_placement(parser).add_argument(
        "--scheduler", metavar="ADDRESS", help="compute an array on this Dask cluster"
    )


def _add_grid(parser: argparse.ArgumentParser) -> None:
    """Add the flags that set the output's grid."""
    add = parser.add_argument_group("the new grid").add_argument
    add(
        "--spacing",
        type=_numbers,
        nargs="+",
        metavar="SIZE",
        help="the voxel size, for all axes or for each: in mm, or in a microscopy file's unit",
    )
    add("--zoom", type=_numbers, nargs="+", metavar="FACTOR", help="for all axes, or for each")
    add("--rotate", type=float, metavar="DEGREES", help="about the centre")
    add("--axes", type=int, nargs=2, metavar="AXIS", help="the plane of --rotate (default: 0 1)")


def _add_world(parser: argparse.ArgumentParser) -> None:
    """Add the flags that only medical volumes take: references and transforms."""
    group = parser.add_argument_group("a medical volume's place")
    add = group.add_argument
    add("--like", type=Path, metavar="IMAGE", help="take this volume's grid")
    add("--like-series", metavar="SERIES", help="its number or UID, in a DICOM folder")
    add("--orient", metavar="CODE", help="such as RAS: an upright grid that covers the input")
    add_chain(group)
    add("--reorient", action="store_true", help="turn vectors, tensors and gradient tables too")
    add("--modulate", action="store_true", help="scale by the Jacobian, which keeps the total")


def _add_values(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose the interpolation and the output's type."""
    add = parser.add_argument_group("the new values").add_argument
    add("--labels", action="store_true", help="give only values of the input")
    add("--clip", action="store_true", help="never overshoot the samples around a point")
    add(
        "--antialias",
        action="store_true",
        default=None,
        help="filter a volume where it shrinks; pictures and arrays always are",
    )
    add("--order", type=int, choices=range(6), default=3, help="default: 3")
    add("--derivatives", choices=DERIVATIVES, default="optimal", help="default: optimal")
    add("--cval", type=float, default=0.0, help="the value outside the input (default: 0)")
    add("--dtype", type=_dtype, help="the result's type, such as int16 (default: the input's)")


def _add_parts(parser: argparse.ArgumentParser) -> None:
    """Add the flags that select a series of the input, or name its channel axes."""
    add = parser.add_argument_group("the parts of the input").add_argument
    add("--series", help="a DICOM series' number or UID, or a TIFF image's number (from 0) or name")
    add("--echo", type=int, metavar="N", help="take only this echo of a DICOM series")
    add("--acquisition", type=int, metavar="N", help="take only this acquisition of it")
    add(
        "--channel-axis",
        type=int,
        action="append",
        metavar="AXIS",
        help="an array's axis that is not interpolated; repeat for several",
    )


def run(arguments: argparse.Namespace) -> None:
    """Call `gpuhermite.files.resample`."""
    from ..files import resample

    keywords = keywords_of(arguments)
    for name in ("spacing", "zoom"):  # whose numbers may be parted by spaces and by commas
        keywords[name] = keywords[name] and list(itertools.chain(*keywords[name]))
    with progress_bar("resampling", "step") as progress:
        resample(**keywords, progress=progress)
