"""Medical volumes, resampled in world space."""

from ._points import to_field, transform_points
from ._resample import resample
from ._transforms import Transform

__all__ = ["Transform", "resample", "to_field", "transform_points"]
