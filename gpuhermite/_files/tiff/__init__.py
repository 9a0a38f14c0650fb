"""TIFF through tifffile, with the metadata of OME and of ImageJ."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
