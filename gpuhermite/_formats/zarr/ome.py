"""This module reads and writes images of OME-Zarr 0.4 and 0.5.

An image is a pyramid of arrays, and may hold label images, which are pyramids too. Only the finest
level is read, and the writer computes the coarser ones again.

A `Content` is an opened image: its samples, axes and metadata. Axes go by letters: Z, Y and X for
space, T for time, C for channels, S for the samples of a pixel, and Q for unknown. An `Unwritten`
holds the metadata that the output has not stored, for a warning.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from ..._base.errors import needs_extra, warn
from ..._base.records import JsonObject
from ..._output import check_image_replacement
from ..._output.stores import LABELS, is_image, label_names, ome_attributes
from ..content import CHANNEL, SAMPLES, SPACE, TIME, Axis, Content, Detail, Meaning
from ..interface import Reading, Writing
from ..limits import Refusal, reporting_damage
from ..losses import Unwritten
from ..units import long_name
from . import arrays
from .axes import axes_of, placement_of
from .computing import no_writes_afterwards
from .pyramid import Pyramid, coarser_level, new_pyramid
from .source_store import source_store

with needs_extra("dask"):
    import zarr

_TYPES = {TIME: "time", CHANNEL: "channel"} | dict.fromkeys(SPACE, "space")
_VERSIONS = ("0.4", "0.5")
_ORDER = TIME + CHANNEL + SPACE


def read(path: Path, reading: Reading) -> Content:
    """Return an image's finest level as a lazy content, with its label images as a detail."""
    with reporting_damage(path):
        return _read_image(path.resolve())


def _read_image(path: Path) -> Content:
    """Return an image or a label image as a lazy content, and name the members left unread."""
    ome = ome_attributes(path)
    multiscale = ome["multiscales"][0]
    version = ome.get("version") or multiscale.get("version", "0.4")
    if version not in _VERSIONS:
        raise Refusal(
            f"{path} is OME-Zarr {version}, and only {' and '.join(_VERSIONS)} are read: "
            "convert it, or give the path of one of its arrays"
        )
    datasets, group = multiscale["datasets"], zarr.open_group(path, mode="r")
    finest = source_store(path / datasets[0]["path"])
    content = arrays.content_of(zarr.open_array(finest, mode="r"))
    content = replace(content, axes=axes_of(multiscale, datasets[0]))
    scales = [placement_of(multiscale, dataset)[0] for dataset in datasets]
    pyramid = Pyramid([each["path"] for each in datasets], [each / scales[0] for each in scales])
    own = ("ome", "multiscales", "omero", "image-label", "_creator")
    attributes = {key: value for key, value in group.attrs.items() if key not in own}
    names = [channel.get("label", "") for channel in ome.get("omero", {}).get("channels", [])]
    parts = {LABELS, *(each.partition("/")[0] for each in pyramid.paths)}
    others = sorted(
        each.name for each in path.iterdir() if each.is_dir() and each.name not in parts
    )
    label_images = {
        name: _read_image(path / LABELS / name)
        for name in sorted(label_names(path))
        if is_image(path / LABELS / name)
    }
    others += [f"{LABELS}/{name}" for name in sorted(label_names(path) - set(label_images))]
    unread = [f"other members ({', '.join(others)})"] if others else []
    if len(ome["multiscales"]) > 1:
        warn(f"only the first of the {len(ome['multiscales'])} pyramids in {path} is read")
        unread.append("other pyramids")
    marked_as = Meaning.LABELS if "image-label" in ome else None
    return replace(content, marked_as=marked_as, unread=tuple(unread)).with_details(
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


def _as_image(content: Content, path: Path) -> Content:
    """Return the content with its axes named, and in the order that OME-Zarr asks for.

    Interpolated axes without a letter of space take the unused ones, the last axis first.
    Raise ValueError, which names `path`, if the axes do not fit.
    """
    if isinstance(content.details.get(Detail.PYRAMID), Pyramid):
        return content
    free = [letter for letter in SPACE if letter not in content.letters]
    letters = [
        free.pop()
        if free and not axis.is_channel_axis and axis.letter not in SPACE
        else axis.letter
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


def _ome_writer() -> ModuleType:
    """Return the module `ome_zarr.writer`, which is imported on first use."""
    with needs_extra("microscopy"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of its own use of its own classes
        from ome_zarr import writer
    return writer


def check_writable(target: Path, content: Content) -> None:
    """Raise for axes that OME-Zarr lacks, or if the target's label images would be lost."""
    check_image_replacement(target, set(content.details.get(Detail.LABEL_IMAGES, ())))
    _ome_writer()
    _as_image(content, target)


def write(path: Path, content: Content, writing: Writing) -> Unwritten:
    """Write an image, its pyramid and its label images, and return the metadata left out."""
    with no_writes_afterwards():
        return _write_image(path, content, writing)


def verify(path: Path) -> None:
    """Raise unless all levels of the image and of its label images are complete."""
    for dataset in ome_attributes(path)["multiscales"][0]["datasets"]:
        arrays.verify(path / dataset["path"])
    for name in label_names(path):
        verify(path / LABELS / name)


def _write_image(path: Path, content: Content, writing: Writing) -> Unwritten:
    """Write an image or a label image as a group, and return the metadata left out."""
    writer, content = _ome_writer(), _as_image(content, path)
    unwritten = Unwritten(content)
    group = zarr.create_group(
        path,
        zarr_format=arrays.format_of(content),
        attributes=unwritten.pop(Detail.ATTRIBUTES, {}),
    )
    pyramid = unwritten.pop(Detail.PYRAMID, None)
    pyramid = pyramid if isinstance(pyramid, Pyramid) else new_pyramid(content)
    datasets: list[JsonObject] = []
    level = content
    for name, factors in zip(pyramid.paths, pyramid.factors, strict=True):
        if datasets:
            level = coarser_level(content, level, factors, writing.keywords)
        if parent := name.rpartition("/")[0]:
            group.require_group(parent)
        stored = arrays.store_array(path / name, level, {}, writing, unwritten)
        level = replace(level, array=stored)
        datasets.append({"path": name, "coordinateTransformations": _transformations(level)})
    writer.write_multiscales_metadata(
        group,
        datasets,
        axes=list(map(_axis_entry, content.axes)),
        name=unwritten.pop(Detail.NAME, None),
    )
    unwritten.mark_stored(Unwritten.VOXEL_SIZE, Unwritten.TIME_STEP, Unwritten.OFFSET)
    if rendering := _rendering(level, content, unwritten):
        writer.add_metadata(group, {"omero": rendering})
    if Detail.LABEL_PROPERTIES in unwritten:
        writer.add_metadata(group, {"image-label": unwritten.pop(Detail.LABEL_PROPERTIES)})
    if label_images := unwritten.pop(Detail.LABEL_IMAGES, None):
        writer.add_metadata(
            group.create_group(LABELS), {LABELS: list(label_images)} | _version(group)
        )
        as_labels = writing._replace(keywords=writing.keywords | {"labels": True})
        for name, image in label_images.items():
            lost = _write_image(path / LABELS / name, image, as_labels)
            unwritten.update({f"{each} of the label image {name}": True for each in lost})
    return unwritten


def _version(group: zarr.Group) -> JsonObject:
    """Return the version attribute for a labels group. Only OME-Zarr 0.5 has one."""
    return {"version": _VERSIONS[1]} if group.metadata.zarr_format == 3 else {}


def _axis_entry(axis: Axis) -> dict[str, str | None]:
    """Return an axis as an entry of OME-Zarr's list of axes."""
    entry = {"name": axis.name, "type": _TYPES[axis.letter]}
    return entry | {"unit": long_name(axis.unit)} if axis.unit else entry


def _transformations(level: Content) -> list[JsonObject]:
    """Return a level's scale and translation, as OME-Zarr's coordinate transformations."""
    return [
        {"type": "scale", "scale": [float(axis.step or 1) for axis in level.axes]},
        {"type": "translation", "translation": [float(axis.offset or 0) for axis in level.axes]},
    ]


def _rendering(coarsest: Content, first: Content, unwritten: Unwritten) -> JsonObject | None:
    """Return OMERO's display settings, which also hold the channels' names, or None.

    `first` and `coarsest` are the pyramid's finest and last levels. The input's settings and names
    are taken out of `unwritten`, and the result is None if it has neither.
    """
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
