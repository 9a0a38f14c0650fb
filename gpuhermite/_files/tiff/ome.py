"""The XML of OME-TIFF."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..content import SPACE, TIME, Axis, Content, Detail, Unwritten
from ..units import is_known, symbol_of

# For each axis, the attribute that holds its step, and the unit that goes without saying.
_STEPS = {letter: (f"PhysicalSize{letter}", "µm") for letter in SPACE} | {
    TIME: ("TimeIncrement", "s")
}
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
_CHANNEL_LAYOUT = ("ID", "Name", "SamplesPerPixel")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def described(content: Content, xml: str) -> Content:
    root = ElementTree.fromstring(xml)
    image = next(each for each in root if _tag(each) == "Image")
    children = {_tag(each): each for each in image}
    pixels = children["Pixels"]
    channels = [each.attrib for each in pixels if _tag(each) == "Channel"]
    planes = [each.attrib for each in pixels if _tag(each) == "Plane"]
    first_plane = planes[0] if planes else {}

    def axis(old: Axis) -> Axis:
        name, default_unit = _STEPS.get(old.letter, ("", ""))
        if not (step := float(pixels.get(name, 0))) > 0:
            return old
        unit = symbol_of(pixels.get(f"{name}Unit", default_unit))
        position = f"Position{old.letter}"
        has_offset = (
            position in first_plane and symbol_of(first_plane.get(f"{position}Unit")) == unit
        )
        return Axis(old.letter, step, unit, float(first_plane[position]) if has_offset else None)

    names = [channel.get("Name", "") for channel in channels]
    settings = [{k: v for k, v in each.items() if k not in _CHANNEL_LAYOUT} for each in channels]
    used = (each for each in root.iter() if len(each) or each.attrib or each.text)
    others = {_tag(each) for each in used} - _KEPT_ELEMENTS
    others |= {key for plane in planes for key in plane if not key.startswith(("The", "Pos"))}
    others |= {
        f"{key} of each plane"
        for key in ("PositionX", "PositionY", "PositionZ")
        if key in first_plane and not axis(Axis(key[-1])).offset and float(first_plane[key])
    }
    description, date = (
        children[tag].text if tag in children else None
        for tag in ("Description", "AcquisitionDate")
    )
    name = image.get("Name")
    return replace(content, axes=tuple(map(axis, content.axes))).with_details(
        {
            Detail.NAME: None if name == "Image0" else name,
            Detail.TEXT: {"Comment": description} if description else None,
            Detail.DATE: date,
            Detail.CHANNEL_NAMES: names if any(names) else None,
            Detail.OME_CHANNELS: settings if any(settings) else None,
            f"OME metadata ({', '.join(sorted(others))})": others or None,
        }
    )


def settings_for(content: Content, unwritten: Unwritten) -> dict[str, Any]:
    """Arguments of `tifffile.imwrite`."""
    metadata: dict[str, Any] = {"axes": content.letters}
    stepped = [axis for axis in content.axes if axis.step and axis.letter in _STEPS]
    for axis in stepped:
        name = _STEPS[axis.letter][0]
        if is_known(axis.unit) or axis.letter != TIME:
            metadata |= {
                name: axis.step,
                f"{name}Unit": axis.unit if is_known(axis.unit) else "pixel",
            }
    if "TimeIncrement" in metadata:
        unwritten.stored(Unwritten.TIME_STEP)
    if all(is_known(axis.unit) or not axis.unit for axis in stepped):
        unwritten.stored(Unwritten.VOXEL_SIZE)
    if Unwritten.OFFSET in unwritten and all(is_known(a.unit) for a in content.axes if a.offset):
        metadata["Plane"] = _planes(content)
        unwritten.stored(Unwritten.OFFSET)
    for detail, key in ((Detail.NAME, "Name"), (Detail.DATE, "AcquisitionDate")):
        if detail in unwritten:
            metadata[key] = unwritten.pop(detail)
    if list(unwritten.get(Detail.TEXT, ())) == ["Comment"]:
        metadata["Description"] = unwritten.pop(Detail.TEXT)["Comment"]
    count = content.array.shape[content.letters.index("C")] if "C" in content.letters else 1
    channels: list[dict[str, str]] = [{} for _ in range(count)]
    if len(unwritten.get(Detail.OME_CHANNELS, ())) == count:
        channels = unwritten.pop(Detail.OME_CHANNELS)
    if len(unwritten.get(Detail.CHANNEL_NAMES, ())) == count:
        names = unwritten.pop(Detail.CHANNEL_NAMES)
        channels = [each | {"Name": name} for each, name in zip(channels, names, strict=True)]
    return {"ome": True, "metadata": metadata | {"Channel": channels}}


def _planes(content: Content) -> list[dict[str, Any]]:
    leading = [letter for letter in content.letters if letter not in "YXS"]
    planes = []
    for index in np.ndindex(
        *(content.array.shape[content.letters.index(each)] for each in leading)
    ):
        numbers, plane = dict(zip(leading, index, strict=True)), dict[str, Any]()
        for axis in content.axes:
            if axis.step and axis.letter in _STEPS and is_known(axis.unit):
                name = "DeltaT" if axis.letter == TIME else f"Position{axis.letter}"
                position = (axis.offset or 0) + axis.step * numbers.get(axis.letter, 0)
                plane |= {name: position, f"{name}Unit": axis.unit}
        planes.append(plane)
    return planes
