"""Lets a loop finish its step and write its results when it is asked to stop."""

import ctypes
import signal

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None)


def catch_signals(*numbers: int) -> list[int]:
    """From now on, each of these signals is only added to the list returned."""
    caught: list[int] = []
    for number in numbers:
        signal.signal(number, lambda received, _: caught.append(received))
    return caught


def end_with_parent() -> None:
    """Have the kernel send this process SIGTERM when its parent ends, even if that is killed outright."""
    _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
