"""Outputs that appear whole or not at all, and never replace anything silently."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_zarr_array(path: Path) -> bool:
    try:
        return bool(json.loads((path / "zarr.json").read_bytes())["node_type"] == "array")
    except (OSError, ValueError, KeyError, TypeError):
        return (path / ".zarray").is_file()


def check_target(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_dir() and not (path.suffix.lower() == ".zarr" and _is_zarr_array(path)):
        kind = "a Zarr group, which holds other arrays" if is_zarr_store(path) else "a folder"
        raise IsADirectoryError(f"{path} is {kind}, and is never replaced")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it")


@contextmanager
def atomic_output(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path of the same name to write to, which takes the place of `path` on success."""
    check_target(path, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".gpuhermite-", dir=path.parent)).resolve()
    except OSError as error:
        raise OSError(f"{path} cannot be written: {error.strerror}") from error
    draft, old = folder / path.name, folder / f"{path.name}.old"
    try:
        yield draft
        check_target(path, overwrite)  # another program may have made it meanwhile
        if draft.is_dir() and os.path.lexists(path):
            path.rename(old)  # a folder cannot be renamed over another
        draft.replace(path)
    finally:
        if os.path.lexists(old) and not os.path.lexists(path):
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)
