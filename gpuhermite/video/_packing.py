"""This module rearranges a file's planes for interpolation, and back again, for `_retime.py`.

Motion is found in the first plane alone, which suits luma. Planar RGB has only green there, so its
planes are joined into one. And colours are weighted by their alpha, or those of transparent pixels
would show at the edges of what moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._resize import resize

# Transparent pixels keep this weight, so that the input's own frames come back with every value.
_LEAST_WEIGHT = 1 / 1024


class Packing(NamedTuple):
    """What the planes of a file's frames hold. Any alpha is the last of them."""

    is_rgb: bool
    has_alpha: bool
    bits: int

    def packed(self, planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """Return the planes that are to be interpolated in place of these.

        With alpha they are float32 pairs: a colour plane, centred on 0 and weighted, and its alpha.
        """
        if not self.has_alpha:
            return [np.dstack(planes)] if self.is_rgb else planes
        colours = [np.dstack(planes[:-1])] if self.is_rgb else planes[:-1]
        # Each plane of colour is followed by an alpha of its size, since chroma may be smaller.
        result = []
        for colour in colours:
            alpha = resize(planes[-1], colour.shape[:2], order=1, output=np.float32)
            weighted = (colour - np.float32(self._top / 2)) * self._weights(alpha, colour.ndim)
            result += [weighted, alpha]
        return result

    def unpacked(self, planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """Return the file's planes, from interpolated ones in the form that `packed` gives."""
        colours, alphas = planes, []
        if self.has_alpha:
            colours = [
                self._rounded(weighted / self._weights(alpha, weighted.ndim) + self._top / 2)
                for weighted, alpha in zip(planes[::2], planes[1::2], strict=True)
            ]
            alphas = [self._rounded(planes[1])]
        return [*(np.moveaxis(colours[0], -1, 0) if self.is_rgb else colours), *alphas]

    @property
    def _top(self) -> int:
        """The largest value of a sample."""
        return (1 << self.bits) - 1

    def _weights(self, alpha: np.ndarray, ndim: int) -> np.ndarray:
        """Return each pixel's opacity plus `_LEAST_WEIGHT`, shaped for a plane of `ndim` axes."""
        weights = _LEAST_WEIGHT + np.clip(alpha / self._top, 0, 1)
        return weights[..., None] if ndim == 3 else weights

    def _rounded(self, plane: np.ndarray) -> np.ndarray:
        """Return floats as the file's integers."""
        return np.rint(plane).clip(0, self._top).astype(np.uint8 if self.bits <= 8 else np.uint16)
