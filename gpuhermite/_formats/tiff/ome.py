"""This module translates the XML of OME-TIFF to and from a `Content`.

The TIFF reader calls `described`, and the writer `settings_for`. In the XML, each Image has one
Pixels element, whose attributes give the voxel size. Its children describe each Channel and each
Plane, which is one 2-D page. Writing helpers remove from `unwritten` the metadata that they store.

A `Content` is an opened image: its samples, axes and metadata. Axes go by letters: Z, Y and X for
space, T for time, C for channels, S for the samples of a pixel, and Q for unknown.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from ..._base.records import Arguments
from ..content import CHANNEL, SPACE, TIME, Axis, Content, Detail
from ..losses import Unwritten
from ..units import is_known, symbol_of


class _StepAttribute(NamedTuple):
    """The attribute of Pixels that holds an axis's step, and its unit if none is stated."""

    name: str
    default_unit: str


_STEPS = {
    **{letter: _StepAttribute(f"PhysicalSize{letter}", "µm") for letter in SPACE},
    TIME: _StepAttribute("TimeIncrement", "s"),
}
# The elements whose information a content holds. Any other is named in a warning.
_KEPT_ELEMENTS = {
    "OME",
    "Image",
    "Pixels",
    "Channel",
    "TiffData",
    "UUID",
    "Description",
    "AcquisitionDate",
    "Plane",
}
# The attributes of a Channel that are no settings: the writer makes them anew.
_CHANNEL_LAYOUT = ("ID", "Name", "SamplesPerPixel")


_Attributes: TypeAlias = dict[str, str]


def _tag(element: ElementTree.Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def _children(element: ElementTree.Element, tag: str) -> list[ElementTree.Element]:
    """Return the direct children that have this name, in any namespace."""
    return [child for child in element if _tag(child) == tag]


def _text_of(element: ElementTree.Element, tag: str) -> str | None:
    """Return the text of the first child of this name, or None if there is none."""
    return next((child.text for child in _children(element, tag)), None)


def described(content: Content, xml: str, number: int) -> Content:
    """Return the content with the calibration, names and channels of the XML's image `number`."""
    root = ElementTree.fromstring(xml)
    image = _children(root, "Image")[number]
    (pixels,) = _children(image, "Pixels")
    channels = [each.attrib for each in _children(pixels, "Channel")]
    planes = [each.attrib for each in _children(pixels, "Plane")]
    first_plane = planes[0] if planes else {}
    axes = tuple(_calibrated(axis, pixels.attrib, first_plane) for axis in content.axes)

    name, description = image.get("Name"), _text_of(image, "Description")
    names = [channel.get("Name", "") for channel in channels]
    settings = [{k: v for k, v in each.items() if k not in _CHANNEL_LAYOUT} for each in channels]
    others = _unsupported_names(root, pixels.attrib, planes)
    return replace(content, axes=axes).with_details(
        {
            Detail.NAME: None if name == f"Image{number}" else name,  # tifffile's default
            Detail.TEXT: {"Comment": description} if description else None,
            Detail.DATE: _text_of(image, "AcquisitionDate"),
            Detail.CHANNEL_NAMES: names if any(names) else None,
            Detail.OME_CHANNELS: settings if any(settings) else None,
            f"OME metadata ({', '.join(sorted(others))})": others or None,
        }
    )


def _calibrated(axis: Axis, pixels: _Attributes, first_plane: _Attributes) -> Axis:
    """Return the axis with its step, and with the first plane's position if that is in its unit.

    `pixels` and `first_plane` are the attributes of those XML elements. An axis for which they give
    no positive step is returned unchanged.
    """
    if axis.letter not in _STEPS:
        return axis
    attribute, default_unit = _STEPS[axis.letter]
    step = float(pixels.get(attribute, 0))
    if not step > 0:
        return axis
    unit, offset = symbol_of(pixels.get(f"{attribute}Unit", default_unit)), None
    position = f"Position{axis.letter}"
    if position in first_plane and symbol_of(first_plane.get(f"{position}Unit")) == unit:
        offset = float(first_plane[position])
    return Axis(axis.letter, step, unit, offset)


def _unsupported_names(
    root: ElementTree.Element, pixels: _Attributes, planes: list[_Attributes]
) -> set[str]:
    """Return the names of the elements and plane attributes for which a content has no place."""
    filled = (each for each in root.iter() if len(each) or each.attrib or each.text)
    names = {_tag(each) for each in filled} - _KEPT_ELEMENTS
    # TheZ, TheC and TheT only number a plane.
    names |= {key for plane in planes for key in plane if not key.startswith(("The", "Position"))}
    if not planes:
        return names
    # A position is kept only if it becomes the offset of its axis.
    for letter in SPACE:
        is_placed = float(planes[0].get(f"Position{letter}", 0)) != 0
        if is_placed and not _calibrated(Axis(letter), pixels, planes[0]).offset:
            names.add(f"Position{letter} of each plane")
    return names


def settings_for(content: Content, unwritten: Unwritten) -> Arguments:
    """Return the arguments with which `tifffile.imwrite` writes the content's OME metadata."""
    metadata: Arguments = {"axes": content.letters, **_step_attributes(content, unwritten)}
    if Unwritten.OFFSET in unwritten and all(is_known(a.unit) for a in content.axes if a.offset):
        metadata["Plane"] = _plane_attributes(content)
        unwritten.mark_stored(Unwritten.OFFSET)
    for detail, key in ((Detail.NAME, "Name"), (Detail.DATE, "AcquisitionDate")):
        if detail in unwritten:
            metadata[key] = unwritten.pop(detail)
    if list(unwritten.get(Detail.TEXT, ())) == ["Comment"]:
        metadata["Description"] = unwritten.pop(Detail.TEXT)["Comment"]
    metadata["Channel"] = _channel_attributes(content, unwritten)
    return {"ome": True, "metadata": metadata}


def _step_attributes(content: Content, unwritten: Unwritten) -> Arguments:
    """Return the Pixels attributes for the voxel size and the time step.

    A length in an unknown unit is written as pixels, and such a time step is left out.
    """
    attributes: Arguments = {}
    stepped = [axis for axis in content.axes if axis.step and axis.letter in _STEPS]
    for axis in stepped:
        if axis.letter == TIME and not is_known(axis.unit):
            continue
        name = _STEPS[axis.letter].name
        attributes[name] = axis.step
        attributes[f"{name}Unit"] = axis.unit if is_known(axis.unit) else "pixel"
    if "TimeIncrement" in attributes:
        unwritten.mark_stored(Unwritten.TIME_STEP)
    if all(is_known(axis.unit) or not axis.unit for axis in stepped):
        unwritten.mark_stored(Unwritten.VOXEL_SIZE)
    return attributes


def _channel_attributes(content: Content, unwritten: Unwritten) -> list[_Attributes]:
    """Return the attributes of each Channel: the input's settings and names, if they fit."""
    count = dict(zip(content.letters, content.array.shape, strict=True)).get(CHANNEL, 1)
    channels: list[_Attributes] = [{} for _ in range(count)]
    if len(unwritten.get(Detail.OME_CHANNELS, ())) == count:
        channels = unwritten.pop(Detail.OME_CHANNELS)
    if len(unwritten.get(Detail.CHANNEL_NAMES, ())) == count:
        names = unwritten.pop(Detail.CHANNEL_NAMES)
        channels = [each | {"Name": name} for each, name in zip(channels, names, strict=True)]
    return channels


def _plane_attributes(content: Content) -> list[Arguments]:
    """Return each Plane's position and time. OME has no other place for an offset."""
    lengths = zip(content.letters, content.array.shape, strict=True)
    leading = {letter: length for letter, length in lengths if letter not in "YXS"}
    calibrated = [a for a in content.axes if a.step and a.letter in _STEPS and is_known(a.unit)]
    planes = []
    for index in np.ndindex(*leading.values()):
        numbers, plane = dict(zip(leading, index, strict=True)), Arguments()
        for axis in calibrated:
            name = "DeltaT" if axis.letter == TIME else f"Position{axis.letter}"
            plane[name] = (axis.offset or 0) + (axis.step or 0) * numbers.get(axis.letter, 0)
            plane[f"{name}Unit"] = axis.unit
        planes.append(plane)
    return planes
