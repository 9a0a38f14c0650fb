"""Other libraries' resamplers, limited to THREADS.

Each function prepares the arguments as its library wants them, and returns the call to be timed.
"""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
import SimpleITK as sitk
import skimage.transform
import torch
from harness import THREADS, Call

cv2.setNumThreads(THREADS)
torch.set_num_threads(THREADS)
sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(THREADS)

Prepare = Callable[[np.ndarray, np.ndarray], Call]  # from an image and coordinates


def scipy_like(
    function: Callable, array: np.ndarray, coordinates: np.ndarray, **options: Any
) -> Call:
    """Return a call of a function with the arguments of SciPy's `map_coordinates`."""
    return lambda: function(array, coordinates, mode="mirror", **options)


def affine_of(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and offset behind 2-D coordinates, for peers that take no array of them."""
    corner = coordinates[:, 0, 0].astype(float)
    spans = np.column_stack([coordinates[:, -1, 0], coordinates[:, 0, -1]]) - corner[:, None]
    return spans / np.maximum(np.array(coordinates.shape[1:]) - 1, 1), corner


def simpleitk_sample(array: np.ndarray, coordinates: np.ndarray, interpolator: int) -> Call:
    return simpleitk_affine(array, *affine_of(coordinates), interpolator, coordinates.shape[1:])


def skimage_warp(array: np.ndarray, coordinates: np.ndarray) -> Call:
    matrix, offset = affine_of(coordinates)
    in_xy = np.vstack([np.column_stack([matrix[::-1, ::-1], offset[::-1]]), [0, 0, 1]])
    options = {"output_shape": coordinates.shape[1:], "order": 3, "mode": "reflect", "clip": False}
    return lambda: skimage.transform.warp(array, in_xy, **options)


def splineops_sample(array: np.ndarray, coordinates: np.ndarray) -> Call:
    from splineops.spline_interpolation.tensor_spline import TensorSpline

    axes = tuple(np.arange(length, dtype=array.dtype) for length in array.shape)
    return lambda: TensorSpline(array, axes, "bspline3", "mirror")(tuple(coordinates), grid=False)


def simpleitk_affine(
    array: np.ndarray,
    matrix: np.ndarray,
    offset: np.ndarray,
    interpolator: int = sitk.sitkLinear,
    shape: tuple[int, ...] | None = None,
) -> Call:
    image, size = sitk.GetImageFromArray(array), (shape or array.shape)[::-1]
    transform = sitk.AffineTransform(matrix[::-1, ::-1].ravel(), offset[::-1])
    return lambda: sitk.Resample(image, size, transform, interpolator)


def opencv_remap(array: np.ndarray, coordinates: np.ndarray, interpolation: int) -> Call:
    return lambda: cv2.remap(array, coordinates[1], coordinates[0], interpolation)


def opencv_affine(
    array: np.ndarray, matrix: np.ndarray, offset: np.ndarray, interpolation: int
) -> Call:
    in_xy = np.column_stack([matrix[::-1, ::-1], offset[::-1]])
    flags = interpolation | cv2.WARP_INVERSE_MAP
    return lambda: cv2.warpAffine(array, in_xy, array.shape[1::-1], flags=flags)


def torch_sample(array: np.ndarray, coordinates: np.ndarray, mode: str) -> Call:
    sizes = np.reshape(array.shape, (-1,) + (1,) * array.ndim)
    normalised = np.moveaxis((2 * coordinates / (sizes - 1) - 1)[::-1], 0, -1)
    grid = torch.from_numpy(np.ascontiguousarray(normalised, array.dtype))[None]
    tensor = torch.from_numpy(array)[None, None]
    return lambda: torch.nn.functional.grid_sample(tensor, grid, mode, align_corners=True)[0, 0]


def torch_zoom(array: np.ndarray, shape: tuple[int, ...]) -> Call:
    tensor = torch.from_numpy(array)[None, None]
    return lambda: torch.nn.functional.interpolate(
        tensor, shape, mode="trilinear", align_corners=True
    )


def torch_shrink(frame: np.ndarray, shape: tuple[int, ...]) -> Call:
    tensor = torch.from_numpy(frame).permute(2, 0, 1)[None]  # channels last, its fast path
    return lambda: torch.nn.functional.interpolate(tensor, shape, mode="bicubic", antialias=True)


def splineops_zoom(array: np.ndarray, shape: tuple[int, ...]) -> Call:
    from splineops.resize import resize

    return lambda: resize(array, output_size=shape, method="cubic")
