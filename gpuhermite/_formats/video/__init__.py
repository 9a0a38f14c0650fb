"""This package reads and writes video files and sequences of pictures, through PyAV.

`gpuhermite.video.retime` streams frames from `reader.VideoReader` to `writer.open_writer`.
"""

from ..._base.errors import needs_extra

with needs_extra("video"):
    import av  # noqa: F401
