"""This module tracks which of the input's metadata an output cannot keep, and warns of it.

Each writer makes an `Unwritten` from its content, removes what it stores, and returns the rest to
`gpuhermite.files`, which gives one warning.

A `Content` is an opened image: its samples, axes and metadata.
"""

from pathlib import Path
from typing import Any

from .._base.errors import warn
from .content import SPACE, TIME, Content, Detail, Meaning, Model

_MOST_NAMED_KEYS = 8


class Unwritten(dict[str, Any]):
    """The metadata of a content that a writer has not stored yet, by their names in a warning."""

    PLACE, VOXEL_SIZE, TIME_STEP, OFFSET = "place in space", "physical size", "time step", "offset"
    PALETTE, MODEL = "palette", "meaning of the colours"
    DIRECTIONS = "mark that its values are vectors or tensors"

    def __init__(self, content: Content) -> None:
        stepped = {axis.letter for axis in content.axes if axis.step}
        colours = content.colours
        present = {
            self.VOXEL_SIZE: not stepped.isdisjoint(SPACE),
            self.TIME_STEP: TIME in stepped,
            self.OFFSET: any(axis.offset for axis in content.axes),
            self.DIRECTIONS: content.meaning in (Meaning.VECTORS, Meaning.TENSORS),
            self.PALETTE: colours.palette is not None,
            self.MODEL: colours.premultiplied or colours.model in (Model.INVERTED_GREY, Model.CMYK),
        }
        super().__init__({name: True for name in present if present[name]}, **content.details)

    def mark_stored(self, *names: str) -> "Unwritten":
        """Remove these entries, which the output holds, and return this object."""
        for name in names:
            self.pop(name, None)
        return self

    def warn_of_losses(self, target: Path) -> None:
        """Warn that the target lacks the entries that are left, if there are any."""
        if self:
            warn(f"{target} is written without the input's {', '.join(map(self._wording, self))}")

    def _wording(self, name: str) -> str:
        """Return an entry's name for the warning. For header keys, it lists the first few."""
        if name == Detail.ITK_KEYS:
            return f"{name} ({', '.join(list(self[name])[:_MOST_NAMED_KEYS])})"
        return name
