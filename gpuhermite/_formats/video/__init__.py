"""Video files and sequences of pictures, through PyAV. They are streamed, a frame at a time."""

from ..._base.errors import needs_extra

with needs_extra("video"):
    import av  # noqa: F401
