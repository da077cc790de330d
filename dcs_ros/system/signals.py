"""Lets a loop finish its step and write its results when it is asked to stop."""

import signal


def catch_signals(*numbers: int) -> list[int]:
    """From now on, each of these signals is only added to the list returned."""
    caught: list[int] = []
    for number in numbers:
        signal.signal(number, lambda received, _: caught.append(received))
    return caught
