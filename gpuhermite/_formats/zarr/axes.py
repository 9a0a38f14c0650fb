"""This module derives a Zarr array's axes from their names, or from OME-Zarr's metadata.

In OME-Zarr's metadata, a `multiscale` describes a pyramid, and each of its `datasets` one level.
Each `Axis` gets a letter for its meaning: one of `SPACE` (Z, Y, X, in that order), `TIME`,
`CHANNEL` or `UNKNOWN`.
"""

from pathlib import Path

import numpy as np

from ..._base.records import JsonObject
from ..._output import stores
from ..content import CHANNEL, SPACE, TIME, UNKNOWN, Axis
from ..units import symbol_of

_LETTERS = {letter.lower(): letter for letter in (*SPACE, TIME, CHANNEL)} | {
    "time": TIME,
    "channel": CHANNEL,
}


def letter_of(name: str | None) -> str:
    """Return the letter of the axis that has this name, or `UNKNOWN`."""
    return _LETTERS.get((name or "").lower(), UNKNOWN)


def placement_of(multiscale: JsonObject, dataset: JsonObject) -> tuple[np.ndarray, np.ndarray]:
    """Return a level's scale and offset: by its own transformations, and then the common ones."""
    scale, offset = np.ones(len(multiscale["axes"])), np.zeros(len(multiscale["axes"]))
    for owner in (dataset, multiscale):
        for step in owner.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale, offset = scale * step["scale"], offset * step["scale"]
            elif step["type"] != "identity":
                offset = offset + step["translation"]
    return scale, offset


def axes_of(multiscale: JsonObject, dataset: JsonObject) -> tuple[Axis, ...]:
    """Return the axes of one level of an image.

    An axis whose name gives no letter gets one by its type. Spatial axes take the unused letters,
    from X backward, and any type but space and time counts as a channel.
    """
    entries, (scales, offsets) = multiscale["axes"], placement_of(multiscale, dataset)
    letters = [letter_of(entry["name"]) for entry in entries]
    free = [letter for letter in SPACE if letter not in letters]
    for place in reversed(range(len(entries))):
        if letters[place] == UNKNOWN:
            kind = entries[place].get("type")
            if kind == "space":
                letters[place] = free.pop()
            else:
                letters[place] = TIME if kind == "time" else CHANNEL
    axes = []
    for letter, entry, scale, offset in zip(
        letters, entries, scales.tolist(), offsets.tolist(), strict=True
    ):
        unit = symbol_of(entry.get("unit"))
        has_step = letter in SPACE or unit or scale != 1
        axes.append(Axis(letter, scale if has_step else None, unit, offset, entry["name"]))
    return tuple(axes)


def axes_of_level(path: Path) -> tuple[Axis, ...] | None:
    """Return the axes that an enclosing OME-Zarr image gives the array at `path`, or else None.

    The image must be the array's parent or grandparent, and its first multiscale must list the
    array with `coordinateTransformations`.
    """
    for image in filter(stores.is_image, path.parents[:2]):
        multiscale = stores.ome_attributes(image)["multiscales"][0]
        for dataset in multiscale["datasets"]:
            if image / dataset["path"] == path and "coordinateTransformations" in dataset:
                return axes_of(multiscale, dataset)
    return None
