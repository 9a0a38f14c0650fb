"""This module writes a volume as an NRRD with its header attached, compressed by gzip.

A `Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata
that the output has not stored, for a warning. RAS has its axes toward the patient's right, anterior
and superior, and LPS negates the first two.
"""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...content import Content, Detail, Meaning
from ...interface import Writing
from ...losses import Unwritten
from ...units import converted_length
from ..directions import LPS, in_frame
from ..gzip_files import check_length, write_parts
from ..images import NrrdLayout, storage_of
from ..intents import RGB, RGBA, VECTORS
from ..itk_images import ItkLayout, keys_for, stored_by_itk
from .header import LPS_SPACE, Header, space_to_ras
from .reading import TENSOR_ORDER

_TYPES = {"float32": "float", "float64": "double"}  # the integers have NumPy's names


def check_writable(target: Path, content: Content) -> None:
    """Raise ValueError for more than five axes, or for complex values with components."""
    shape, dtype = storage_of(content).image.shape, storage_of(content).image.get_data_dtype()
    if len(shape) > (4 if dtype.kind == "c" or dtype.names else 5) or dtype.itemsize > 16:
        raise ValueError(f"{target} cannot hold {dtype} of shape {shape}: write NIfTI")


def write(draft: Path, content: Content, writing: Writing) -> Unwritten:
    """Write a voxel's components side by side, as ITK does, and return what is left out."""
    unwritten, source = Unwritten(content), storage_of(content).nrrd or NrrdLayout()
    space, frame = _space_and_frame(content, source)
    if content.meaning == Meaning.VECTORS:
        content = in_frame(content, space_to_ras(space) @ (np.eye(3) if frame is None else frame))
    layout = ItkLayout.of(content)
    pixels, kind = _pixels_and_kind(content, layout, source)
    fields = {
        "type": _TYPES.get(pixels.dtype.name, pixels.dtype.name),
        "dimension": pixels.ndim,
        "sizes": " ".join(map(str, pixels.shape[::-1])),
        **_geometry(content, layout, space, source.unit or "mm", kind),
        "measurement frame": None if frame is None else _vectors(_padded(frame, layout.ndim).T),
        "sample units": content.details.get(Detail.VALUE_UNIT),
        "endian": "little",
        "encoding": "gzip",
    }
    to_ras = space_to_ras(space) @ (np.eye(3) if frame is None else frame)
    lines = ["NRRD0005", *(f"{name}: {text}" for name, text in fields.items() if text)]
    lines += [
        f"{_escaped(key)}:={_escaped(text)}" for key, text in keys_for(content, to_ras).items()
    ]
    header = "\n".join([*lines, "", ""]).encode(errors="surrogateescape")
    stored = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))
    write_parts(
        draft, [stored.reshape(-1).view(np.uint8).data], writing.keywords["workers"], header
    )
    unwritten = stored_by_itk(unwritten, content).mark_stored(Unwritten.DIRECTIONS)
    if content.frame is not None:
        unwritten.mark_stored(Detail.INTENT)
    if layout.ndim == 4:
        unwritten.mark_stored(Unwritten.TIME_STEP, Unwritten.OFFSET)
    return unwritten


def verify(draft: Path) -> None:
    """Raise if the file is shorter than its header says."""
    header = Header.of(draft)
    name = {nrrd: numpy for numpy, nrrd in _TYPES.items()}.get(header.field("type"))
    count = math.prod(map(int, header.field("sizes").split()))
    check_length(draft, count * np.dtype(name or header.field("type")).itemsize, is_compressed=True)


def _space_and_frame(content: Content, source: NrrdLayout) -> tuple[str, np.ndarray | None]:
    """Return the name of the space to write, and the measurement frame or None.

    The frame is the matrix from a voxel's components to that space, and None leaves it unwritten.
    `source` holds the fields of an NRRD input.

    Vectors, tensors and gradients from an NRRD keep its space and frame, since programs differ on
    whether to heed them. Other vectors go into LPS, in which ITK reads them whatever the header
    says.
    """
    has_directions = content.frame is not None or Detail.GRADIENTS in content.details
    if has_directions and source.space is not None:
        is_anatomical = not np.array_equal(space_to_ras(source.space), LPS)
        return source.space if is_anatomical else LPS_SPACE, source.measurement_frame
    if content.meaning == Meaning.TENSORS and content.frame is not None:
        return LPS_SPACE, LPS @ content.frame
    return LPS_SPACE, np.eye(3) if Detail.GRADIENTS in content.details else None


def _pixels_and_kind(
    content: Content, layout: ItkLayout, source: NrrdLayout
) -> tuple[np.ndarray, str | None]:
    """Return the samples in the file's order, and the kind of their components if they have any."""
    pixels = layout.pixels
    if pixels.dtype.kind == "c":
        return np.stack([pixels.real, pixels.imag], axis=-1), "complex"
    if not layout.is_vector:
        return pixels, None
    if content.meaning == Meaning.TENSORS:
        return pixels[..., np.argsort(TENSOR_ORDER)], "3D-symmetric-matrix"
    if content.meaning == Meaning.COLOURS or content.details.get(Detail.INTENT) in (RGB, RGBA):
        return pixels, "RGB-color" if pixels.shape[-1] == 3 else "RGBA-color"
    if source.kind:
        return pixels, source.kind
    is_vector = content.details.get(Detail.INTENT) == VECTORS or content.meaning == Meaning.VECTORS
    return pixels, "vector" if is_vector else "list"


def _geometry(
    content: Content, layout: ItkLayout, space: str, unit: str, kind: str | None
) -> dict[str, object]:
    """Return the fields that place the samples.

    `space` is NRRD's name for the world's axes, and `unit` is their unit of length. `kind` is
    NRRD's kind for the axis of components, or None without one. A field of None is not to be
    written.
    """
    ndim, time = layout.ndim, layout.time
    to_space = space_to_ras(space) * (converted_length(1, "mm", unit) or 1)
    steps, origin = np.eye(4), [*(to_space @ content.grid.affine[:3, 3]), time.offset or 0]
    steps[:3, :3], steps[3, 3] = to_space @ content.grid.affine[:3, :3], time.step or 1
    if ndim == 2:  # which has no anatomical name, and so is LPS
        flip = np.diag(LPS @ space_to_ras(space))
        steps[:3], origin = flip[:, None] * steps[:3], list(flip * origin[:3])
    units = [unit.replace("µ", "u")] * 3 + [(time.unit or "").replace("µ", "u")]
    components = [kind] if kind else []
    space_name = f"{space}-time" if ndim == 4 else space
    return {
        "space": None if ndim == 2 else space_name,
        "space dimension": 2 if ndim == 2 else None,
        "space directions": "none " * len(components) + _vectors(steps[:ndim, :ndim].T),
        "space origin": _vectors([origin[:ndim]]),
        "space units": " ".join(f'"{each}"' for each in units[:ndim]),
        "kinds": " ".join([*components, *["domain"] * ndim]),
    }


def _padded(frame: np.ndarray, ndim: int) -> np.ndarray:
    """Return a 3 x 3 frame cut, or extended by the identity, to `ndim` x `ndim`."""
    whole = np.eye(4)
    whole[:3, :3] = frame
    return whole[:ndim, :ndim]


def _vectors(rows: Iterable[Iterable[float]]) -> str:
    """Return rows of numbers in NRRD's notation, such as "(1.0,0.0) (0.0,1.0)"."""
    return " ".join(f"({','.join(repr(float(entry) + 0) for entry in row)})" for row in rows)


def _escaped(text: str) -> str:
    """Return text with its backslashes and line breaks escaped, for a key or its value."""
    return text.replace("\\", "\\\\").replace("\n", "\\n")
