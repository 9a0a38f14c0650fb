"""This module converts the ways in which files store colour to plain grey or RGB.

The picture, TIFF and video readers use it for palettes, packed bits, CMYK, YCbCr and CIELAB. As in
TIFF, a "sample" is one component of a pixel, and the axis of samples has the letter S.

A `Content` is an opened image: its samples, axes and metadata. Its `Colours` say how a pixel's
samples make its colour.
"""

import io
from dataclasses import replace

import numpy as np

from .._base.arrays import dtype_of
from .._base.errors import warn
from .content import SAMPLES, Axis, Colours, Content, Detail, Model

# CIELAB's white is D50. This matrix takes its XYZ to linear sRGB, by Bradford's adaptation.
_XYZ_TO_RGB = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ]
)
_D50 = np.array([0.96422, 1.0, 0.82521])


def full_scale(content: Content) -> float:
    """Return the value of white, and of an opaque alpha."""
    dtype, bits = dtype_of(content.array), content.colours.bits
    if dtype.kind not in "iu":
        return 1.0
    return float(2**bits - 1 if bits else np.iinfo(dtype).max)


def rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the values as `dtype`. For an integer type they are rounded and saturate."""
    if dtype.kind in "iu":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def colours_of_samples(count: int) -> Colours:
    """Return the colours of 1 to 4 samples as PNG has them: grey or RGB, and perhaps alpha."""
    return Colours(Model.RGB if count > 2 else Model.GREY, None if count % 2 else count - 1)


def without_palette(content: Content) -> Content:
    """Return the content with any palette indices replaced by colours, on a last axis S."""
    palette, alpha = content.colours.palette, content.colours.alpha
    if palette is None:
        return content
    indices, axes = np.asarray(content.array), content.axes
    if SAMPLES not in content.letters:
        array = palette.take(indices, axis=0, mode="clip")
    else:
        place = content.letters.index(SAMPLES)
        samples, axes = np.moveaxis(indices, place, -1), axes[:place] + axes[place + 1 :]
        array = palette.take(samples[..., 0], axis=0, mode="clip")
        if alpha is not None:
            opacity = samples[..., [alpha]] * (np.iinfo(palette.dtype).max / full_scale(content))
            array = np.concatenate([array, rounded(opacity, palette.dtype)], axis=-1)
    colours = colours_of_samples(array.shape[-1])
    return replace(content, array=array, axes=(*axes, Axis(SAMPLES)), colours=colours)


def with_8_bits_of_grey(content: Content) -> Content:
    """Return a picture of fewer than 8 bits scaled to uint8, unless it holds palette indices.

    Any other content is returned as it is.
    """
    colours = content.colours
    has_few_bits = dtype_of(content.array).kind == "b" or (colours.bits or 8) < 8
    if not has_few_bits or colours.palette is not None:
        return content
    levels = np.arange(full_scale(content) + 1) * (255 / full_scale(content))
    array = rounded(levels, np.dtype(np.uint8)).take(np.asarray(content.array), mode="clip")
    return replace(content, array=array, colours=colours._replace(bits=None))


def as_shown(content: Content, keeps_cmyk: bool) -> Content:
    """Return a picture of axes YX or YXS as a viewer shows it.

    The result has the full range of its type, black at 0, and an alpha that is not premultiplied.
    CMYK becomes RGB unless `keeps_cmyk`. A picture with a palette is returned as it is.
    """
    colours, dtype = content.colours, dtype_of(content.array)
    converts = colours.model == Model.CMYK and not keeps_cmyk
    inverts = colours.model == Model.INVERTED_GREY
    if colours.palette is not None or not (
        colours.bits or colours.premultiplied or converts or inverts
    ):
        return content
    shown = replace(content, colours=colours._replace(bits=None, premultiplied=False))
    values = np.atleast_3d(np.asarray(content.array) / np.float32(full_scale(content)))
    colour = values[..., : colours.model.samples]
    if colours.premultiplied:
        alpha = values[..., colours.alpha, None]
        np.divide(colour, alpha, out=colour, where=alpha > 0)
    if inverts:
        colour[...] = 1 - colour
        shown = replace(shown, colours=shown.colours._replace(model=Model.GREY))
    if converts:
        rgb = _inks_to_rgb(colour, content.details.get(Detail.PROFILE))
        values = np.concatenate([rgb, values[..., Model.CMYK.samples :]], axis=-1)
        shown = replace(shown, colours=colours_of_samples(values.shape[-1]))
        shown = shown.with_details({Detail.PROFILE: None})
    shape = values.shape if content.array.ndim > 2 else values.shape[:2]
    return replace(shown, array=rounded(values.reshape(shape) * full_scale(shown), dtype))


def _inks_to_rgb(inks: np.ndarray, profile: bytes | None) -> np.ndarray:
    """Return RGB for CMYK of shape (y, x, 4), both from 0 to 1, by the ICC profile if usable."""
    from PIL import Image, ImageCms

    warn("the input's CMYK inks are converted to RGB: JPEG and TIFF keep them")
    if profile:
        picture = Image.fromarray(rounded(inks * 255, np.dtype(np.uint8)))
        picture = Image.frombytes("CMYK", picture.size, picture.tobytes())
        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            target = ImageCms.createProfile("sRGB")
            converted = ImageCms.profileToProfile(picture, source, target, outputMode="RGB")
            return np.asarray(converted) / np.float32(255)
        except (OSError, ImageCms.PyCMSError):
            warn("the input's colour profile does not describe its inks, and is not used")
    return (1 - inks[..., :3]) * (1 - inks[..., 3:])


def ycbcr_to_rgb(
    samples: np.ndarray, luma_weights: np.ndarray, references: np.ndarray
) -> np.ndarray:
    """Return RGB of the same type for YCbCr samples (..., 3), by section 21 of TIFF 6.0.

    `luma_weights` are the shares of red, green and blue in luma. `references` holds the codes of
    black and of white for each of the three components.
    """
    top = np.iinfo(samples.dtype).max
    black, white = references.reshape(3, 2).T
    ranges = np.array([top, top // 2, top // 2]) / (white - black)
    luma, blue, red = np.moveaxis((samples - black) * ranges, -1, 0)
    red = red * (2 - 2 * luma_weights[0]) + luma
    blue = blue * (2 - 2 * luma_weights[2]) + luma
    green = (luma - luma_weights[0] * red - luma_weights[2] * blue) / luma_weights[1]
    return rounded(np.stack([red, green, blue], axis=-1), samples.dtype)


def lab_to_rgb(samples: np.ndarray, signed: bool) -> np.ndarray:
    """Return unsigned sRGB of the same depth for CIELAB samples of shape (..., 3).

    Unless `signed`, a and b are stored offset by half their range.
    """
    dtype = np.dtype(f"u{samples.itemsize}")
    top, codes = np.iinfo(dtype).max, samples.view(dtype)
    middle = top // 2 + 1
    a, b = np.moveaxis((codes[..., 1:] ^ (middle * signed)) * (128 / middle) - 128, -1, 0)
    y = (codes[..., 0] * (100 / top) + 16) / 116
    roots = np.stack([y + a / 500, y, y - b / 200], axis=-1)
    xyz = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29)) * _D50
    linear = (xyz @ _XYZ_TO_RGB.T).clip(0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return rounded(encoded * top, dtype)
