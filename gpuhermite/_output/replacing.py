"""This module decides what an output may replace, so that `overwrite` never loses other data.

`drafts.py`, the Zarr writers and the file-to-file functions call these checks.
"""

import os
from collections.abc import Sequence, Set
from pathlib import Path

from . import stores
from .sequences import Pattern


def check_target(path: Path, overwrite: bool) -> None:
    """Raise if a path cannot be written, exists without `overwrite`, or must never be replaced.

    The last holds for devices, and for any folder but a Zarr store of one array or image.
    """
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_dir():
        if not (path.suffix.lower() == ".zarr" and stores.is_zarr_store(path)):
            raise IsADirectoryError(f"{path} is a folder, and is never replaced")
        if others := stores.foreign_members(path):
            held = (
                "is a Zarr group of other arrays" if others == [path] else f"also holds {others[0]}"
            )
            raise IsADirectoryError(f"{path} {held}, and is never replaced")
        if not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only, and cannot be replaced")
    elif path.exists() and not path.is_file():
        raise FileExistsError(f"{path} is a pipe or a device, and is never replaced")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists: pass `overwrite=True` to replace it")


def check_image_replacement(path: Path, label_names: Set[str] | None) -> None:
    """Raise if an OME-Zarr image would be replaced by an array, or lose label images.

    `label_names` are those of the new image. None means that the output is no OME-Zarr image.
    """
    if not stores.is_image(path):
        return
    if label_names is None:
        raise IsADirectoryError(f"{path} is a Zarr group with an image, and no array replaces it")
    if lost := stores.label_names(path) - label_names:
        raise IsADirectoryError(
            f"{path} is not replaced: its label images {', '.join(sorted(lost))} would be lost"
        )


def check_input_survives(target: Path, inputs: Sequence[Path], unread: Sequence[str] = ()) -> None:
    """Raise if the target would replace more of the input than the output makes up for.

    `inputs` are the files that were read, and `unread` names what else they hold.
    """
    if not target.exists():
        return
    if any(target.resolve() in each.resolve().parents for each in inputs):
        kind = "Zarr group" if stores.is_zarr_store(target) else "folder"
        raise IsADirectoryError(f"{target} is a {kind} that holds the input, and is never replaced")
    if not any(each.exists() and target.samefile(each) for each in inputs):
        return
    if unread:
        raise FileExistsError(
            f"{target} is not replaced: it is the input, and its {', '.join(unread)} would be "
            "lost. Write to another name"
        )
    if len(inputs) > 1:
        raise FileExistsError(
            f"{target} is not replaced: it is one of the input's {len(inputs)} files. "
            "Write to another name"
        )


def check_sequence_survives(
    target: Pattern, count: int, inputs: Sequence[Path], unread: Sequence[str]
) -> None:
    """Raise if `count` pictures would replace only some inputs, or more than was read.

    `target` names the numbered pictures. `inputs` are the files that were read, and `unread` names
    what else they hold. Nothing is raised if no input is replaced.
    """
    names = [*target.earlier_output(), *map(target.path, range(1, count + 1))]
    replaced = {path.resolve() for path in names if path.exists()}
    read = {path.resolve() for path in inputs}
    if not replaced & read:
        return
    if lost := [*unread, *map(str, sorted(replaced - read))]:
        raise FileExistsError(
            f"{target} is not replaced: it holds the input, and {lost[0]} would be lost. "
            "Write to another folder"
        )
    if kept := sorted(read - replaced):
        raise FileExistsError(
            f"{target} is not replaced: it is only a part of the input, without {kept[0]}. "
            "Write to another folder"
        )
