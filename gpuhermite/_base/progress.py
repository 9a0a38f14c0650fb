"""How long work tells of its progress."""

from collections.abc import Callable
from typing import TypeAlias

# Takes the steps that are done, and their total if that is known.
Progress: TypeAlias = Callable[[int, int | None], None]


def no_progress(done: int, total: int | None) -> None:
    pass
