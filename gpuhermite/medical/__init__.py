"""Resample medical volumes in world space, and apply the transforms of registration programs.

World space is RAS, in millimetres. A transform maps points of the output to points of the input.
"""

from ._points import to_field, transform_points
from ._resample import resample
from ._transforms import Transform

__all__ = ["Transform", "resample", "to_field", "transform_points"]
