"""This module wraps OpenCV's dense inverse search (DIS), which is the default optical flow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import needs_extra

# From two grey uint8 images to each pixel's displacement, of shape (2, height, width).
Flow = Callable[[np.ndarray, np.ndarray], ArrayLike]

_SMALLEST_SIDE = 32


class _Effort(NamedTuple):
    """The settings of DIS that trade time for accuracy."""

    patch: int  # its side, in pixels; patches overlap by half
    descents: int
    refinements: int
    smoothness: float


# A reduced frame's flow is enlarged anyway, and gains next to nothing from more work. Its objects
# are smaller, and so is its weight on smoothness.
_THOROUGH, _QUICK = _Effort(8, 50, 2, 15.0), _Effort(8, 25, 2, 8.0)


class DisFlow:
    """A caller of DIS. It keeps OpenCV's solvers, so that their buffers are reused."""

    def __init__(self) -> None:
        self._solvers: dict[bool, Any] = {}

    def __call__(self, first: np.ndarray, second: np.ndarray, is_reduced: bool) -> np.ndarray:
        """Return each pixel's motion from one grey uint8 image to the other.

        The result has the shape (2, height, width), with the motion down the rows first.
        `is_reduced` says that the images are scaled-down frames, which get quicker settings.
        """
        if is_reduced not in self._solvers:
            self._solvers[is_reduced] = _solver(_QUICK if is_reduced else _THOROUGH)
        # DIS fails on images too small or too thin for its pyramid.
        height, width = first.shape
        side = max(_SMALLEST_SIDE, max(height, width) // 3)
        padding = (0, max(side - height, 0)), (0, max(side - width, 0))
        pair = (np.ascontiguousarray(np.pad(image, padding, "edge")) for image in (first, second))
        flow = self._solvers[is_reduced].calc(*pair, None)
        return flow[:height, :width, ::-1].transpose(2, 0, 1)


def _solver(effort: _Effort) -> Any:
    """Return a DIS solver with these settings, which works down to the finest scale."""
    with needs_extra("video"):
        import cv2
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    solver.setFinestScale(0)
    solver.setPatchSize(effort.patch)
    solver.setPatchStride(effort.patch // 2)
    solver.setGradientDescentIterations(effort.descents)
    solver.setVariationalRefinementIterations(effort.refinements)
    solver.setVariationalRefinementAlpha(effort.smoothness)
    return solver
