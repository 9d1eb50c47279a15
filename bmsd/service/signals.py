"""The signals that ask for a stop, from the first moment of a command to its last."""

import os
import signal
import sys
from collections.abc import Callable


def on_stop(action: Callable[[int], object]) -> None:
    """From now on, call `action` with the number of a signal that asks for a stop."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup has it ignored
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda received, _frame: action(received))


def exit_status(number: int) -> int:
    """What a shell reports for a command that this signal cut short."""
    return 128 + number


def exit_at_once_on_stop(serving: bool) -> None:
    """For start-up, when there is nothing to save yet.

    An exception would not do: raised inside one of the compiler's callbacks, it is printed and then ignored.
    """
    on_stop(lambda number: os._exit(0 if serving else exit_status(number)))
