"""Arguments that several commands take."""

import argparse
import math
from pathlib import Path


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
