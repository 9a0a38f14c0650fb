"""This module does the file handling of the `points` and `field` commands.

They apply a chain of transforms without an image, by way of `gpuhermite.medical`.

`transform` lists the chain's files, and `convention` names the program that wrote them, once for
all or once for each. `like` is the volume with the output's grid, and `image` is the volume that
the chain would resample.
"""

from pathlib import Path

import numpy as np

from .._arguments.options import ComputeKeywords, Device, Keywords
from .._formats.interface import Writing
from .._formats.table import METAIMAGE, NIFTI, NRRD, format_of_output
from .._output import safe_outputs, verifying
from ..medical import transform_points
from ..medical._points import field_of
from ..medical._transforms.text import read_points
from ._volumes import chain_of, check_not_among


def write_points(
    source: Path,
    target: Path,
    *,
    transform: list[str],
    convention: list[str] | None,
    like: Path | None,
    image: Path | None,
    overwrite: bool,
    device: Device,
    workers: int | None,
) -> None:
    """Move the points in `source` by the chain, and write them to `target` as CSV of x,y,z."""
    chain = _chain_for(target, transform, convention, like, image)
    with safe_outputs(overwrite) as outputs:
        draft = outputs.draft(target)
        moved = transform_points(
            read_points(source), chain, like=like, image=image, device=device, workers=workers
        )
        # Adding 0 turns -0.0 into 0.0.
        np.savetxt(draft, moved.round(9) + 0, "%.12g", ",", header="x,y,z", comments="")


def write_field(
    target: Path,
    *,
    transform: list[str],
    convention: list[str] | None,
    like: Path,
    image: Path | None,
    overwrite: bool,
    device: Device,
    workers: int | None,
) -> None:
    """Write the chain to `target` as one field of displacements for ITK, on the grid of `like`."""
    if not any(target.name.lower().endswith(each.written) for each in (NIFTI, NRRD, METAIMAGE)):
        raise ValueError(f"{target} must end in .nii, .nii.gz, .nrrd or .mha, which ITK reads")
    writer = format_of_output(target, NIFTI).writer
    compute = ComputeKeywords(device=device, workers=workers)
    keywords = Keywords(order=1, derivatives="optimal", labels=False, clip=False, **compute)
    chain = _chain_for(target, transform, convention, like, image)
    with safe_outputs(overwrite) as outputs:
        draft = outputs.draft(target)
        field = field_of(chain, like, image, compute)
        unwritten = writer.write(draft, field, Writing(target, keywords))
        with verifying(target):
            writer.verify(draft)
    unwritten.warn_of_losses(target)


def _chain_for(
    target: Path,
    transform: list[str],
    convention: list[str] | None,
    like: Path | None,
    image: Path | None,
) -> object:
    """Return the transforms as one chain. Raise FileExistsError if `target` is an input file.

    The inputs that count are the transforms, `like` and `image`.
    """
    chain = chain_of(transform, convention)
    for name, given in (("transform", chain), ("like", like), ("image", image)):
        check_not_among(target, given, name)
    return chain
