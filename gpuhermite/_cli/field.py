"""Write a chain of transforms as one field of displacements, which ANTs and ITK read."""

import argparse
from pathlib import Path

from .arguments import add_chain, add_placement, keywords_of

_EXAMPLES = """\
examples:
  gpuhermite field all.nii.gz --like atlas.nii.gz --transform warp.nii.gz --transform affine.mat
  gpuhermite field a.nii.gz --like ref.nii.gz --image in.nii.gz --transform a.mat --convention fsl
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags, by subject."""
    parser.usage, parser.epilog = "%(prog)s OUT --like IMAGE --transform FILE [options]", _EXAMPLES
    add = parser.add_argument_group("files").add_argument
    add("target", type=Path, metavar="OUT", help="a .nii, .nii.gz, .nrrd or .mha file")
    add("--like", type=Path, metavar="IMAGE", required=True, help="take this volume's grid")
    add("--overwrite", action="store_true", help="replace an existing output")
    group = parser.add_argument_group("the transform")
    add_chain(group, required=True)
    group.add_argument("--image", type=Path, help="its moving image, for FSL and AFNI")
    add_placement(parser)


def run(arguments: argparse.Namespace) -> None:
    """Call `gpuhermite.medical.to_field`, and write its result."""
    from ..files._transforms import write_field

    write_field(**keywords_of(arguments))
