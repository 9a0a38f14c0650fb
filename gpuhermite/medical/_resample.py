"""This module holds `gpuhermite.medical.resample`.

It checks the arguments, leaves the work to `_placing.py`, and returns the input's kind of image.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from .._arguments.arrays import Data
from .._arguments.options import Device, Keywords, Order, Values, parse_options, parse_orders
from .._arguments.output import parse_dtype
from .._base.errors import warn
from .._execution import not_compiled
from .._formats.content import Detail
from .._formats.interface import Reading
from .._formats.volumes.images import Image, image_of, nifti_header, storage_of
from .._formats.volumes.itk_images import as_itk_image, is_itk_image
from ._placing import Target, resampled
from ._reading import open_reference, open_volume
from ._sidecars import fsl_vectors
from ._tensor_images import tensor_image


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
    reorient: bool = False,
    modulate: bool = False,
    order: Order = 3,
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
    image : path or image
        A NIfTI, MGZ, MINC, NRRD or MetaImage file, or a DICOM file or folder. Or an image of
        nibabel, SimpleITK or TorchIO, or a MONAI `MetaTensor`.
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
        and the chain's matrices: fields count as not changing it. With `labels`, each new voxel
        gets the label that covers most of it.
    reorient : bool
        If True, vectors, tensors and a gradient table rotate with the anatomy: by the rotation of a
        matrix, and voxel by voxel under a field. nibabel's image has a table in its ``extra``.
    modulate : bool
        If True, values are scaled by the Jacobian determinant of the transform, so that their
        integral stays. Integers then become floats.
    order : int or three ints
        As in `gpuhermite.affine_transform`: for all of the input's voxel axes, or for each.
    labels, clip, derivatives, device, workers
        As in `gpuhermite.map_coordinates`. An image that is marked as labels is never blended.

    Returns
    -------
    image
        The resampled image, of the input's kind and on its device, with its header brought up to
        date. A file gives nibabel's image, which is NIfTI for formats that nibabel does not write.

    Examples
    --------
    >>> import nibabel as nib
    >>> import numpy as np
    >>> from gpuhermite import medical
    >>> scan = nib.Nifti1Image(np.ones((8, 8, 4), np.float32), np.diag([1, 1, 3, 1]))
    >>> fine = medical.resample(scan, spacing=1)
    >>> fine.shape
    (8, 8, 12)
    >>> nib.affines.voxel_sizes(fine.affine)
    array([1., 1., 1.])
    """
    parse_options(order, "nearest", cval, True, derivatives, labels, clip, device, workers)
    held = tensor_image(image, "image")
    if held is not None:
        labels, device = labels or held.holds_labels, device or held.gpu
        spacing, order = held.with_third_axis(spacing, order)
    orders = parse_orders(order, 3)
    keywords = Keywords(
        order=orders if len(set(orders)) > 1 else orders[0],
        derivatives=derivatives,
        labels=labels,
        clip=clip,
        device=device,
        workers=workers,
    )
    values = Values(keywords, cval, parse_dtype(dtype), bool(antialias))
    reading = Reading(exact=values.copies, series=series, echo=echo, acquisition=acquisition)
    source = open_volume(image, "image", reading)
    reference = None if like is None else open_reference(like, like_series)
    result = resampled(
        source,
        Target(reference, spacing, orient, transform, bool(reorient), bool(modulate)),
        values,
    )
    if held is not None:
        return held.on_new_grid(result, values.dtype)
    if is_itk_image(image):
        return as_itk_image(result)
    if Detail.SEQUENCE in result.details and nifti_header(result) is not None:
        warn(f"NIfTI has no place for the input's {Detail.SEQUENCE}")
    samples, own = np.asarray(result.array), storage_of(source).image.dataobj
    # An image that does not move is the caller's own array so far.
    if isinstance(own, np.ndarray) and np.may_share_memory(own, samples):
        samples = samples.copy(order="K")
    made = image_of(replace(result, array=samples))
    if table := result.details.get(Detail.GRADIENTS):
        made.extra |= {"bvecs": fsl_vectors(table, result.grid), "bvals": table.b_values}
        warn(
            "the result's gradient table is in its extra['bvecs'] and extra['bvals'], which "
            "nibabel does not save: gpuhermite.files.resample writes them beside a file"
        )
    return made
