"""Arguments, progress and safe output, as several commands need them."""

import argparse
import math
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PROGRESS_DELAY = 2  # seconds before work counts as long


def positive_number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


def add_placement(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu (the default), cuda or cuda:N")
    parser.add_argument("--workers", type=int, metavar="N", help="CPU threads (default: all)")


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN")
    parser.add_argument("output", type=Path, metavar="OUT", help="its suffix sets the format")
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")


@contextmanager
def progress(description: str, total: int | None, unit: str) -> Iterator[Any]:
    """A bar on standard error, which appears only for long work and ticks between its steps."""
    from tqdm import tqdm

    terminal, done = sys.stderr.isatty(), threading.Event()
    timing = {"delay": _PROGRESS_DELAY, "mininterval": 0.2 if terminal else 2, "miniters": 0}
    with tqdm(desc=description, total=total, unit=unit, leave=not terminal, **timing) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            done.set()
            ticker.join()


def is_zarr_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def check_target(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_dir() and not (path.suffix == ".zarr" and is_zarr_store(path)):
        raise IsADirectoryError(f"{path} is a folder, and is never replaced")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it")


@contextmanager
def atomic_output(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path of the same name to write to, which takes the place of `path` on success."""
    check_target(path, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".gpuhermite-", dir=path.parent)).resolve()
    except OSError as error:
        raise OSError(f"{path} cannot be written: {error.strerror}") from error
    draft, old = folder / path.name, folder / f"{path.name}.old"
    try:
        yield draft
        check_target(path, overwrite)  # another program may have made it meanwhile
        if draft.is_dir() and os.path.lexists(path):
            path.rename(old)  # a folder cannot be renamed over another
        draft.replace(path)
    finally:
        if os.path.lexists(old) and not os.path.lexists(path):
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)
