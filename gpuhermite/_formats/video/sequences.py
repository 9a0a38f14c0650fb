"""This module resolves a folder or a name pattern to numbered pictures, as input or output."""

import re
from itertools import pairwise
from pathlib import Path

from ..._base.errors import warn
from ..._output.sequences import Pattern, naming_schemes, visible_files

ENCODERS = {
    ".png": "png",
    ".jpg": "mjpeg",
    ".jpeg": "mjpeg",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".bmp": "bmp",
}
_NAMES_IN_A_FOLDER = "%06d.png"


def pictures_of(path: Path) -> list[Path]:
    """Return in their order the pictures of a folder, or of a pattern with %04d or a star."""
    if path.is_dir():
        return _checked_for_gaps(_only_sequence_in(path))
    if pattern := Pattern.of(path):
        found = pattern.matches()
    else:
        names = ".*".join(map(re.escape, path.name.split("*")))
        found = [each for each in visible_files(path.parent) if re.fullmatch(names, each.name)]
    if not found:
        raise FileNotFoundError(f"{path} does not exist")
    return _checked_for_gaps(found)


def _checked_for_gaps(paths: list[Path]) -> list[Path]:
    """Return the paths unchanged, with a warning if their numbers are unevenly spaced."""
    numbers = [int(found[-1]) for path in paths if (found := re.findall(r"\d+", path.stem))]
    if len({later - earlier for earlier, later in pairwise(numbers)}) > 1:
        warn(f"the numbers of the pictures in {paths[0].parent} have gaps, which are closed")
    return paths


def _only_sequence_in(folder: Path) -> list[Path]:
    """Return a folder's pictures in order. Raise ValueError unless they are one sequence."""
    found = [each for each in visible_files(folder) if each.suffix.lower() in ENCODERS]
    schemes = naming_schemes(found)
    if not schemes:
        raise ValueError(f"{folder} holds no pictures")
    if len(schemes) > 1:
        raise ValueError(
            f"{folder} holds several sequences: give one pattern, such as {folder / schemes[0]}"
        )
    return found


def pattern_of(target: Path) -> Pattern | None:
    """Return the `Pattern` of names for an output of numbered pictures, or None for one file.

    A folder, or a name without a suffix, stands for numbered PNG files in that folder.
    """
    pattern, is_picture = Pattern.of(target), target.suffix.lower() in ENCODERS
    if target.is_dir():
        return Pattern.of(target / _NAMES_IN_A_FOLDER)
    if is_picture and pattern is None:
        example = target.with_stem(f"{target.stem}%04d")
        raise ValueError(f"{target} is one picture: give a folder, or a pattern such as {example}")
    if is_picture:
        return pattern
    if pattern is not None and pattern.after == target.suffix:
        raise ValueError(f"{target} has none of the suffixes {' '.join(ENCODERS)}")
    return None if target.suffix else Pattern.of(target / _NAMES_IN_A_FOLDER)
