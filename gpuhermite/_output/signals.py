"""This module keeps signals from leaving temporary files behind, or outputs half in place.

`drafts.py` and the Zarr writer use it. Each signal still takes its usual course afterwards.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGBREAK")
ENDING_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))


class _Ended(BaseException):
    """The exception that unwinds the stack before a signal takes its course."""


@contextmanager
def _caught(numbers: list[int], react: Callable[[], None]) -> Iterator[None]:
    """Call `react` for these signals, and hand the first to its own handler afterwards."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # Python delivers signals to that thread alone
    received: list[int] = []

    def handle(number: int, frame: FrameType | None) -> None:
        """Record the signal, so that it is raised again after the block, and call `react`."""
        received.append(number)
        react()

    handlers = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


@contextmanager
def signals_unwind() -> Iterator[None]:
    """Run the `finally` blocks within before a signal that has no handler ends the program."""

    def unwind() -> None:
        """Raise `_Ended`, so that the `finally` blocks run."""
        raise _Ended

    with _caught([n for n in ENDING_SIGNALS if signal.getsignal(n) == signal.SIG_DFL], unwind):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold signals back until the end of the block, which must not stop halfway."""
    handled = [n for n in ENDING_SIGNALS if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    with _caught(handled, lambda: None):
        yield
