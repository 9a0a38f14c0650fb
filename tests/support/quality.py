"""Measures of a resampler's accuracy. A resampler maps (image, coordinates) to samples."""

from collections.abc import Callable

import numpy as np
import skimage.color
import skimage.data
from scipy import ndimage

from .data import rotation

Resampler = Callable[[np.ndarray, np.ndarray], np.ndarray]
PHOTOGRAPHS = ("camera", "astronaut", "brick", "grass", "immunohistochemistry")


def photograph(name: str) -> np.ndarray:
    """The central 256 x 256 pixels, in grey from 0 to 255."""
    image = getattr(skimage.data, name)()
    grey = skimage.color.rgb2gray(image) * 255 if image.ndim == 3 else image.astype(float)
    return grey[128:384, 128:384].copy()


def psnr(error: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.square(error, dtype=float))))


def after_rotations(resample: Resampler, image: np.ndarray) -> float:
    """PSNR after 15 turns by 24 degrees, inside a disc of radius 0.4 of the side."""
    matrix, offset = rotation(image.shape, 24)
    indices = np.indices(image.shape)
    coordinates = np.tensordot(matrix, indices, 1) + offset[:, None, None]
    turned = image
    for _ in range(15):
        turned = resample(turned, coordinates)
    disc = np.hypot(*(indices - (len(image) - 1) / 2)) < 0.4 * len(image)
    return psnr((turned - image)[disc])


def after_restoring(resample: Resampler, image: np.ndarray, blur: float) -> float:
    """PSNR away from the edges, with every other row and column dropped and restored."""
    smooth = ndimage.gaussian_filter(image, blur)
    restored = resample(smooth[::2, ::2].copy(), np.indices(image.shape) / 2)
    return psnr((restored - smooth)[24:-24, 24:-24])


def _along_a_row(resample: Resampler, row: np.ndarray, x: np.ndarray) -> np.ndarray:
    return resample(np.tile(row, (33, 1)), np.array([np.full_like(x, 16), x])[:, None])[0]


def wave_error(resample: Resampler, frequency: float) -> float:
    """The RMS error for a sinusoid, over its RMS. `frequency` is a fraction of Nyquist."""
    x, w = np.arange(40 * 32, 120 * 32) / 32, frequency * np.pi
    error = _along_a_row(resample, np.sin(w * np.arange(160)), x) - np.sin(w * x)
    return float(np.sqrt(2 * np.mean(error**2)))


def overshoot(resample: Resampler) -> float:
    """Of a unit step."""
    return float(
        _along_a_row(resample, np.arange(64) // 32 * 1.0, np.arange(24, 40, 1 / 32)).max() - 1
    )
