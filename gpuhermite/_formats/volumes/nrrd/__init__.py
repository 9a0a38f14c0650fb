"""This package reads and writes NRRD.

SimpleITK reads the samples and the grid, but drops or refuses units, tensors and measurement
frames. So the header is also parsed here, and files are written without SimpleITK.
"""

from .reading import read
from .writing import check_writable, verify, write

__all__ = ["check_writable", "read", "verify", "write"]
