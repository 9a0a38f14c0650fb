"""This package is the `gpuhermite` command. It parses arguments, calls the library, and prints.

Each subcommand is a module with `add_arguments` and `run`. That module's docstring is the
subcommand's help text, and so is written for users.
"""

import argparse
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._base.version import VERSION
from .._output.signals import ENDING_SIGNALS
from . import demo, field, info, points, resample, video
from .arguments import keywords_of, with_flags


class _StoreOnce(argparse.Action):
    """An action that refuses a repeated flag, whose first value argparse would drop."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        if given.setdefault(self.dest, values) != values:
            raise argparse.ArgumentError(self, "is given twice, with different values")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    """A parser that refuses repeated flags, and reports an error in one line."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)
        # Before Python 3.14, argparse takes a number such as -1e3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        """Print the error without the usage text, and exit with status 2."""
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _leave_by_exception_on_signals() -> None:
    """Let a signal end the command as an error would. What `nohup` ignores stays ignored."""
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda number, _: sys.exit(128 + number))


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the command and all of its subcommands."""
    parser = _Parser(prog="gpuhermite", description="Resample with Hermite splines.")
    parser.add_argument("--version", action="version", version=f"gpuhermite {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, info, resample, points, field, video):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)

    def report(kind: str, message: object) -> None:
        line = with_flags(" ".join(str(message).split()), keywords_of(arguments).keys())
        print(f"gpuhermite: {kind}: {line}", file=sys.stderr)

    if argv is None and threading.current_thread() is threading.main_thread():
        _leave_by_exception_on_signals()
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # its errors are raised too
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            arguments.run(arguments)
    except KeyboardInterrupt:
        report("error", "interrupted")
        return 130
    except Exception as error:
        if os.environ.get("GPUHERMITE_TRACEBACK"):
            raise
        report("error", str(error) or type(error).__name__)
        return 1
    return 0
