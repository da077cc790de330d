"""Runs a flight's processes without ``ros2 launch``, and leaves none behind."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence

from dcs_ros.bringup.description import Process
from dcs_ros.system.signals import catch_signals, end_with_parent


def supervise(
    processes: Sequence[Process],
    ros_arguments: Sequence[str],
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
    running: list[tuple[Process, subprocess.Popen[bytes]]] = []
    try:
        for process in processes:
            child = subprocess.Popen(
                [*process.command, *ros_arguments],
                env={**os.environ, **environment},
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=end_with_parent,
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
                if process.ends_flight(begun):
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
