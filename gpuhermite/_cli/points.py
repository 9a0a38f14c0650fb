"""Move points through transforms: from the space of a result to that of its input."""

import argparse
from pathlib import Path

from .arguments import add_chain, add_placement, keywords_of

_EXAMPLES = """\
examples:
  gpuhermite points in_atlas.csv in_scan.csv --transform warp.nii.gz --transform affine.mat
  gpuhermite points in_scan.csv in_atlas.csv --transform [affine.mat,1] --transform [warp.nii.gz,1]
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags, by subject."""
    parser.usage, parser.epilog = "%(prog)s IN OUT --transform FILE [options]", _EXAMPLES
    add = parser.add_argument_group("files").add_argument
    add("source", type=Path, metavar="IN", help="text, with x, y and z in RAS mm on each line")
    add("target", type=Path, metavar="OUT", help="the moved points, as CSV")
    add("--overwrite", action="store_true", help="replace an existing output")
    group = parser.add_argument_group("the transform")
    add_chain(group, required=True)
    group.add_argument("--like", type=Path, metavar="IMAGE", help="its reference, for FSL and AFNI")
    group.add_argument("--image", type=Path, help="its moving image, for FSL and AFNI")
    add_placement(parser)


def run(arguments: argparse.Namespace) -> None:
    """Call `gpuhermite.medical.transform_points`, from file to file."""
    from ..files._transforms import write_points

    write_points(**keywords_of(arguments))
