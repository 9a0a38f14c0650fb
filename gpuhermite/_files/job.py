"""What `gpuhermite resample` is asked to do, for the field whose file it is."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from .output import atomic_output
from .sheets import Sheet, write_sheet
from .stores import is_zarr_store


class Files(NamedTuple):
    source: Path
    target: Path
    preview: Path | None = None
    overwrite: bool = False

    def produce(self, work: Callable[[Path], Callable[[], Sheet]]) -> None:
        """`work` writes the target to a draft, and returns a function that draws the preview."""
        if self.preview and self.preview.resolve() in (
            self.source.resolve(),
            self.target.resolve(),
        ):
            raise ValueError(f"--preview {self.preview} must be a file of its own")
        if self.target.resolve() in self.source.resolve().parents:
            kind = "Zarr group" if is_zarr_store(self.target) else "folder"
            raise IsADirectoryError(
                f"{self.target} is a {kind} that holds the input, and is never replaced"
            )
        with ExitStack() as stack:
            draft = stack.enter_context(atomic_output(self.target, self.overwrite))
            sheet = self.preview and stack.enter_context(
                atomic_output(self.preview, self.overwrite)
            )
            draw = work(draft)
            if sheet:
                write_sheet(sheet, draw())
            del draw  # it holds the input open, which Windows would then not replace


class Geometry(NamedTuple):
    spacing: list[float] | None = None
    zoom: list[float] | None = None
    rotate: float | None = None  # degrees
    axes: tuple[int, int] = (0, 1)
