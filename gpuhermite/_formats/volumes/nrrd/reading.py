"""This module reads an NRRD into a `Content`, with its units and its components' meaning.

NRRD gives each axis a "kind", which says whether it is one of space, time, or components.

A `Content` is an opened image: its samples, axes and metadata. RAS has its axes toward the
patient's right, anterior and superior, and LPS negates the first two.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._base.errors import warn
from ...content import TIME, Axis, Content
from ...interface import Reading
from ...units import converted_length, symbol_of
from ..directions import TENSOR_ENTRIES
from ..images import NrrdLayout, storage_of
from ..itk import read_image
from ..itk_images import Components, ItkObject, ItkVolume, sitk, volume_of_itk
from .header import Header, name_of, space_to_ras

_GRID_KINDS = ("domain", "space", "time", "???", "none")
_VECTOR_KINDS = (
    *("vector", "2-vector", "3-vector"),
    *("covariant-vector", "3-gradient", "normal", "3-normal"),
)
_TENSOR_KINDS = ("3d-symmetric-matrix", "3d-masked-symmetric-matrix", "3d-matrix")
_CHANNEL_KINDS = (
    *("list", "scalar", "stub", "complex", "4-vector"),
    *("rgb-color", "rgba-color", "3-color", "4-color", "xyz-color"),
)
_COLOUR_KINDS = {"rgb-color": 3, "rgba-color": 4}
KNOWN_KINDS = (*_GRID_KINDS, *_VECTOR_KINDS, *_TENSOR_KINDS, *_CHANNEL_KINDS)
# Where NIfTI's six entries are among those of an NRRD, which has the upper triangle row by row.
TENSOR_ORDER = (0, 1, 3, 2, 4, 5)


def read(path: Path, reading: Reading) -> Content:
    """Return the file's content, with all of its samples in memory."""
    header = Header.of(path)
    kinds = header.field("kinds").split()
    for each in kinds:
        if each.lower() not in KNOWN_KINDS:
            raise ValueError(
                f"{path} has an axis of the NRRD kind {each}, which is not resampled: if its "
                "values can be treated as plain numbers, change that kind to list"
            )
    if header.field("encoding").lower() in ("bz2", "bzip2"):
        raise ValueError(
            f"{path} is compressed by bzip2, which is not read: save it with gzip, as "
            "`unu save -f nrrd -e gzip` does"
        )
    kind = next((each for each in kinds if each.lower() not in _GRID_KINDS), None)
    series_axis = _series_axis(header, kinds)
    volume = volume_of_itk(_image_of(header, kinds, series_axis), str(path))
    if series_axis is not None:
        volume = volume.as_series()
    unit = _unit_of_space(header, series_axis)
    scale = np.diag([converted_length(1, unit, "mm") or 1] * 3 + [1])
    volume = volume._replace(
        affine=scale @ volume.affine,
        time=_time_axis(header, volume.time, series_axis),
        value_unit=header.field("sample units").strip('"') or None,
    )
    measured = header.measurement_frame
    frame = space_to_ras(header.space) @ (np.eye(3) if measured is None else measured)
    content = _with_components(volume, (kind or "").lower(), path).content(str(path), frame)
    layout = NrrdLayout(header.space, unit, measured, kind)
    return replace(content, storage=storage_of(content)._replace(nrrd=layout))


def measurement_frame_of(image: ItkObject) -> np.ndarray:
    """Return the matrix from components to LPS, for an NRRD that SimpleITK has read.

    SimpleITK reveals that matrix only by writing the image to a file again.
    """
    if not image.HasMetaDataKey("NRRD_measurement frame"):
        return np.eye(3)
    with tempfile.TemporaryDirectory() as folder:
        sitk().WriteImage(image, path := Path(folder, "image.nrrd"))
        frame = Header.of(path).measurement_frame
    return np.eye(3) if frame is None else frame


def _series_axis(header: Header, kinds: list[str]) -> int | None:
    """Return the index of a time axis that has no space direction, or None if there is none."""
    directions = header.field("space directions").replace(", ", ",").split()
    for axis, (kind, direction) in enumerate(zip(kinds, directions, strict=False)):
        if kind.lower() == "time" and direction.lower() == "none":
            return axis
    return None


def _image_of(header: Header, kinds: list[str], series_axis: int | None) -> ItkObject:
    """Return the file as SimpleITK's image.

    SimpleITK refuses some kinds of axis. It then gets a temporary header that calls them lists.
    """
    plain = [
        "list" if kind.lower() in _TENSOR_KINDS or axis == series_axis else kind
        for axis, kind in enumerate(kinds)
    ]
    if plain == kinds:
        return read_image(header.path)
    if header.field("data file").split()[:1] == ["LIST"]:
        raise ValueError(f"{header.path} lists its data files: join them with `unu save -f nrrd`")
    source = header.path.absolute()
    data, skipped = source.parent / header.field("data file"), int(header.field("line skip") or 0)
    if not header.field("data file"):
        data, skipped = source, skipped + len(header.lines) + 1
    lines = [
        line for line in header.lines if name_of(line) not in ("kinds", "datafile", "lineskip")
    ]
    lines += [f"kinds: {' '.join(plain)}".encode(), f"line skip: {skipped}".encode()]
    with tempfile.TemporaryDirectory() as folder:
        stand_in = Path(folder, "header.nhdr")
        stand_in.write_bytes(b"\n".join([*lines, b"data file: " + bytes(data), b""]))
        return read_image(stand_in, header.path)


def _unit_of_space(header: Header, series_axis: int | None) -> str | None:
    """Return the symbol of the spatial axes' unit, or None if it is absent or unknown."""
    given = header.strings("space units") or header.strings("units")
    if not header.strings("space units") and series_axis is not None:
        given = given[:series_axis] + given[series_axis + 1 :]
    symbols = {symbol_of(word) for word in given[:3]} - {None}
    if len(symbols) > 1:
        raise ValueError(f"{header.path} has several units of space, {given}: give it one")
    unit = next(iter(symbols), None)
    if unit is not None and converted_length(1, unit, "mm") is None:
        warn(f"{header.path} has the unit {unit!r}, which is not known and is taken for mm")
        return None
    return unit


def _time_axis(header: Header, time: Axis, series_axis: int | None) -> Axis:
    """Return the fourth axis with its unit, given `time` as ITK has read it.

    If the file has a `series_axis`, the step, unit and start all come from the header. Otherwise
    only the unit does, and `time` keeps its own if the header has none.
    """
    if series_axis is None:
        units = header.strings("space units") or header.strings("units")
        return time._replace(unit=symbol_of(units[3]) or time.unit) if units[3:] else time

    def number(name: str) -> float | None:
        """Return the series axis's entry of a header field, or None if absent or not finite."""
        entries = header.field(name).split()[series_axis:]
        return float(entries[0]) if entries and np.isfinite(float(entries[0])) else None

    units = header.strings("units")[series_axis:]
    return Axis(
        TIME, number("spacings"), symbol_of(units[0]) if units else None, number("axis mins")
    )


def _with_components(volume: ItkVolume, kind: str, path: Path) -> ItkVolume:
    """Return the volume with its components' meaning set, and tensors in NIfTI's order.

    `kind` is the NRRD kind of the components' axis in lower case, or empty if there is none.
    """
    if kind not in _TENSOR_KINDS:
        if kind not in _CHANNEL_KINDS or volume.components == Components.NONE:
            return volume
        is_colour = _COLOUR_KINDS.get(kind) == volume.data.shape[-1]
        return volume._replace(components=Components.COLOURS if is_colour else Components.CHANNELS)
    entries = volume.data
    if kind == "3d-matrix":
        matrices = entries.reshape(*entries.shape[:-1], 3, 3)
        asymmetry = np.nan_to_num(np.abs(matrices - matrices.swapaxes(-1, -2))).max()
        if asymmetry > 1e-4 * np.nan_to_num(np.abs(entries)).max():
            raise ValueError(
                f"{path} holds matrices that are not symmetric: if their entries can be treated "
                "as plain numbers, change the kind 3D-matrix to list"
            )
        tensors = entries[..., [3 * row + column for row, column in TENSOR_ENTRIES]]
    else:
        tensors = entries[..., -6:][..., TENSOR_ORDER]
    if kind == "3d-masked-symmetric-matrix" and (entries[..., 0] != 1).any():
        warn(f"the confidences of {path} are left out, and tensors with less than 0.5 become 0")
        tensors[entries[..., 0] < 0.5] = 0
    return volume._replace(data=tensors, components=Components.TENSORS)
