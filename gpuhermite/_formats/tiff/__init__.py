"""This package reads and writes TIFF through tifffile, with the metadata of OME and ImageJ."""

from .completeness import verify
from .reading import read
from .writing import check_writable, write

__all__ = ["check_writable", "read", "verify", "write"]
