"""Medical volumes, resampled in world space."""

from ._resample import resample
from ._transforms import Transform

__all__ = ["Transform", "resample"]
