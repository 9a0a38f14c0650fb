"""The `gpuhermite` command. It parses arguments, calls the layers below, and prints."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._base.version import VERSION
from . import demo, info, resample, video


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _report(kind: str, message: object) -> None:
    print(f"gpuhermite: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="gpuhermite", description="Resample with Hermite splines.")
    parser.add_argument("--version", action="version", version=f"gpuhermite {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, info, resample, video):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)

    if argv is None and threading.current_thread() is threading.main_thread():
        # Leave by an exception, so that a half-written output is removed.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            arguments.run(arguments)
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    except Exception as error:
        if os.environ.get("GPUHERMITE_TRACEBACK"):
            raise
        _report("error", str(error) or type(error).__name__)
        return 1
    return 0
