"""NRRD. SimpleITK reads its samples and its grid, but drops or refuses much of what they mean."""

from .reading import read
from .writing import check_writable, verify, write

__all__ = ["check_writable", "read", "verify", "write"]
