"""Medical volumes, resampled in world space."""

from ._resample import resample

__all__ = ["resample"]
