"""Single Zarr arrays, with their attributes and the way they are stored."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import needs_extra, warn
from .content import CHANNEL, SPACE, TIME, UNKNOWN, Axis, Content, Detail, Unwritten
from .lazy_output import Computer, as_lazy, store

with needs_extra("dask"):
    import dask.array as da
    import zarr

_XARRAY_NAMES = "_ARRAY_DIMENSIONS"
_LETTERS = {letter.lower(): letter for letter in (*SPACE, TIME, CHANNEL)} | {
    "time": TIME,
    "channel": CHANNEL,
}
_NEW_CHUNK_BYTES = 4 << 20


class ZarrStorage(NamedTuple):
    zarr_format: Any
    dtype: np.dtype
    chunks: tuple[int, ...]
    shards: tuple[int, ...] | None
    codecs: dict[str, Any]  # arguments of `create_array`
    filters: Any  # which suit only that type
    fill_value: Any


def letter_of(name: str | None) -> str:
    return _LETTERS.get((name or "").lower(), UNKNOWN)


def read(array: "zarr.Array[Any]") -> Content:
    attributes: dict[str, Any] = dict(array.attrs)
    names = attributes.get(_XARRAY_NAMES) or getattr(array.metadata, "dimension_names", None)
    attributes.pop(_XARRAY_NAMES, None)
    axes = tuple(Axis(letter_of(name), name=name) for name in names or [None] * array.ndim)
    codecs = {"compressors": array.compressors or None}
    storage = ZarrStorage(
        array.metadata.zarr_format,
        array.dtype,
        array.chunks,
        array.shards,
        codecs,
        array.filters or None,
        array.fill_value,
    )
    return Content(da.from_zarr(array), axes, storage=storage).with_details(
        {Detail.ATTRIBUTES: attributes or None, Detail.FILL_VALUE: array.fill_value or None}
    )


def write(path: Path, content: Content, computer: Computer) -> None:
    unwritten = Unwritten(content)
    attributes = unwritten.pop(Detail.ATTRIBUTES, {})
    store_array(path, content, attributes, computer, unwritten)
    unwritten.tell(path)


def format_of(content: Content) -> Any:
    return content.storage.zarr_format if isinstance(content.storage, ZarrStorage) else 3


def store_array(
    path: Path,
    content: Content,
    attributes: dict[str, Any],
    computer: Computer,
    unwritten: Unwritten,
) -> da.Array:
    """Returns what it wrote, to be read from the store."""
    array, names = as_lazy(content.array), [axis.name for axis in content.axes]
    settings = _storage_settings(content, unwritten)
    if format_of(content) == 3:
        settings["dimension_names"] = names if any(names) else None
    else:
        settings["chunk_key_encoding"] = {
            "name": "v2",
            "separator": "/" if path.suffix == "" else ".",
        }
        attributes = attributes | ({_XARRAY_NAMES: names} if all(names) else {})
    # Zarr's search for empty chunks takes longer than compressing them.
    target = zarr.create_array(
        path,
        shape=array.shape,
        dtype=array.dtype,
        attributes=attributes,
        zarr_format=format_of(content),
        config={"write_empty_chunks": True},
        **settings,
    )
    # Two tasks must never write to one file.
    files = target.shards or target.chunks
    blocks = [
        max(block // size, 1) * size if block < length else length
        for block, size, length in zip(array.chunksize, files, array.shape, strict=True)
    ]
    store(array.rechunk(tuple(blocks)), target, computer)
    return da.from_zarr(target)


def _storage_settings(content: Content, unwritten: Unwritten) -> dict[str, Any]:
    storage, array = content.storage, as_lazy(content.array)
    if not isinstance(storage, ZarrStorage) or len(storage.chunks) != array.ndim:
        return {"chunks": _new_chunks(content, array)}
    chunks = tuple(max(min(pair), 1) for pair in zip(storage.chunks, array.shape, strict=True))
    settings = storage.codecs | {"chunks": chunks}
    if storage.shards:
        counts = (
            min(shard // old, math.ceil(length / new))
            for shard, old, new, length in zip(
                storage.shards, storage.chunks, chunks, array.shape, strict=True
            )
        )
        settings["shards"] = tuple(count * size for count, size in zip(counts, chunks, strict=True))
    if storage.dtype.name == array.dtype.name:
        settings["filters"] = storage.filters
    elif storage.filters:
        warn(f"the input's Zarr filters are left out: they are for {storage.dtype}")
    with np.errstate(all="ignore"):
        fill = np.array(storage.fill_value or 0).astype(array.dtype)[()]
    if fill == (storage.fill_value or 0) or np.isnan(fill):
        settings["fill_value"] = fill
        unwritten.stored(Detail.FILL_VALUE)
    return settings


def _new_chunks(content: Content, array: da.Array) -> tuple[int, ...]:
    """Cubes in space, and single channels and times."""
    spatial = max(array.ndim - len(content.channel_axes), 1)
    side = 2 ** round(math.log2(_NEW_CHUNK_BYTES / array.itemsize) / spatial)
    return tuple(
        1 if axis.letter in (TIME, CHANNEL) else max(min(side, length), 1)
        for axis, length in zip(content.axes, array.shape, strict=True)
    )
