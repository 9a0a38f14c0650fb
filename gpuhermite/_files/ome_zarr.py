"""Images of OME-Zarr 0.4 and 0.5: a pyramid of arrays, and label images that are such too."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import needs_extra
from . import zarr_arrays
from .content import CHANNEL, SAMPLES, SPACE, TIME, UNKNOWN, Axis, Content, Detail, Unwritten
from .lazy_output import Computer
from .limits import Refusal
from .stores import LABELS, is_image, label_names, ome_attributes
from .units import long_name, symbol_of

with needs_extra("dask"):
    import zarr

_TYPES = {TIME: "time", CHANNEL: "channel"} | dict.fromkeys(SPACE, "space")
_VERSIONS = ("0.4", "0.5")
_ORDER = TIME + CHANNEL + SPACE


class Pyramid(NamedTuple):
    paths: list[str]
    factors: list[np.ndarray]  # by which each level is coarser than the first, on each axis


def read(path: Path) -> Content:
    ome = ome_attributes(path)
    multiscale = ome["multiscales"][0]
    version = ome.get("version") or multiscale.get("version", "0.4")
    if version not in _VERSIONS:
        raise Refusal(
            f"{path} is OME-Zarr {version}, and only {' and '.join(_VERSIONS)} are read: "
            "convert it, or give the path of one of its arrays"
        )
    datasets, group = multiscale["datasets"], zarr.open_group(path, mode="r")
    content = zarr_arrays.read(zarr.open_array(path / datasets[0]["path"], mode="r"))
    content = replace(content, axes=axes_of(multiscale, datasets[0]))
    scales = [_placement(multiscale, dataset)[0] for dataset in datasets]
    pyramid = Pyramid([each["path"] for each in datasets], [each / scales[0] for each in scales])
    own = ("ome", "multiscales", "omero", "image-label", "_creator")
    attributes = {key: value for key, value in group.attrs.items() if key not in own}
    names = [channel.get("label", "") for channel in ome.get("omero", {}).get("channels", [])]
    parts = {LABELS, *(each.partition("/")[0] for each in pyramid.paths)}
    others = sorted(
        each.name for each in path.iterdir() if each.is_dir() and each.name not in parts
    )
    label_images = {
        name: read(path / LABELS / name)
        for name in sorted(label_names(path))
        if is_image(path / LABELS / name)
    }
    others += [f"{LABELS}/{name}" for name in sorted(label_names(path) - set(label_images))]
    return content.with_details(
        {
            Detail.PYRAMID: pyramid,
            Detail.NAME: multiscale.get("name", "").strip("/") or None,
            Detail.ATTRIBUTES: {**content.details.get(Detail.ATTRIBUTES, {}), **attributes} or None,
            Detail.CHANNEL_NAMES: names if any(names) else None,
            Detail.OME_RENDERING: ome.get("omero"),
            Detail.LABEL_PROPERTIES: ome.get("image-label"),
            Detail.LABEL_IMAGES: label_images or None,
            f"other members ({', '.join(others)})": others or None,
        }
    )


def _placement(
    multiscale: dict[str, Any], dataset: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the offset of a level: its own transformations, and then the common ones."""
    scale, offset = np.ones(len(multiscale["axes"])), np.zeros(len(multiscale["axes"]))
    for owner in (dataset, multiscale):
        for step in owner.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale, offset = scale * step["scale"], offset * step["scale"]
            elif step["type"] != "identity":
                offset = offset + step["translation"]
    return scale, offset


def axes_of(multiscale: dict[str, Any], dataset: dict[str, Any]) -> tuple[Axis, ...]:
    entries, (scales, offsets) = multiscale["axes"], _placement(multiscale, dataset)
    letters = [zarr_arrays.letter_of(entry["name"]) for entry in entries]
    free = [letter for letter in SPACE if letter not in letters]
    for place in reversed(range(len(entries))):
        if letters[place] == UNKNOWN:
            kind = entries[place].get("type")
            letters[place] = free.pop() if kind == "space" else TIME if kind == "time" else CHANNEL
    axes = []
    for letter, entry, scale, offset in zip(
        letters, entries, scales.tolist(), offsets.tolist(), strict=True
    ):
        unit = symbol_of(entry.get("unit"))
        has_step = letter in SPACE or unit or scale != 1
        axes.append(Axis(letter, scale if has_step else None, unit, offset, entry["name"]))
    return tuple(axes)


def as_image(content: Content, path: Path) -> Content:
    """With the axes named, and in the order that OME-Zarr asks for."""
    if isinstance(content.details.get(Detail.PYRAMID), Pyramid):
        return content
    free = [letter for letter in SPACE if letter not in content.letters]
    letters = [
        free.pop() if free and not axis.is_carried and axis.letter not in SPACE else axis.letter
        for axis in reversed(content.axes)
    ][::-1]
    named = "".join(letters).replace(SAMPLES, CHANNEL)
    if len(set(named)) < len(named) or not {"Y", "X"} <= set(named) <= set(_ORDER):
        raise ValueError(
            f"{path} cannot hold the axes {content.letters} of shape {content.array.shape}: "
            "OME-Zarr has two or three of space, and one each of time and channels"
        )
    places = sorted(range(len(named)), key=lambda place: _ORDER.index(named[place]))
    content = content.with_letters(named).arranged(places)
    axes = tuple(
        axis._replace(
            name=axis.name or axis.letter.lower(),
            step=axis.step or (1.0 if axis.letter in SPACE else None),
            offset=axis.offset or 0.0,
        )
        for axis in content.axes
    )
    return replace(content, axes=axes)


class Levels(NamedTuple):
    """How to write an image's levels."""

    computer: Computer
    default: Callable[[Content], Pyramid]  # for an image that comes without one
    # The level that is coarser than the first by these factors, from the first and the last so far.
    coarser: Callable[[Content, Content, np.ndarray, bool], Content]


def write(path: Path, content: Content, levels: Levels, labels: bool) -> None:
    with needs_extra("microscopy"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of its own use of its own classes
        from ome_zarr import writer

    content = as_image(content, path)
    unwritten = Unwritten(content)
    group = zarr.create_group(
        path,
        zarr_format=zarr_arrays.format_of(content),
        attributes=unwritten.pop(Detail.ATTRIBUTES, {}),
    )
    pyramid = unwritten.pop(Detail.PYRAMID, None)
    pyramid = pyramid if isinstance(pyramid, Pyramid) else levels.default(content)
    datasets: list[dict[str, Any]] = []
    level = content
    for name, factors in zip(pyramid.paths, pyramid.factors, strict=True):
        if datasets:
            level = levels.coarser(content, level, factors, labels)
        if parent := name.rpartition("/")[0]:
            group.require_group(parent)
        stored = zarr_arrays.store_array(path / name, level, {}, levels.computer, unwritten)
        level = replace(level, array=stored)
        datasets.append({"path": name, "coordinateTransformations": _transformations(level)})
    writer.write_multiscales_metadata(
        group,
        datasets,
        axes=list(map(_axis_entry, content.axes)),
        name=unwritten.pop(Detail.NAME, None),
    )
    unwritten.stored(Unwritten.VOXEL_SIZE, Unwritten.TIME_STEP, Unwritten.OFFSET)
    if rendering := _rendering(level, content, unwritten):
        writer.add_metadata(group, {"omero": rendering})
    if Detail.LABEL_PROPERTIES in unwritten:
        writer.add_metadata(group, {"image-label": unwritten.pop(Detail.LABEL_PROPERTIES)})
    if label_images := unwritten.pop(Detail.LABEL_IMAGES, None):
        writer.add_metadata(
            group.create_group(LABELS), {LABELS: list(label_images)} | _version(group)
        )
        for name, image in label_images.items():
            write(path / LABELS / name, image, levels, labels=True)
    unwritten.tell(path)


def _version(group: zarr.Group) -> dict[str, Any]:
    return {"version": _VERSIONS[1]} if group.metadata.zarr_format == 3 else {}


def _axis_entry(axis: Axis) -> dict[str, str | None]:
    entry = {"name": axis.name, "type": _TYPES[axis.letter]}
    return entry | {"unit": long_name(axis.unit)} if axis.unit else entry


def _transformations(level: Content) -> list[dict[str, Any]]:
    return [
        {"type": "scale", "scale": [float(axis.step or 1) for axis in level.axes]},
        {"type": "translation", "translation": [float(axis.offset or 0) for axis in level.axes]},
    ]


def _rendering(coarsest: Content, first: Content, unwritten: Unwritten) -> dict[str, Any] | None:
    """OMERO's settings, which are also the only place for the channels' names."""
    names = unwritten.pop(Detail.CHANNEL_NAMES, None)
    if rendering := unwritten.pop(Detail.OME_RENDERING, None):
        defaults = rendering.get("rdefs", {})
        if "defaultZ" not in defaults or "Z" not in first.letters:
            return rendering
        middle = first.array.shape[first.letters.index("Z")] // 2
        return rendering | {"rdefs": defaults | {"defaultZ": middle}}
    if not names:
        return None
    values = np.asarray(coarsest.array).real
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    window = {"min": low, "max": high, "start": low, "end": high}
    return {"channels": [{"label": name, "color": "FFFFFF", "window": window} for name in names]}
