"""Runs a flight's processes without ``ros2 launch``, and leaves none behind."""

import ctypes
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from dcs_ros.bringup.description import Process
from dcs_ros.system.signals import catch_signals

_PR_SET_PDEATHSIG = 1


def supervise(
    processes: Sequence[Process],
    environment: Mapping[str, str],
    flying: Callable[[], bool],
    warn: Callable[[str], None],
) -> None:
    """Return when the plant has ended, or on Ctrl-C. ``flying`` is polled, and says if the flight has begun.

    A drone that dies in flight is a fault that the others are to survive. Before that, it ends the launch.
    So does the end of the monitor. A pilot that is told to end lands its vehicle first.
    """
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = [signal.getsignal(number) for number in signals]
    stopping = catch_signals(*signals)
    # Should this process be killed outright, the kernel ends its children.
    die_with_parent = partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGTERM)
    running: list[tuple[Process, subprocess.Popen[bytes]]] = []
    try:
        for process in processes:
            child = subprocess.Popen(
                process.command,
                env={**os.environ, **environment},
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=die_with_parent,
            )
            running.append((process, child))
        while not stopping:
            time.sleep(0.1)
            begun = flying()
            for process, child in [entry for entry in running if entry[1].poll() is not None]:
                running.remove((process, child))
                if process.role == "plant":
                    return
                if child.returncode or process.role not in ("pilot", "monitor"):
                    warn(f"{process.name} ended with status {child.returncode}.")
                if process.role == "monitor" or (process.role != "viewer" and not begun):
                    return
    finally:
        _stop(running)
        for number, handler in zip(signals, handlers, strict=True):
            signal.signal(number, handler)


def _stop(running: Sequence[tuple[Process, subprocess.Popen[bytes]]]) -> None:
    for _, child in running:
        child.terminate()
    began = time.monotonic()
    for process, child in running:
        try:
            child.wait(max(began + process.grace - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
