"""This module defines what the module of a format must offer, and the options that it gets.

`table.py` loads such modules, and `files/_pipeline.py` calls them. A writer fills a "draft": a
temporary path that takes the target's place only once it has been verified.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from .._arguments.options import Keywords
from .._base.progress import Progress, no_progress
from .content import Content
from .losses import Unwritten

if TYPE_CHECKING:
    from distributed import Client


class Reading(NamedTuple):
    """The options of a job that a reader needs."""

    labels: bool = False  # palettes stay, and values stay indices
    exact: bool = False  # integers with a slope and intercept become float64, not float32
    keeps_cmyk: bool = False  # otherwise CMYK is converted to RGB
    with_pixels: bool = True  # otherwise only the shape and the place in space are wanted
    series: str | int | None = None  # which of a file's or a folder's images to take
    echo: int | None = None
    acquisition: int | None = None
    series_argument: str | None = "series"  # the argument that messages name for `series`

    def refuse_dicom_choices(self, name: object) -> None:
        """Raise if an echo or an acquisition is chosen. Readers other than DICOM's call this."""
        if self.echo is not None or self.acquisition is not None:
            raise ValueError(
                f"an echo or an acquisition can be chosen only in DICOM, which {name} is not"
            )


class Writing(NamedTuple):
    """The options of a job that a writer needs."""

    target: Path  # which the draft will become, for messages
    keywords: Keywords  # the interpolation's options, for pyramids and to refuse labels in JPEG
    progress: Progress = no_progress
    client: "Client | None" = None  # which computes lazy arrays, in place of this machine


class Reader(Protocol):
    """The interface of a module that reads a format."""

    def read(self, path: Path, reading: Reading) -> Content:
        """Return what the file holds, or raise if that is less than it declares."""


class Writer(Protocol):
    """The interface of a module that writes a format."""

    def check_writable(self, target: Path, content: Content) -> None:
        """Raise, before the work is done, if the format cannot hold such an array."""

    def write(self, draft: Path, content: Content, writing: Writing) -> Unwritten:
        """Write the content, and return the metadata that the format has no place for."""

    def verify(self, draft: Path) -> None:
        """Raise unless the file is complete. Several libraries let a failed write pass."""
