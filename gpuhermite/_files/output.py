"""Outputs that appear whole or not at all, and never replace anything silently."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path

from . import stores

_RETRY_SECONDS = (0.01, 0.1, 0.5, 1.5)


def check_target(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_dir():
        if not (path.suffix.lower() == ".zarr" and stores.is_zarr_store(path)):
            raise IsADirectoryError(f"{path} is a folder, and is never replaced")
        if others := stores.strangers(path):
            held = (
                "is a Zarr group of other arrays" if others == [path] else f"also holds {others[0]}"
            )
            raise IsADirectoryError(f"{path} {held}, and is never replaced")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it")


def check_replacement(path: Path, label_names: Set[str] | None) -> None:
    """An OME-Zarr image gives way only to another, with these label images. None is no image."""
    if not stores.is_image(path):
        return
    if label_names is None:
        raise IsADirectoryError(f"{path} is a Zarr group with an image, and no array replaces it")
    if lost := stores.label_names(path) - label_names:
        raise IsADirectoryError(
            f"{path} is not replaced: its label images {', '.join(sorted(lost))} would be lost"
        )


def move(source: Path, target: Path) -> None:
    """On Windows, no open file can be replaced. A virus scanner has a new one open for a moment."""
    for wait in _RETRY_SECONDS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be replaced: is it open in another program, or read-only?"
        ) from error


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
        check_replacement(path, stores.label_names(draft) if stores.is_image(draft) else None)
        if draft.is_dir() and os.path.lexists(path):
            move(path, old)  # a folder cannot be renamed over another
        move(draft, path)
    finally:
        if os.path.lexists(old) and not os.path.lexists(path):
            move(old, path)
        shutil.rmtree(folder, ignore_errors=True)
