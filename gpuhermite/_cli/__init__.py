"""The `gpuhermite` command. It parses arguments, calls the layers below, and prints."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._base.version import VERSION
from . import demo, info, resample, video

# Those of these signals that the platform has end the command as an error would.
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGBREAK")


class _StoreOnce(argparse.Action):
    """Refuses a repeated flag, whose first value argparse would drop."""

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
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _report(kind: str, message: object) -> None:
    print(f"gpuhermite: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _leave_by_exception_on_signals() -> None:
    """So that a half-written output is removed. What `nohup` ignores stays ignored."""
    for name in _ENDING_SIGNALS:
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))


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
        _leave_by_exception_on_signals()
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
