"""This module reads and writes single Zarr arrays, keeping their attributes, chunks and codecs.

`ome.py` also uses it for each level of an image.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ..._base.errors import needs_extra, warn
from ..._base.records import Arguments, JsonObject
from ..._output import check_image_replacement, stores
from ..content import CHANNEL, TIME, Axis, Content, Detail, Meaning
from ..interface import Reading, Writing
from ..limits import Refusal, reporting_damage
from ..losses import Unwritten
from .axes import axes_of_level, letter_of
from .computing import ZarrArray, as_lazy, no_writes_afterwards, store
from .source_store import source_store

with needs_extra("dask"):
    import dask.array as da
    import zarr

_XARRAY_NAMES = "_ARRAY_DIMENSIONS"
_NEW_CHUNK_BYTES = 4 << 20


class ZarrStorage(NamedTuple):
    """The version, chunks and codecs of a Zarr input, so that a Zarr output can match them."""

    zarr_format: Literal[2, 3]
    dtype: np.dtype
    chunks: tuple[int, ...]
    shards: tuple[int, ...] | None
    codecs: Arguments  # of `create_array`
    filters: tuple[object, ...] | None  # which suit only that type
    fill_value: complex | None


def read(path: Path, reading: Reading) -> Content:
    """Return an array as a lazy content. A level of an OME-Zarr image gets its axes and meaning."""
    path = path.resolve()
    with reporting_damage(path):
        opened = zarr.open(source_store(path), mode="r")
        if isinstance(opened, zarr.Group):
            members = [path / name for name, _ in opened.members(max_depth=2)]
            images = sorted(filter(stores.is_image, members)) or sorted(members)
            raise Refusal(
                f"{path} is a group: give the path of one of its images or arrays, such as "
                f"{', '.join(map(str, images[:5]))}"
            )
        content = content_of(opened)
        is_labels = any("image-label" in stores.ome_attributes(each) for each in path.parents[:2])
        return replace(
            content,
            axes=axes_of_level(path) or content.axes,
            marked_as=Meaning.LABELS if is_labels else None,
        )


def content_of(array: ZarrArray) -> Content:
    """Return what an open array holds."""
    attributes: JsonObject = dict(array.attrs)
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


def check_writable(target: Path, content: Content) -> None:
    """Raise if the array would replace an OME-Zarr image."""
    check_image_replacement(target, None)


def write(path: Path, content: Content, writing: Writing) -> Unwritten:
    """Write the array as its input was stored, and return the metadata left out."""
    unwritten = Unwritten(content)
    with no_writes_afterwards():
        store_array(path, content, unwritten.pop(Detail.ATTRIBUTES, {}), writing, unwritten)
    return unwritten


def verify(path: Path) -> None:
    """Raise unless each chunk has its file. A missing one would read as the fill value."""
    array = zarr.open_array(path, mode="r")
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    expected = math.prod(math.ceil(length / size) for length, size in sizes)
    found = sum(file.stat().st_size > 0 for file in stores.chunk_files(path))
    if found < expected:
        raise EOFError(f"it has {found} of its {expected} chunks: can every worker reach it?")


def format_of(content: Content) -> Literal[2, 3]:
    """Return the version of Zarr to write: the input's, or else the latest."""
    return content.storage.zarr_format if isinstance(content.storage, ZarrStorage) else 3


def store_array(
    path: Path,
    content: Content,
    attributes: JsonObject,
    writing: Writing,
    unwritten: Unwritten,
) -> da.Array:
    """Write the samples, and return a Dask array that reads them back from the store.

    `attributes` become the array's Zarr attributes. If the input's fill value is kept, it is marked
    as stored in `unwritten`.
    """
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
    store(array.rechunk(tuple(blocks)), target, writing)
    return da.from_zarr(target)


def _storage_settings(content: Content, unwritten: Unwritten) -> Arguments:
    """Return arguments of `zarr.create_array`: the input's chunks and codecs, where they fit."""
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
        unwritten.mark_stored(Detail.FILL_VALUE)
    return settings


def _new_chunks(content: Content, array: da.Array) -> tuple[int, ...]:
    """Return chunks that are cubes in space, of single channels and times."""
    spatial = max(array.ndim - len(content.channel_axes), 1)
    side = 2 ** round(math.log2(_NEW_CHUNK_BYTES / array.itemsize) / spatial)
    return tuple(
        1 if axis.letter in (TIME, CHANNEL) else max(min(side, length), 1)
        for axis, length in zip(content.axes, array.shape, strict=True)
    )
