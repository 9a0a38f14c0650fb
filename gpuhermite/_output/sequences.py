"""This module handles the names of numbered files, such as frames/%04d.png.

Video uses it for sequences of pictures, and the TIFF reader for folders of slices.
"""

import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

# A wider number is more likely an escaped character, as in "my%20day".
_NUMBER = re.compile(r"%(0\d+|\d?)d")


class Pattern(NamedTuple):
    """The names of a sequence, which counts from 1."""

    folder: Path
    before: str  # the part of a name before its number
    digits: int  # the number is padded with zeros to this width
    after: str

    @classmethod
    def of(cls, path: Path) -> "Pattern | None":
        """Return the pattern in a path's name, or None if it has no placeholder such as %04d."""
        found = _NUMBER.search(path.name)
        if found is None:
            return None
        before, after = path.name[: found.start()], path.name[found.end() :]
        return cls(path.parent, before, int(found[1] or 1), after)

    def __str__(self) -> str:
        return str(self.folder / f"{self.before}%0{self.digits}d{self.after}")

    def path(self, number: int) -> Path:
        """Return the file of this number."""
        return self.folder / f"{self.before}{number:0{self.digits}}{self.after}"

    def earlier_output(self) -> list[Path]:
        """Return the existing files numbered from 1 up to the first gap: an earlier output's."""
        return list(itertools.takewhile(os.path.lexists, map(self.path, itertools.count(1))))

    def matches(self) -> list[Path]:
        """Return the existing files that fit the pattern with any number, in natural order."""
        names = re.compile(rf"{re.escape(self.before)}\d+{re.escape(self.after)}")
        return [path for path in visible_files(self.folder) if names.fullmatch(path.name)]


def visible_files(folder: Path) -> list[Path]:
    """Return what a folder holds, less what is hidden, in natural order."""
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted((path for path in entries if not path.name.startswith(".")), key=_natural_order)


def _natural_order(path: Path) -> list[str | int]:
    """Return a key for natural sorting, so that 9 comes before 10."""
    parts = re.split(r"(\d+)", path.name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def naming_schemes(paths: Iterable[Path]) -> list[str]:
    """Return the different names that these files have, with a star for each number."""
    return sorted({re.sub(r"\d+", "*", path.name) for path in paths})
