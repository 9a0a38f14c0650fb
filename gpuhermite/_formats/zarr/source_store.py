"""This module opens a Zarr store for reading, so that a store that is out of reach is an error.

Zarr reads a chunk that has no file as the fill value. A worker of a cluster that lacks the whole
folder would therefore read a blank image.
"""

from pathlib import Path

from ..._base.errors import needs_extra
from ..._output import stores

with needs_extra("dask"):
    from zarr.abc.buffer import Buffer, BufferPrototype
    from zarr.abc.store import ByteRequest
    from zarr.storage import LocalStore


class SourceStore(LocalStore):
    """The folder of an input array, which must still be there whenever a chunk is absent."""

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        """Return a file's bytes, or None if the store lacks it. Raise if there is no store."""
        found = await super().get(key, prototype, byte_range)
        if found is None and not stores.is_zarr_store(self.root):
            raise FileNotFoundError(
                f"no Zarr array is at {self.root}: was it moved, or can a worker not reach it?"
            )
        return found


def source_store(path: Path) -> SourceStore:
    """Return the read-only store of the array or group in a folder."""
    return SourceStore(path, read_only=True)
