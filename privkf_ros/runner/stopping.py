"""Ctrl-C and SIGTERM. Until a command has something to clean up, they end it at once."""

import os
import signal
from collections.abc import Callable

# Set for the processes that a command starts, so that none outlives it.
PARENT_VARIABLE = "PRIVKF_PARENT_PID"
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_received: list[int] = []


class Interrupted(BaseException):
    """A signal came while there was nothing to clean up."""


def exit_on_signals() -> None:
    """Raise Interrupted on a signal."""

    def interrupt(number: int, frame: object) -> None:
        defer_signals()
        _received.append(number)
        raise Interrupted

    _handle(interrupt)


def defer_signals() -> Callable[[], bool]:
    """From now on only note signals. Gives a function that tells whether to stop."""
    _handle(lambda number, frame: _received.append(number))
    parent = os.environ.get(PARENT_VARIABLE)
    return lambda: bool(_received) or (parent is not None and parent != str(os.getppid()))


def _handle(handler: Callable[[int, object], None]) -> None:
    for number in _SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, handler)
