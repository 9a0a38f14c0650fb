"""Video files and sequences of pictures, through PyAV. Only `retime` interpolates."""

from ..._base.errors import needs_extra

with needs_extra("video"):
    import av  # noqa: F401
