"""The last step of a command: work that may hang in native code, done once the results are written.

Such code may hold the interpreter's lock, so that no Python thread or signal handler can run. A signal's own
action, or ``faulthandler``, would change the exit status. So a POSIX timer calls C's ``_exit``.
"""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

CLEANUP_TIMEOUT = 3  # s for all the cleanups together
_SIGEV_THREAD = 2
_cleanups: list[Callable[[], object]] = []


def add_cleanup(cleanup: Callable[[], object]) -> None:
    """Register a function for ``run_cleanups`` to call when the command ends."""
    _cleanups.append(cleanup)


def run_cleanups(status: int) -> None:
    """Call the cleanups, the latest first. If they take too long, the process ends with ``status``."""
    if not _cleanups:
        return
    with suppress(OSError):
        sys.stdout.flush()
    with _exit_after(CLEANUP_TIMEOUT, status):
        while _cleanups:
            _cleanups.pop()()


class _Event(ctypes.Structure):
    """Linux's ``struct sigevent``, with room to spare."""

    _fields_ = (
        ("argument", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_byte * 64),
    )


@contextmanager
def _exit_after(seconds: int, status: int) -> Iterator[None]:
    libc = ctypes.CDLL("librt.so.1")
    timer = ctypes.c_void_p()
    event = _Event(argument=status, notify=_SIGEV_THREAD, function=ctypes.cast(libc._exit, ctypes.c_void_p))
    if libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)):
        yield  # With no timer to be had, the cleanups run all the same.
        return
    libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)  # Once, with no period.
    try:
        yield
    finally:
        libc.timer_delete(timer)
