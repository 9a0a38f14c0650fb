"""This module reads a folder of TIFF files, each of one slice, as a stack along Z.

A `Content` is an opened image: its samples, axes and metadata. `Reading` holds the reader's
options, and `Refusal` is the error for an input that is not accepted.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..._base.arrays import dtype_of
from ..._base.errors import warn
from ..._output.sequences import naming_schemes, visible_files
from ..content import Axis, Content, Detail
from ..interface import Reading
from ..limits import Refusal, check_fits_in_memory
from . import reading as single_files

_TEXTS = (Detail.TEXT, Detail.ATTRIBUTES, Detail.TAGS)


def read(path: Path, reading: Reading) -> Content:
    """Return the slices in the order of their numbers, with the metadata of the first.

    If the first file is an OME-TIFF that names its other files, the result is that file's image.
    """
    files = [each for each in visible_files(path) if each.suffix.lower() in (".tif", ".tiff")]
    _check_names(path, files)
    first = single_files.read(files[0], reading)
    if first.files:  # an OME-TIFF, which names its other files itself
        return first
    check_fits_in_memory(path, (len(files), *first.array.shape), dtype_of(first.array))
    array = np.empty((len(files), *first.array.shape), dtype_of(first.array))
    differ = False
    for target, file in zip(array, files, strict=True):
        content = first if file == files[0] else single_files.read(file, reading)
        _check_slice(file, content, first)
        target[...] = np.asarray(content.array)
        differ |= any(content.details.get(name) != first.details.get(name) for name in _TEXTS)
    stack = replace(first, array=array, axes=(Axis("Z"), *first.axes), files=tuple(files))
    return stack.with_details({"descriptions of the later slices": differ or None})


def _check_names(folder: Path, files: list[Path]) -> None:
    """Raise `Refusal` unless the names count through one stack, and warn of gaps in them."""
    schemes = naming_schemes(files)
    if len(schemes) > 1:
        raise Refusal(
            f"{folder} holds several kinds of name, such as {schemes[0]} and {schemes[1]}: put the "
            "slices of one stack in a folder of their own"
        )
    numbers = zip(*(map(int, re.findall(r"\d+", file.name)) for file in files), strict=True)
    varying = [each for each in numbers if len(set(each)) > 1]
    # Several numbers may vary, as long as the first alone tells the files apart.
    if len(varying) > 1 and len(set(varying[0])) < len(files):
        raise Refusal(
            f"the names in {folder} count several things, such as channels and slices: put the "
            "slices of one stack in a folder of their own"
        )
    counted = varying[0] if varying else ()
    if len({later - earlier for earlier, later in pairwise(counted)}) > 1:
        warn(f"the numbers of the slices in {folder} have gaps, and are taken as evenly spaced")


def _check_slice(file: Path, content: Content, first: Content) -> None:
    """Raise `Refusal` unless a file is one slice, of the first's type, shape and colours."""
    if content.unread or len(content.grid_axes) != 2:
        raise Refusal(f"{file} holds more than one slice: give that file, and not its folder")
    kinds = [
        f"{each.array.dtype} of shape {each.array.shape} in {each.colours.model.name}"
        for each in (content, first)
    ]
    if kinds[0] != kinds[1]:
        raise Refusal(f"{file} holds {kinds[0]}, and the first slice {kinds[1]}")
