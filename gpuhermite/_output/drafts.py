"""This module writes a job's outputs as drafts, and commits all of them or none.

A draft is a file or a store (a Zarr folder) in a hidden folder beside its target. Once all drafts
are complete, they are renamed into place. `safe_outputs` is the entry point. A `Pattern` is a
folder and a rule for the names of numbered pictures in it.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from . import disk, stores
from .replacing import check_image_replacement, check_target
from .sequences import Pattern
from .signals import signals_deferred, signals_unwind


class _Draft(NamedTuple):
    """An output's target, and the temporary folder in which it is written."""

    target: Path | Pattern
    folder: Path  # hidden, beside the target

    @property
    def new(self) -> Path:
        """The folder that the writer fills."""
        return self.folder / "new"

    @property
    def old(self) -> Path:
        """The folder in which replaced files wait until all has gone well."""
        return self.folder / "old"


class _Change(NamedTuple):
    """One path that a commit creates, replaces or removes."""

    path: Path
    new: Path | None  # None if the path is only removed
    aside: Path  # where what it holds now is put meanwhile


class Outputs:
    """The outputs of one job. The caller verifies each draft before it leaves `safe_outputs`."""

    def __init__(self, overwrite: bool) -> None:
        self._overwrite = overwrite
        self._drafts: list[_Draft] = []

    def draft(self, target: Path) -> Path:
        """Return the temporary path at which to write a file or store. It has the target's name."""
        check_target(target, self._overwrite)
        return self._add(target, target.parent) / target.name

    def draft_sequence(self, target: Pattern) -> Pattern:
        """Return the target's pattern in a temporary folder, for writing numbered pictures."""
        parent = target.folder.parent
        if not parent.is_dir():
            raise FileNotFoundError(f"{target} cannot be written: there is no folder {parent}")
        if target.folder.is_file():
            raise FileExistsError(f"{target.folder} is a file, and no folder replaces it")
        for path in target.earlier_output():
            check_target(path, self._overwrite)
        folder = self._add(target, target.folder if target.folder.is_dir() else parent)
        return target._replace(folder=folder)

    def _add(self, target: Path | Pattern, parent: Path) -> Path:
        """Make a draft's hidden folder in `parent`, and return the subfolder to write into."""
        try:
            with signals_deferred():
                folder = Path(tempfile.mkdtemp(prefix=".gpuhermite-", dir=parent)).resolve()
                self._drafts.append(draft := _Draft(target, folder))
            draft.new.mkdir()
            draft.old.mkdir()
        except OSError as error:
            raise _unwritable(target, error.errno or 0) from error
        return draft.new

    def _commit(self) -> None:
        """Flush all drafts to the disk, and rename them into place with the old permissions."""
        for draft in self._drafts:
            disk.flush(draft.new)
        changes = [change for draft in self._drafts for change in self._changes_by(draft)]
        for path, new, _ in changes:
            if new is not None and path.exists():
                disk.copy_permissions(path, new)
        with signals_deferred():
            _apply(changes)
        for folder in {change.path.parent for change in changes}:
            disk.flush_names(folder)

    def _changes_by(self, draft: _Draft) -> list[_Change]:
        """Return the changes that commit a draft, and raise if they may not be made.

        The target is checked again, since another program may have made it meanwhile.
        """
        target, new = draft.target, dict[Path, Path | None]()
        if isinstance(target, Pattern):
            new |= dict.fromkeys(target.earlier_output())
            new |= {target.folder / each.name: each for each in sorted(draft.new.iterdir())}
        else:
            new[target] = written = draft.new / target.name
            check_image_replacement(
                target, stores.label_names(written) if stores.is_image(written) else None
            )
        for path in filter(os.path.lexists, new):
            check_target(path, self._overwrite)
        return [_Change(path, each, draft.old / path.name) for path, each in new.items()]

    def _explain(self, error: Exception) -> None:
        """Raise the disk's own error, if that is why a writer failed."""
        started = [draft for draft in self._drafts if disk.files_in(draft.new)] or self._drafts[:1]
        for draft in reversed(started):
            if number := disk.fault_behind(error, draft.new):
                raise _unwritable(draft.target, number) from error

    def _discard(self) -> None:
        """Remove the hidden folders, with any drafts and replaced files that they hold."""
        with signals_deferred():
            for draft in self._drafts:
                shutil.rmtree(draft.folder, ignore_errors=True)


@contextmanager
def safe_outputs(overwrite: bool) -> Iterator[Outputs]:
    """Yield an `Outputs`, and commit its drafts if the block ends well.

    After an error or a signal, all files are as they were.
    """
    outputs = Outputs(overwrite)
    with signals_unwind():
        try:
            yield outputs
            outputs._commit()
        except _NotRestored:
            outputs._drafts.clear()  # whose folders now hold the only copy of something
            raise
        except Exception as error:
            outputs._explain(error)
            raise
        finally:
            outputs._discard()


@contextmanager
def verifying(target: Path | Pattern) -> Iterator[None]:
    """Turn an error in reading a draft back into an OSError that names the output."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own
        raise OSError(f"{target} is not written, since it came out incomplete: {error}") from error


class _NotRestored(OSError):
    """A file was put aside, and could not be put back."""


def _unwritable(target: Path | Pattern, number: int) -> OSError:
    """Return the OSError of this errno's own subclass, with a message that names the output."""
    kind = type(OSError(number, ""))
    error = kind(f"{target} cannot be written: {os.strerror(number)}")
    error.errno = number
    return error


def _apply(changes: list[_Change]) -> None:
    """Make all of the changes, or none."""
    moves: list[tuple[Path, Path]] = []
    for change in changes:
        # A file replaces a file in one step, which needs no undoing if it is the last.
        is_direct = change is changes[-1] and change.new is not None and change.new.is_file()
        if os.path.lexists(change.path) and (change.path.is_dir() or not is_direct):
            moves.append((change.path, change.aside))
        if change.new is not None:
            moves.append((change.new, change.path))
    new_folders = {change.path.parent for change in changes if not change.path.parent.is_dir()}
    done: list[tuple[Path, Path]] = []
    try:
        for folder in new_folders:
            folder.mkdir()
        for source, target in moves:
            disk.move(source, target)
            done.append((source, target))
    except BaseException:
        _undo(done)
        for folder in filter(Path.is_dir, new_folders):
            folder.rmdir()
        raise


def _undo(moves: list[tuple[Path, Path]]) -> None:
    """Reverse these (source, target) renames, last first. Raise `_NotRestored` if one fails."""
    for source, target in reversed(moves):
        try:
            disk.move(target, source)
        except OSError as error:
            raise _NotRestored(f"{source} could not be put back, and is now {target}") from error
