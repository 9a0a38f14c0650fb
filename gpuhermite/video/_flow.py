"""The default optical flow."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import needs_extra

# From two grey uint8 images to each pixel's displacement, of shape (2, height, width).
Flow = Callable[[np.ndarray, np.ndarray], ArrayLike]

_SMALLEST_SIDE = 32


def dis_flow(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """OpenCV's dense inverse search, down to the finest scale."""
    with needs_extra("video"):
        import cv2
    height, width = first.shape
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    solver.setFinestScale(0)
    # Cheaper than the preset, and as accurate on the benchmark's clips.
    solver.setPatchStride(4)
    solver.setVariationalRefinementIterations(3)
    # DIS fails on images too small or too thin for its pyramid.
    side = max(_SMALLEST_SIDE, max(height, width) // 3)
    padding = (0, max(side - height, 0)), (0, max(side - width, 0))
    pair = (np.ascontiguousarray(np.pad(image, padding, "edge")) for image in (first, second))
    flow = solver.calc(*pair, None)  # type: ignore[call-overload]
    return flow[:height, :width, ::-1].transpose(2, 0, 1)
