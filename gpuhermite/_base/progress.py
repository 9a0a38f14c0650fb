"""The callback through which long jobs, such as those on files and video, report progress."""

from collections.abc import Callable
from typing import TypeAlias

# Takes the steps that are done, and their total if that is known.
Progress: TypeAlias = Callable[[int, int | None], None]


def no_progress(done: int, total: int | None) -> None:
    """Ignore a report. This is the callback for a caller who gave none."""


class InPhases:
    """A callback that joins phases of work, each counted from 0, into one rising count.

    A phase ends when it reports `done == total`. The total that is passed on covers only the phases
    so far, and so it grows.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress, self._finished = progress, 0

    def __call__(self, done: int, total: int | None) -> None:
        self._progress(self._finished + done, total and self._finished + total)
        if done == total:
            self._finished += done
