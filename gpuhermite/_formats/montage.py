"""This module draws a montage: rows of captioned grey pictures in one PNG file.

The `preview` of `gpuhermite.files.resample` and the `demo` command use it.
"""

import io
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.arrays import Array

_SIDE, _CAPTION, _GAP = 300, 18, 6


class Panel(NamedTuple):
    """One picture of a montage."""

    caption: str
    image: np.ndarray  # 2-D
    limits: tuple[float, float] = (0, 255)  # black and white
    aspect: float = 1.0  # a pixel's height over its width


Montage: TypeAlias = list[list[Panel]]


def central_planes(title: str, array: Array) -> list[Panel]:
    """Return panels of the three planes through the middle of a NumPy or Dask array.

    The planes span the last three axes, at the middle of any others. An array of fewer than three
    axes gives one panel. Each caption starts with `title`.
    """
    if array.ndim < 3:
        return [Panel(title, np.atleast_2d(np.asarray(array).real))]
    array = array[tuple(length // 2 for length in array.shape[:-3])]
    middles = ((*(slice(None),) * axis, length // 2) for axis, length in enumerate(array.shape))
    return [
        Panel(f"{title}, axis {len(index) - 1}", np.asarray(array[index]).real) for index in middles
    ]


def on_one_scale(rows: Montage) -> Montage:
    """Return the rows with the first row's darkest value black and its brightest white."""
    values = np.concatenate([panel.image[np.isfinite(panel.image)] for panel in rows[0]])
    limits = (float(values.min()), float(values.max())) if values.size else (0, 1)
    return [[panel._replace(limits=limits) for panel in row] for row in rows]


def write_montage(path: Path, rows: Montage) -> None:
    """Write the rows of panels as one PNG, with each panel scaled to fit a square."""
    from PIL import Image, ImageDraw

    width, height = _SIDE + _GAP, _SIDE + _CAPTION + _GAP
    montage = Image.new("L", (max(map(len, rows)) * width + _GAP, len(rows) * height + _GAP), 40)
    for y, row in enumerate(rows):
        for x, (caption, image, (low, high), aspect) in enumerate(row):
            extent = np.multiply(image.shape, (aspect, 1))
            shape = np.maximum(extent * _SIDE / extent.max(), 1).astype(int)
            grey = np.nan_to_num((image.astype(float) - low) * 255 / (high - low or 1)).clip(0, 255)
            # Enlarged pixels stay visible.
            kind = (
                Image.Resampling.BILINEAR if shape[1] < image.shape[1] else Image.Resampling.NEAREST
            )
            picture = Image.fromarray(np.rint(grey).astype(np.uint8)).resize(
                shape[::-1].tolist(), kind
            )
            left, top = x * width + _GAP, y * height + _GAP
            ImageDraw.Draw(montage).text((left, top), caption, fill=255, font_size=13)
            montage.paste(picture, (left, top + _CAPTION))
    # Pillow's own writing to a file can miss a full disk.
    montage.save(encoded := io.BytesIO(), "PNG")
    path.write_bytes(encoded.getvalue())
