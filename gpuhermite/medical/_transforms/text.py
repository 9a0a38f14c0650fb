"""This module parses numbers from text, as editors, spreadsheets and programs save it.

It serves matrices, gradient tables and lists of points, in any common encoding and with any common
separator, comment or decimal mark.
"""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

# The byte order marks. UTF-32's come first, since one of them starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's #DIV/0! is a cell, and no comment.
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|//).*")
_ACCOUNTING_NEGATIVE = re.compile(r"(?<![\w(])\((\d*\.?\d+)\)")
_WRAPPING = re.compile(
    r"^\s*\w+\s*=|[\w.]*(array|matrix|tensor)\(|dtype=[\w.]+|[\[\](){}\"'\x1a\ufeff]"
)
_MARK_OF_LPS = re.compile(r"\bLPS\b|CoordinateSystem\s*=\s*1|^\W*x\W+y\W+z\W+t\b", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f.]+p[-+]?\d+", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


def decode(content: bytes) -> str | None:
    """Return a file's text with plain line ends, or None if the file is binary."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content:  # UTF-16 without its mark?
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
        # ASCII text in UTF-16 has a zero in every other byte, which is half of them.
        if max(content[::2].count(0), content[1::2].count(0)) < 0.45 * len(content):
            return None
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # the numbers are the same in every code page
    return None if "\0" in text else "\n".join(text.splitlines())


def _fields(line: str, fewest: int) -> list[str]:
    """Return the cells of a line, without comments, brackets and quotes.

    Commas are taken for decimal marks if that makes the line `fewest` or more numbers.
    """
    if '","' in line:  # quoted cells may hold decimal commas
        line = line.replace('","', ";")
    line = unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-")
    line = _WRAPPING.sub(" ", _ACCOUNTING_NEGATIVE.sub(r"-\1", _COMMENT.sub("", line)))
    pieces = re.split(r"[;|\s]+", line.strip().strip(";|").strip())
    if len(pieces) >= fewest and all(_DECIMAL_COMMA.fullmatch(piece) for piece in pieces):
        return [piece.replace(",", ".") for piece in pieces]
    return [piece for piece in re.split(r"[,;|\s]+", line) if piece]


def _number(field: str) -> float | None:
    """Return a cell's number, or None if it is not one."""
    try:
        # Some builds of FSL print hexadecimal floats.
        return float.fromhex(field) if _HEXADECIMAL.fullmatch(field) else float(field)
    except (ValueError, OverflowError):
        return None


def parse_rows(text: str, name: str, fewest: int = 4) -> list[list[float]]:
    """Return the numbers on each line, and skip lines of words.

    Raise ValueError for a line of `fewest` or more cells that is mostly, but not all, numbers.
    `name` is the file's name for that message.
    """
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        fields = _fields(line, fewest)
        values = [value for value in map(_number, fields) if value is not None]
        if len(values) == len(fields):
            rows += [values] if values else []
        elif len(fields) >= fewest and 2 * len(values) >= len(fields):
            word = next(field for field in fields if _number(field) is None)
            raise ValueError(f"{name}, line {number}: {word!r} is not a number")
    return rows


def read_points(path: Path) -> np.ndarray:
    """Return the (N, 3) points of a file with three numbers a line, after any header x, y, z.

    The header may give the columns in any order. Points are in RAS (x to the right, y anterior, z
    superior), so a file that is marked as LPS, with x and y reversed, raises ValueError.
    """
    lines = (decode(path.read_bytes()) or "").splitlines()
    rows, names = list[list[float]](), ["x", "y", "z"]
    for number, line in enumerate(lines, start=1):
        if _MARK_OF_LPS.search(line):
            raise ValueError(
                f"{path}, line {number}: {line.strip()[:60]!r} marks points in LPS, as ANTs and "
                "3D Slicer save them. Give them in RAS, with x and y negated, as x,y,z alone"
            )
        if not (fields := _fields(line, 3)):
            continue
        values = [value for value in map(_number, fields) if value is not None]
        if not rows and sorted(map(str.lower, fields)) == sorted(names):
            names = list(map(str.lower, fields))
        elif len(values) == len(fields) == 3:
            rows.append(values)
        elif rows or not line.strip().lower().startswith("sep="):  # Excel's note of its separator
            raise ValueError(
                f"{path}, line {number}: expected three numbers or the header x,y,z, and found "
                f"{line.strip()[:60]!r}"
            )
    if not rows:
        raise ValueError(f"{path} holds no points")
    return np.array(rows)[:, np.argsort(names)]


def as_matrices(rows: list[list[float]], name: str) -> np.ndarray:
    """Return matrices of shape (count, 3 or 4, 4) from a file's rows of numbers.

    The file has four numbers a line, a whole matrix on each line, or one column of 16. Any other
    layout raises ValueError, which calls the file `name`.
    """
    # pandas numbers the columns and the rows.
    if len(rows) == 5 and rows[0] == [0, 1, 2, 3]:
        rows = rows[1:]
    if [row[0] for row in rows if len(row) == 5] == [0, 1, 2, 3]:
        rows = [row[1:] for row in rows]
    widths, count = {len(row) for row in rows}, len(rows)
    if widths in ({12}, {16}):
        return np.reshape(rows, (count, -1, 4))
    if widths == {4} and count == 3:
        return np.array([rows])
    if (widths == {4} and count % 4 == 0) or (widths == {1} and count == 16):
        return np.reshape(rows, (-1, 4, 4))
    lengths = ", ".join(str(len(row)) for row in rows[:8])
    found = f"{count} rows of {lengths} numbers" if rows else "no numbers"
    raise ValueError(f"{name} must hold an ITK transform or 4 x 4 matrices, but has {found}")
