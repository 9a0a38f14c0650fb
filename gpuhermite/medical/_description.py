"""What a file or a folder holds, in words."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import nibabel

from . import _itk_images
from ._choice import Choice
from ._reading import NIBABEL_SUFFIXES, open_volume
from ._space import is_sheared
from ._volume import Volume

_VISIBLY_OBLIQUE = 1e-3  # radians


def describe(path: Path) -> Iterator[str]:
    if not path.exists() or path.name.lower().endswith(NIBABEL_SUFFIXES + _itk_images.SUFFIXES):
        yield from _describe_volume(open_volume(path, "FILE"))
        return
    from ._dicom import find_series, volume_of

    for series in find_series(path):
        yield f"Series {series.summary}"
        try:
            with warnings.catch_warnings(record=True) as told:
                warnings.simplefilter("always")
                lines = list(_describe_volume(volume_of(series, Choice(with_pixels=False))))
            lines += [f"Note:        {warning.message}" for warning in told]
        except ValueError as error:
            lines = [f"Not a volume: {error}"]
        yield from (f"  {line}" for line in lines)


def _describe_volume(volume: Volume) -> Iterator[str]:
    grid, itk = volume.grid, volume.itk_affine()
    traits = ["".join(nibabel.orientations.aff2axcodes(grid.affine))]
    traits += ["oblique"] * bool(nibabel.affines.obliquity(grid.affine).max() > _VISIBLY_OBLIQUE)
    traits += ["sheared"] * is_sheared(grid.affine) + ["uneven slices"] * (
        volume.depths is not None
    )
    shape = " x ".join(map(str, (*grid.shape, *volume.series_shape)))
    yield f"Shape:       {shape}, {volume.image.dataobj.dtype.name}"
    yield f"Spacing:     {' x '.join(f'{size:.6g}' for size in grid.spacing)} mm"
    yield f"Orientation: {', '.join(traits)}"
    for label, row in zip(("To RAS mm:", "", ""), grid.affine[:3].round(5) + 0, strict=True):
        yield f"{label:12}" + "".join(f"{entry:12.5f}" for entry in row)
    if itk is None or not grid.is_placed_as(itk):
        yield "ITK:         " + (
            "cannot place it"
            if itk is None
            else f"places it up to {grid.distance_to(itk):.3g} mm away"
        )
