"""Medical volumes, pictures and arrays, resampled from file to file."""

from ._resample import resample

__all__ = ["resample"]
