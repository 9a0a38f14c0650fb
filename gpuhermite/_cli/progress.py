"""This module draws the progress bar of the `resample` and `video` subcommands."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .._base.progress import Progress

_PROGRESS_DELAY = 2  # seconds before work counts as long


@contextmanager
def progress_bar(description: str, unit: str) -> Iterator[Progress]:
    """Yield a `progress(done, total)` callback that draws a bar on standard error.

    The bar appears only for long work, and its clock keeps running between steps.
    """
    from tqdm import tqdm

    terminal, finished = sys.stderr.isatty(), threading.Event()
    with tqdm(
        desc=description,
        unit=unit,
        leave=not terminal,
        delay=_PROGRESS_DELAY,
        mininterval=0.2 if terminal else 2,
        miniters=0,
    ) as bar:

        def report(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        def tick() -> None:
            while not finished.wait(0.5):
                bar.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield report
        finally:
            finished.set()
            ticker.join()
