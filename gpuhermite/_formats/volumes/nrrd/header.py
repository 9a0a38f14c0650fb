"""This module parses NRRD headers, as teem.sourceforge.net/nrrd/format.html defines them.

The NRRD reader uses it for the fields that SimpleITK hides, and the writer to verify a file.

RAS has its axes toward the patient's right, anterior and superior, and LPS negates the first two.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..directions import LPS, RAS

LPS_SPACE = "left-posterior-superior"
_RAS_SPACE, _LAS_SPACE = "right-anterior-superior", "left-anterior-superior"
_SHORT_SPACES = {"ras": _RAS_SPACE, "las": _LAS_SPACE, "lps": LPS_SPACE}
# ITK takes the spaces that are not anatomical for LPS, and so do we.
_TO_RAS = {_RAS_SPACE: RAS, _LAS_SPACE: np.diag([-1.0, 1, 1])}
_FIELD = re.compile(r"([^#:][^:]*): (.*)")


class Header(NamedTuple):
    """The lines of an NRRD file that come before its samples."""

    path: Path
    lines: list[bytes]

    @classmethod
    def of(cls, path: Path) -> "Header":
        """Return a file's header, unchecked. It has no lines if the file is no NRRD."""
        lines = []
        with path.open("rb") as file:
            if file.read(4) == b"NRRD":
                file.seek(0)
                while line := file.readline().rstrip(b"\r\n"):
                    lines.append(line)
        return cls(path, lines)

    def field(self, name: str) -> str:
        """Return a field's text, or "" if absent. The file may spell its name in any case."""
        for line in self.lines:
            if name_of(line) == name.replace(" ", ""):
                return _decoded(line).partition(": ")[2].strip()
        return ""

    def strings(self, name: str) -> list[str]:
        """Return the quoted entries of a field."""
        return re.findall(r'"((?:\\.|[^"\\])*)"', self.field(name))

    @property
    def space(self) -> str:
        """The long name of the space, such as `LPS_SPACE`, less any "-time". Empty if absent."""
        name = re.sub("[ _]", "-", self.field("space").lower()).removesuffix("-time")
        return _SHORT_SPACES.get(name.removesuffix("t"), name)

    @property
    def measurement_frame(self) -> np.ndarray | None:
        """The matrix from the components of vectors to the space, if there is one."""
        columns = [
            each.split(",") for each in re.findall(r"\((.*?)\)", self.field("measurement frame"))
        ]
        if not columns:
            return None
        frame, given = np.eye(3), np.array(columns, float).T[:3, :3]
        frame[: len(given), : len(given)] = given
        if not np.isfinite(frame).all() or not np.linalg.det(frame):
            raise ValueError(f"{self.path} has a measurement frame that is singular or not finite")
        return frame


def name_of(line: bytes) -> str | None:
    """Return a line's field name, in lower case and without spaces, or None for other lines."""
    match = _FIELD.fullmatch(_decoded(line))
    return match and match[1].lower().replace(" ", "")


def space_to_ras(space: str | None) -> np.ndarray:
    """Return the matrix from a space of this long name to RAS. None or any other counts as LPS."""
    return _TO_RAS.get(space or "", LPS)


def _decoded(line: bytes) -> str:
    """Return a line as text: as UTF-8 if it is that, and otherwise as Latin-1."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")
