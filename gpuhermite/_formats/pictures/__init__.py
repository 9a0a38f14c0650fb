"""This package reads and writes PNG and JPEG, by Pillow, or by libpng where that loses bits."""

from .reading import read
from .writing import as_picture, check_writable, verify, write

__all__ = ["as_picture", "check_writable", "read", "verify", "write"]
