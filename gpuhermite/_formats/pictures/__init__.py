"""PNG and JPEG, through Pillow, and through libpng where Pillow would lose bits."""

from .reading import read
from .writing import as_picture, check_writable, verify, write

__all__ = ["as_picture", "check_writable", "read", "verify", "write"]
