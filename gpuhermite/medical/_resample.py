"""Resampling from one grid in world space to another."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._arguments.arrays import Data
from .._arguments.options import Device, Keywords, parse_options
from .._arguments.output import output_dtype
from .._base.errors import warn
from .._base.memory import check_fits, empty
from .._execution import not_compiled
from ._choice import Choice
from ._headers import as_stored, make_image, warn_of_blended_labels
from ._itk_images import as_itk_image, is_itk_image
from ._reading import open_reference, open_volume
from ._sampling import Sampler
from ._space import Grid, oriented, with_spacing
from ._transforms import read_steps
from ._transforms.frames import in_world
from ._transforms.steps import Matrices, Step
from ._volume import Image, Volume


@not_compiled
def resample(
    image: object,
    *,
    spacing: Data | None = None,
    like: object = None,
    orient: str | None = None,
    transform: object = None,
    labels: bool = False,
    clip: bool = False,
    antialias: bool = False,
    order: int = 3,
    derivatives: str = "optimal",
    cval: float = 0.0,
    dtype: DTypeLike | None = None,
    series: str | int | None = None,
    echo: int | None = None,
    acquisition: int | None = None,
    like_series: str | int | None = None,
    device: Device = None,
    workers: int | None = None,
) -> Image:
    """Resample a volume, or a series of them, onto a new grid in world space.

    Parameters
    ----------
    image : path, nibabel image or SimpleITK image
        A NIfTI, MGZ, MINC, NRRD or MetaImage file, or a DICOM file or folder.
    spacing : float or three floats, optional
        The new voxel size in mm. The field of view keeps its centre and, to the nearest voxel,
        its size.
    like : image or (shape, affine), optional
        The grid to take. With `spacing` or `orient`, its field of view.
    orient : str, optional
        Such as 'RAS' or 'LPS': a grid whose axes point those ways, and which covers the input.
    transform : array_like, path, image, SimpleITK transform, Transform or list, optional
        From points of the output to points of the input: a 4 x 4 matrix in RAS mm, or a
        ``(T, 4, 4)`` array with one for each volume; a registration program's file; or
        displacements in RAS mm on the output's grid, of shape ``(X, Y, Z, 3)``. A list is a chain,
        through which a point passes in the order given, and costs one interpolation.
    cval : float
        The value outside the input's field of view, which ends half a voxel past its outer voxels.
    dtype : dtype, optional
        By default the input's, or a float type where the file scales its integers.
    series, like_series : str or int, optional
        The UID or number of the series, where `image` or `like` is a DICOM folder with several.
    echo, acquisition : int, optional
        The number of the one echo or acquisition to take from a DICOM series.
    antialias : bool
        If True, detail too fine for the new grid is removed. The scale is that of the two grids
        and the chain's matrices: fields count as not changing it.
    labels, clip, order, derivatives, device, workers
        As in `gpuhermite.map_coordinates`.

    Returns
    -------
    image
        SimpleITK's for SimpleITK's, and otherwise nibabel's, with the input's header brought up to
        date. NIfTI for the formats that nibabel does not write.
    """
    parse_options(order, "nearest", cval, True, derivatives, labels, clip, device, workers)
    source = open_volume(image, "image", Choice(series, echo, acquisition))
    reference = None if like is None else open_reference(like, choice_of_reference(like_series))
    keywords = Keywords(
        order=order,
        derivatives=derivatives,
        labels=labels,
        clip=clip,
        device=device,
        workers=workers,
    )
    target = Target(reference, spacing, orient, transform)
    result = Resampling.of(
        source, target, Values(keywords, cval, dtype, bool(antialias))
    ).gathered()
    return as_itk_image(result) if is_itk_image(image) else result.image


def choice_of_reference(series: str | int | None) -> Choice:
    return Choice(series, series_argument="like_series= or --like-series", with_pixels=False)


class Target(NamedTuple):
    """Where the result lies."""

    like: Volume | None
    spacing: Data | None
    orient: str | None
    transform: object


class Values(NamedTuple):
    """How its values are found."""

    keywords: Keywords
    cval: float
    dtype: DTypeLike | None
    antialias: bool


class Resampling(NamedTuple):
    source: Volume
    reference: Volume
    grid: Grid
    chain: list[Step]
    values: Values

    @classmethod
    def of(cls, source: Volume, target: Target, values: Values) -> "Resampling":
        reference = target.like or source
        grid = reference.grid
        if target.orient is not None:
            grid = oriented(grid, target.orient, target.spacing)
        elif target.spacing is not None:
            grid = with_spacing(grid, target.spacing)
        check_fits(grid.shape, source.image.dataobj.dtype)
        times = source.time_points
        steps = [] if target.transform is None else read_steps(target.transform, grid, times)
        for step in steps:
            if isinstance(step, Matrices) and len(step.matrices) not in (1, times):
                raise ValueError(
                    f"{step.name} holds {len(step.matrices)} transforms, one for each volume, but "
                    f"{source.name} has {times}. A chain is a list of transforms, or one "
                    "--transform for each"
                )
        return cls(source, reference, grid, in_world(steps, reference, source), values)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.shape, *self.source.series_shape)

    def volumes(self) -> Iterator[np.ndarray]:
        """The result's, in the order and the types of a file."""
        source, (keywords, cval, asked, antialias) = self.source, self.values
        copies = keywords["labels"] or keywords["order"] == 0
        if not copies:
            warn_of_blended_labels(source)
        sampler = Sampler(source, self.grid, self.chain, keywords, cval, antialias and not copies)
        times, count = source.time_points, math.prod(source.series_shape)
        for number, volume in enumerate(source.volumes(exact=copies)):
            dtype = output_dtype(asked, volume.dtype)
            if (
                number == 0
                and dtype.kind in "iu"
                and not np.iinfo(dtype).min <= cval <= np.iinfo(dtype).max
            ):
                warn(f"cval {cval} does not fit the result's type {dtype}: pass dtype= or --dtype")
            result = sampler.resample(volume, number % times, dtype)
            if number == count - 1:
                sampler.report()
            yield as_stored(result, source)

    def holding(self, data: np.ndarray) -> Volume:
        """The result, with `data` of its shape."""
        # A reference without forms of its own leaves an unmoved image in the space that it had.
        keeps_space = self.reference.nifti_header is None and not self.chain
        space = self.source if keeps_space and _has_one_place(self.source) else self.reference
        image = make_image(data, self.grid, self.source, space, moved=bool(self.chain))
        return self.source._replace(image=image, grid=self.grid, depths=None)

    def gathered(self, volumes: Iterator[np.ndarray] | None = None) -> Volume:
        volumes, series = volumes or self.volumes(), self.source.series_shape
        first = next(volumes)
        if math.prod(series) == 1:
            # The result never shares memory with the caller's image.
            own = self.source.image.dataobj
            shares = isinstance(own, np.ndarray) and np.may_share_memory(own, first)
            return self.holding(
                (first.copy() if shares else first).T.reshape(self.shape, order="F")
            )
        data = empty((math.prod(series), *first.shape), first.dtype)
        data[0] = first
        for target, volume in zip(data[1:], volumes, strict=True):
            target[...] = volume
        return self.holding(data.reshape(self.shape[::-1]).T)


def _has_one_place(volume: Volume) -> bool:
    affine = volume.itk_affine()
    return affine is None or volume.grid.is_placed_as(affine)
