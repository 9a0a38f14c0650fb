"""This module inspects a Zarr store through its files, without importing Zarr.

It serves to recognise the format, to verify an output, and to decide whether a folder may be
replaced. An "image" is an OME-Zarr group with a pyramid of arrays.
"""

import json
import re
from pathlib import Path

from .._base.records import JsonObject
from .disk import files_in

LABELS = "labels"
_NODE_FILES = ("zarr.json", ".zarray", ".zgroup")  # each array or group has one of these
_METADATA_FILES = (*_NODE_FILES, ".zattrs", ".zmetadata")
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*|\.DS_Store")


def is_zarr_store(path: Path) -> bool:
    """Tell whether a folder is an array or a group."""
    return any((path / name).is_file() for name in _NODE_FILES)


def _json_object(path: Path) -> JsonObject:
    """Return the JSON object in a file, or an empty one if the file has none."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def ome_attributes(path: Path) -> JsonObject:
    """Return a group's OME attributes, or all of its attributes if there is no key "ome".

    Version 0.5 has that key, and earlier ones do not. Without attributes, the result is empty.
    """
    attributes = _json_object(path / "zarr.json").get("attributes") or _json_object(
        path / ".zattrs"
    )
    return dict(attributes.get("ome") or attributes)


def is_image(path: Path) -> bool:
    """Tell whether a folder is an image of OME-Zarr."""
    return "multiscales" in ome_attributes(path)


def _is_array(path: Path) -> bool:
    """Tell whether a folder is a Zarr array, of version 2 or 3."""
    return (
        _json_object(path / "zarr.json").get("node_type") == "array" or (path / ".zarray").is_file()
    )


def _members(path: Path) -> list[Path]:
    """Return a folder's entries, less Zarr's metadata files and those of the macOS Finder."""
    return [each for each in path.iterdir() if each.name not in (*_METADATA_FILES, ".DS_Store")]


def label_names(path: Path) -> set[str]:
    """Return the names of an image's label images."""
    return {each.name for each in _members(path / LABELS)} if (path / LABELS).is_dir() else set()


def foreign_members(path: Path) -> list[Path]:
    """Return the paths in a store that are no part of its one array or image.

    If the folder is neither an array nor an image, the list holds the folder itself.
    """
    if _is_array(path):
        return [each for each in _members(path) if not _CHUNK_NAME.fullmatch(each.name)]
    if not is_image(path):
        return [path]
    try:
        levels = {
            path / each["path"] for each in ome_attributes(path)["multiscales"][0]["datasets"]
        }
    except (LookupError, TypeError):
        return [path]
    parts = levels | {path / LABELS / name for name in label_names(path)}
    groups = {path, path / LABELS} | {each.parent for each in levels}
    foreign: list[Path] = []
    for group in filter(Path.is_dir, groups):
        for member in _members(group):
            if member not in groups:
                foreign += foreign_members(member) if member in parts else [member]
    return foreign


def chunk_files(array: Path) -> list[Path]:
    """Return the files that hold an array's samples."""
    return [file for file in files_in(array) if _CHUNK_NAME.fullmatch(file.name)]
