"""This module describes a medical file or folder in words, for `gpuhermite info FILE`.

A `Content` is an opened file: its samples, grid and header.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import nibabel

from .._formats.content import Content
from .._formats.interface import Reading
from .._formats.table import DICOM, format_of_input
from .._formats.volumes.images import itk_affine, storage_of
from .._math.grid import is_sheared
from ._reading import open_volume

_VISIBLY_OBLIQUE = 1e-3  # radians


def describe(path: Path) -> Iterator[str]:
    """Yield the lines that describe a volume, or each series of a DICOM folder."""
    if format_of_input(path, needs_place=True) is not DICOM:
        yield from _describe_volume(open_volume(path, "FILE"))
        return
    from .._formats.volumes.dicom import find_series, volume_of

    for series in find_series(path):
        yield f"Series {series.summary}"
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                lines = list(_describe_volume(volume_of(series, Reading(with_pixels=False))))
            lines += [f"Note:        {warning.message}" for warning in caught]
        except ValueError as error:
            lines = [f"Not a volume: {error}"]
        yield from (f"  {line}" for line in lines)


def _describe_volume(volume: Content) -> Iterator[str]:
    """Yield lines for a volume's shape and type, spacing, orientation and affine.

    The affine takes voxel indices to RAS (right, anterior, superior) millimetres. The ITK library
    may read another from the same header. A last line then says how far that moves the voxels, or
    that ITK refuses the header.
    """
    grid, itk = volume.grid, itk_affine(volume)
    holds = {
        "".join(nibabel.orientations.aff2axcodes(grid.affine)): True,
        "oblique": nibabel.affines.obliquity(grid.affine).max() > _VISIBLY_OBLIQUE,
        "sheared": is_sheared(grid.affine),
        "uneven slices": volume.depths is not None,
    }
    traits = [trait for trait in holds if holds[trait]]
    shape = " x ".join(map(str, (*grid.shape, *volume.array.shape[3:])))
    yield f"Shape:       {shape}, {storage_of(volume).image.dataobj.dtype.name}"
    yield f"Spacing:     {' x '.join(f'{size:.6g}' for size in grid.spacing)} mm"
    yield f"Orientation: {', '.join(traits)}"
    for label, row in zip(("To RAS mm:", "", ""), grid.affine[:3].round(5) + 0, strict=True):
        yield f"{label:12}" + "".join(f"{entry:12.5f}" for entry in row)
    if itk is None:
        yield "ITK:         cannot place it"
    elif not grid.is_placed_as(itk):
        yield f"ITK:         places it up to {grid.distance_to(itk):.3g} mm away"
