"""This module decodes the pixels of DICOM slices, and scales them to real-world units.

A `Slice` (`slices.py`) is one 2-D image of a file, with its position and header elements. `Stacks`
lists them by position, and then by volume.
"""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.pixels.processing import apply_modality_lut
from pydicom.pixels.utils import pixel_array

from ...._base.cpus import usable_cpus
from ...._base.memory import empty
from .slices import Slice
from .stacking import Stacks
from .values import mapped, mappings_of

_PIXEL_DATA = 0x7FE00010
_PLAIN = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian)


def read_pixels(stacks: Stacks) -> np.ndarray:
    """Return the real-world values of all slices, as float32 of shape (volumes, z, y, x)."""
    data = empty(
        (len(stacks[0]), len(stacks), *stacks[0][0].plane.shape[::-1]), np.dtype(np.float32)
    )
    by_file = defaultdict(list)
    for depth, group in enumerate(stacks):
        for number, each in enumerate(group):
            by_file[each.header.path].append((each, data[number, depth]))
    with ThreadPoolExecutor(usable_cpus()) as pool:
        list(pool.map(_read_file, by_file.values()))
    return data


def _read_file(targets: list[tuple[Slice, np.ndarray]]) -> None:
    """Decode one file, and write each of its slices' values into the array paired with it."""
    dataset = targets[0][0].header.dataset
    frames = stored_frames(targets[0][0])
    if "ModalityLUTSequence" in dataset:
        frames = apply_modality_lut(frames, dataset)
    for each, target in targets:
        top, left = each.tile or (0, 0)
        pixels = frames[each.frame, top : top + len(target), left : left + target.shape[1]]
        slope, intercept = each.scale
        if mappings := mappings_of(each):
            target[...] = mapped(pixels, mappings)
        elif slope == 1 and pixels.itemsize <= 2:
            np.add(pixels, np.float32(intercept), out=target)
        else:
            target[...] = pixels * slope + intercept


def stored_frames(first: Slice) -> np.ndarray:
    """Return the unscaled (frames, rows, columns) of the file that holds a slice."""
    try:
        return _decoded_frames(first)
    except MemoryError:
        raise
    except Exception as error:  # pydicom's decoders raise many types
        raise ValueError(
            f"{first.header.path} is truncated, or cannot be decoded: {error}"
        ) from error


def _decoded_frames(first: Slice) -> np.ndarray:
    """Return a file's (frames, rows, columns), read directly if they are uncompressed."""
    path, dataset = first.header
    shape = (
        int(first.number("NumberOfFrames", 1)),
        int(first.number("Rows")),
        int(first.number("Columns")),
    )
    element = dataset.get_item(_PIXEL_DATA, keep_deferred=True)
    bits, stored = int(first.number("BitsAllocated")), int(first.number("BitsStored"))
    # Old files do not name their transfer syntax, and pydicom's decoder needs one.
    is_implicit = dataset.original_encoding[0]
    assumed = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", assumed).value
    if not (
        syntax in _PLAIN
        and bits in (8, 16, 32)
        and isinstance(element, RawDataElement)
        and element.value is None
    ):
        frames = pixel_array(dataset).reshape(shape)
        dataset.pop(_PIXEL_DATA, None)  # or all files' pixels would stay in memory
        return frames
    # The common case, without pydicom's checks and copies, which take longer than the reading.
    is_signed = first.number("PixelRepresentation") == 1
    dtype = f"<{'i' if is_signed else 'u'}{bits // 8}"
    frames = np.fromfile(path, dtype, int(np.prod(shape)), offset=element.value_tell).reshape(shape)
    if frames.nbytes > element.length:
        raise EOFError("it has fewer pixels than its header says")
    if 0 < stored < bits:  # the bits above may hold an overlay, or lack the sign
        frames <<= bits - stored
        frames >>= bits - stored
    return frames
