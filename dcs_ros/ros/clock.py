"""A node's time, and a clock for real flights that does not jump when the system's is set.

Plans, climbs and the ages of poses are all counted in it. Set back by a few seconds, it would send a vehicle
to where its plan began, and make a dead pose look fresh. A time server's gradual corrections still apply.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dcs_ros.ros.outside_clock import OutsideClock

STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # The first counts a suspension too.
NOISE = 1_000_000  # ns by which two readings of the same clocks may differ
POLL_PERIOD = 0.05  # s between looks at the system clock
QUEUED = 0.5  # s for which a stamp may still be from before the system clock was set


def _system_lead() -> int:
    """Return by how many nanoseconds the system clock is ahead of the steady one."""
    while True:
        before, system, after = time.clock_gettime_ns(STEADY), time.time_ns(), time.clock_gettime_ns(STEADY)
        if after - before < NOISE / 2:  # Otherwise this thread was preempted between the readings.
            return system - before


class FlightClock:
    """A clock that starts at the system's time, and then runs steadily even if that is set.

    Stamps from DDS and from drivers, and those for drivers, are on the system clock and must be converted.
    Without ``steady`` it follows the system clock, which suits a node that is fed by other people's programs.
    Given an ``outside`` clock it follows that, and so do the drivers.
    """

    def __init__(self, *, steady: bool, outside: OutsideClock | None = None) -> None:
        self._outside = outside
        self.simulated = outside is not None
        self.steady = steady and not self.simulated
        self._lead = _system_lead()
        self._jump = 0
        self._jump_before = 0
        self._jumped_at = -math.inf

    @property
    def running(self) -> bool:
        return self._outside is None or self._outside.running

    @property
    def gone(self) -> bool:
        return self._outside is not None and self._outside.gone

    @property
    def speed(self) -> float:
        """Its seconds in each real second."""
        return self._outside.speed if self._outside else 1.0

    def nanoseconds(self) -> int:
        if self._outside:
            return self._outside.nanoseconds()
        return time.clock_gettime_ns(STEADY) + self._lead if self.steady else time.time_ns()

    def now(self) -> float:
        return self.nanoseconds() * 1e-9

    def _set_forward(self) -> float:
        """Return by how many seconds the system clock has been set forward since this clock was made."""
        if not self.steady:
            return 0.0
        if abs((jump := _system_lead() - self._lead) - self._jump) > NOISE:
            self._jump_before = self._jump
            self._jump = jump
            self._jumped_at = self.now()
        return self._jump * 1e-9

    def to_system(self, seconds: float) -> float:
        return seconds + self._set_forward()

    def received_at(self, stamp: float) -> float:
        """Convert the middleware's stamp [s] of a message's arrival, which is never in simulated time."""
        if self.simulated:
            return self.now() - self.speed * max(time.time() - stamp, 0.0)
        return self.from_system(stamp)

    def from_system(self, stamp: float) -> float:
        """Convert a system stamp [s].

        Just after a jump it may predate the jump, so the nearer reading wins.
        """
        seconds = stamp - self._set_forward()
        now = self.now()
        if now > self._jumped_at + QUEUED:
            return seconds
        return min(seconds, stamp - self._jump_before * 1e-9, key=lambda each: abs(now - each))


@contextmanager
def when_set_back(wake: Callable[[], None]) -> Iterator[None]:
    """Call ``wake`` from a thread whenever the system clock is set back.

    Some builds of DDS wait by the system clock, and would oversleep by as much as it is set back.
    """
    over = threading.Event()

    def watch(lead: int) -> None:
        while not over.is_set():
            before = lead
            lead = _system_lead()
            if lead < before - NOISE:
                wake()
            time.sleep(POLL_PERIOD)

    threading.Thread(target=watch, args=(_system_lead(),), daemon=True).start()
    try:
        yield
    finally:
        over.set()
