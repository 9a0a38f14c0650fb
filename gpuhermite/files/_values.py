"""This module runs the stages of `_stages.py` on the samples of a picture or an array.

Most channels are interpolated independently. Colours with alpha are weighted by it, and with
`labels` each whole colour is one label.

A `Content` is an opened image: its samples, axes and metadata. A `Stage` is one interpolation onto
a new grid, and `Values` holds the interpolation options, `cval` and the output type. `SAMPLES`
is the letter of the axis that holds a pixel's colour components, such as R, G, B and alpha.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arguments.options import Values
from .._base.arrays import Array, dtype_of
from .._base.dtypes import real_type
from .._formats.colours import full_scale, rounded
from .._formats.content import SAMPLES, Content
from .._operators.convert import converted
from .._resize import resize
from ._stages import Stage


def resampled(content: Content, stages: Sequence[Stage], values: Values) -> Content:
    """Return the content on the grid of the last stage. A lazy array stays lazy."""
    colours, channels = content.colours, content.channel_axes
    if not stages:
        array = content.array
        if values.dtype is not None:  # rounds and saturates, and is lazy where the array is
            keywords = values.keywords | {"order": 0}
            array = resize(
                array, content.grid.shape, output=values.dtype, channel_axis=channels, **keywords
            )
    elif values.keywords["labels"] and SAMPLES in content.letters:
        array = _as_whole_colours(content, stages, values)
    elif colours.alpha is not None and not (colours.premultiplied or values.copies):
        array = _weighted_by_alpha(content, stages, values)
    else:
        array = _through(content.array, channels, stages, values)
    if dtype_of(array) != dtype_of(content.array):
        content = replace(content, colours=colours._replace(bits=None))
    return content.on_grid(stages[-1].grid, array) if stages else replace(content, array=array)


def _through(
    array: Array, channels: Sequence[int], stages: Sequence[Stage], values: Values
) -> Array:
    """Return the array after each stage in turn. `channels` are its channel axes."""
    for stage in stages:
        dtype = values.dtype
        if dtype is not None and stage is not stages[-1]:  # only the last stage narrows
            dtype = np.promote_types(dtype, dtype_of(array))
        array = stage.resample(
            array, cval=values.cval, output=dtype, channel_axis=channels, **values.keywords
        )
    return array


def _weighted_by_alpha(content: Content, stages: Sequence[Stage], values: Values) -> Array:
    """Return the samples resampled with premultiplied alpha, so hidden colours do not bleed."""
    place, colours, opaque = content.letters.index(SAMPLES), content.colours, full_scale(content)
    source, count = np.asarray(content.array), colours.model.samples
    if (source.take(colours.alpha or 0, place) == opaque).all():
        return _through(source, content.channel_axes, stages, values)
    weighted = source.astype(real_type(source.dtype))
    samples = np.moveaxis(weighted, place, 0)
    samples[:count] *= samples[colours.alpha] / opaque
    result = np.asarray(
        _through(weighted, content.channel_axes, stages, values._replace(dtype=None))
    )
    samples = np.moveaxis(result, place, 0)
    alpha = samples[colours.alpha] / opaque
    samples[:count] *= np.divide(1, alpha, out=np.zeros_like(alpha), where=alpha > 0)
    if source.dtype.kind == "f":
        samples[colours.alpha].clip(0, opaque, out=samples[colours.alpha])
    return converted(result, np.dtype(values.dtype or source.dtype))


def _as_whole_colours(content: Content, stages: Sequence[Stage], values: Values) -> Array:
    """Return the samples resampled with each colour as one label, and `cval` as another."""
    place = content.letters.index(SAMPLES)
    pixels = np.moveaxis(np.asarray(content.array), place, -1)
    count = pixels.shape[-1]
    outside = rounded(np.full((1, count), values.cval), pixels.dtype)
    rows = np.concatenate([outside, pixels.reshape(-1, count)])
    # Whole numbers sort many times faster than rows do.
    padded = np.zeros((len(rows), max(8, rows[0].nbytes)), np.uint8)
    padded[:, : rows[0].nbytes] = rows.view(np.uint8)
    keys = padded.view(np.uint64 if padded.shape[1] == 8 else f"V{padded.shape[1]}")[:, 0]
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    channels = [axis - (axis > place) for axis in content.channel_axes if axis != place]
    labels = numbers[1:].astype(np.min_scalar_type(len(firsts))).reshape(pixels.shape[:-1])
    moved = _through(labels, channels, stages, Values(values.keywords, float(numbers[0])))
    table = converted(rows[firsts], np.dtype(values.dtype or pixels.dtype))
    return np.moveaxis(table[np.asarray(moved)], -1, place)
