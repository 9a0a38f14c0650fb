"""This module defines the flags that several subcommands share.

Each flag has the name of the library's keyword, so flags are passed on as they are, and the
library's messages can be reworded to name flags.
"""

import argparse
import math
import re
from collections.abc import Set
from pathlib import Path

from .._base.records import Arguments

# How the library's messages name an argument: `zoom`, `overwrite=True` or `axes=(1, 2)`.
_NAMED_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]+))?`")
_NOT_FOR_THE_LIBRARY = ("run", "_given")


def positive_number(text: str) -> float:
    """Parse a finite number above zero."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


def add_placement(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the flags that say where the work is done, and return their group."""
    group = parser.add_argument_group("where it runs")
    group.add_argument("--device", help="cpu (the default), cuda or cuda:N")
    group.add_argument("--workers", type=int, metavar="N", help="CPU threads (default: all)")
    return group


def add_files(parser: argparse.ArgumentParser, input_help: str) -> argparse._ArgumentGroup:
    """Add the input, the output and `--overwrite`, and return their group."""
    group = parser.add_argument_group("files")
    group.add_argument("source", type=Path, metavar="IN", help=input_help)
    group.add_argument("target", type=Path, metavar="OUT", help="its suffix sets the format")
    group.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    return group


def add_chain(group: argparse._ArgumentGroup, required: bool = False) -> None:
    """Add the flags that give a chain of transforms."""
    group.add_argument(
        "--transform",
        action="append",
        required=required,
        metavar="FILE",
        help="a registration's matrix or field; repeat for a chain; [FILE,1] inverts",
    )
    group.add_argument(
        "--convention",
        action="append",
        choices=("ras", "itk", "fsl", "afni", "spm"),
        help="the program of transforms whose files name none: once for all, or once for each",
    )


def keywords_of(arguments: argparse.Namespace) -> Arguments:
    """Return the flags as the keywords of the same names."""
    return {k: v for k, v in vars(arguments).items() if k not in _NOT_FOR_THE_LIBRARY}


def with_flags(message: str, keywords: Set[str]) -> str:
    """Return a message of the library with flags in the place of these keywords."""

    def as_flag(match: re.Match[str]) -> str:
        keyword, value = match[1], match[2] or "True"
        if keyword not in keywords:
            return match[0]
        flag = f"--{keyword.replace('_', '-')}"
        return flag if value == "True" else f"""{flag} {re.sub("[(),']", "", value)}"""

    return _NAMED_ARGUMENT.sub(as_flag, message)
