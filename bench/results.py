"""How a benchmark gives its results: it prints them, and keeps them for `report.py`.

A result is a table or a paragraph, with a name. A page of the manual shows it between the comments
`<!-- result: NAME -->` and `<!-- end -->`.
"""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

# `report.py` sets this to the folder that collects the results of its run.
FOLDER_VARIABLE = "GPUHERMITE_BENCH_RESULTS"


def picture_path(name: str) -> Path:
    """Return where to save a picture: with the run's results, or else in the current folder."""
    return Path(os.environ.get(FOLDER_VARIABLE, "."), name)


def give_table(name: str | None, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row at a time as it is measured. One without a name is not kept."""
    lines, cells = [_line(header), "|" + "---|" * len(header)], []
    print("", *lines, sep="\n")
    for row in rows:
        cells.append([str(cell) for cell in row])
        lines.append(_line(cells[-1]))
        print(lines[-1], flush=True)
    if name is not None:
        _keep(name, "\n".join(lines), cells)


def give_text(name: str, text: str) -> None:
    """Print a paragraph of Markdown, and keep it."""
    print(f"\n{text}", flush=True)
    _keep(name, text, [])


def ratio(peer: float, ours: float) -> str:
    """Return the peer's time over ours, in bold where we lose."""
    text = f"{peer / ours:.2f}"
    return f"**{text}**" if float(text) < 1 else text


def _line(cells: Sequence[str]) -> str:
    """Return one row of a Markdown table."""
    return "| " + " | ".join(cells) + " |"


def _keep(name: str, markdown: str, rows: list[list[str]]) -> None:
    """Save a result, if `report.py` is collecting them."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        Path(folder, f"{name}.json").write_text(json.dumps({"markdown": markdown, "rows": rows}))
