"""Numbered pictures, given as their folder or as a pattern of their names."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._files.output import move

_ENCODERS = {
    ".png": "png",
    ".jpg": "mjpeg",
    ".jpeg": "mjpeg",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".bmp": "bmp",
}
SUFFIXES = tuple(_ENCODERS)
_NUMBER = re.compile(r"%0?\d*d")
_NAMES_IN_A_FOLDER = "%06d.png"


def is_pattern(path: Path) -> bool:
    return bool(_NUMBER.search(path.name)) or "*" in path.name


def encoder_of(pattern: Path) -> str:
    return _ENCODERS[pattern.suffix.lower()]


def _in_order(paths: list[Path]) -> list[Path]:
    """With 9 before 10."""
    return sorted(
        paths,
        key=lambda path: [
            int(part) if place % 2 else part
            for place, part in enumerate(re.split(r"(\d+)", path.name))
        ],
    )


def matching(pattern: Path) -> list[Path]:
    names = r"\d+".join(re.escape(part) for part in _NUMBER.split(pattern.name)).replace(
        r"\*", ".*"
    )
    found = pattern.parent.iterdir() if pattern.parent.is_dir() else ()
    return _in_order(
        [path for path in found if re.fullmatch(names, path.name) and path.name[0] != "."]
    )


def pictures_of(path: Path) -> list[Path]:
    if not path.is_dir():
        found = matching(path) if is_pattern(path) else []
        if not found:
            raise FileNotFoundError(f"{path} does not exist")
        return found
    found = [each for each in matching(path / "*") if each.suffix.lower() in SUFFIXES]
    kinds = sorted({re.sub(r"\d+", "*", each.name) for each in found})
    if len(kinds) != 1:
        held = (
            f"several sequences: give one pattern, such as {path / kinds[0]}"
            if kinds
            else "no pictures"
        )
        raise ValueError(f"{path} holds {held}")
    return found


def pattern_of(target: Path) -> Path | None:
    """None for an output that is one file."""
    if _NUMBER.search(target.name):
        if target.suffix.lower() not in SUFFIXES:
            raise ValueError(f"{target} has none of the suffixes {' '.join(SUFFIXES)}")
        return target
    return target / _NAMES_IN_A_FOLDER if target.is_dir() or not target.suffix else None


@contextmanager
def atomic_sequence(pattern: Path, overwrite: bool) -> Iterator[Path]:
    """A pattern to write to. On success its pictures replace all that `pattern` matches."""
    folder = pattern.parent
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"{pattern} cannot be written: there is no folder {folder.parent}")

    def replaced() -> list[Path]:
        if (old := matching(pattern)) and not overwrite:
            raise FileExistsError(f"{old[0]} exists: pass --overwrite to replace that sequence")
        return old

    replaced()
    drafts = Path(
        tempfile.mkdtemp(prefix=".gpuhermite-", dir=folder if folder.is_dir() else folder.parent)
    )
    try:
        yield drafts.resolve() / pattern.name
        old, new = replaced(), {folder / draft.name: draft for draft in drafts.iterdir()}
        folder.mkdir(exist_ok=True)
        for path, draft in new.items():
            move(draft, path)
        for path in set(old) - set(new):
            path.unlink()
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
