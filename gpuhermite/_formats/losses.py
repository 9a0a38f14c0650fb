"""What an output cannot keep of its input."""

from pathlib import Path
from typing import Any

from .._base.errors import warn
from .content import SPACE, TIME, Content, Detail, Meaning, Model

_MOST_NAMED_KEYS = 8


class Unwritten(dict[str, Any]):
    """All that describes a content. A writer takes out what it stores, and the rest is told."""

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

    def stored(self, *names: str) -> "Unwritten":
        """Note that the output holds these."""
        for name in names:
            self.pop(name, None)
        return self

    def tell(self, target: Path) -> None:
        """Warn of all that is left."""
        if self:
            warn(f"{target} is written without the input's {', '.join(map(self._wording, self))}")

    def _wording(self, name: str) -> str:
        if name == Detail.ITK_KEYS:
            return f"{name} ({', '.join(list(self[name])[:_MOST_NAMED_KEYS])})"
        return name
