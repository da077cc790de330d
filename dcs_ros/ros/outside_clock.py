"""Follows a simulator's clock, which may run at any speed, tick at any rate, and pause."""

import time
from collections.abc import Callable, Iterable

SPEED_WINDOW = 250_000_000  # ns of real time over which the speed is measured
MAX_TICK = 200_000_000  # ns; a longer step of the clock is a jump, and is not expected again
STALLED = 2_000_000_000  # ns of real time without a tick
GONE = 30_000_000_000  # ns of that; the simulator of a busy computer can stall for several seconds


class OutsideClock:
    """Estimates simulated time from the ticks of ``/clock``, which it reads only when asked the time.

    A callback for each tick of a 1 kHz clock would cost a third of a core. And a 10 Hz clock has no tick
    within a step, so between ticks the time runs on at the measured speed, but never as far as the next.
    ``take`` gives the latest two ticks that are new, each with its age in real time. All times are in ns.
    """

    def __init__(
        self, take: Callable[[], Iterable[tuple[int, int]]], real_time: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self._take = take
        self._real_time = real_time
        self._tick = 0
        self._came = 0
        self._interval = 0
        self._window = (0, 0)  # the tick with which it began, and when that came
        self._latest = 0
        self.speed = 1.0

    @property
    def running(self) -> bool:
        """Whether it has moved on lately. One that is set back stands still until it has caught up."""
        return self._ticked_within(STALLED)

    @property
    def gone(self) -> bool:
        """Whether it never began, or has stood still for too long to be waited for."""
        return not self._ticked_within(GONE)

    def nanoseconds(self) -> int:
        """Return the time, which never goes back, and is 0 until the first tick."""
        now = self._real_time()
        for tick, age in self._take():
            if tick > self._tick:
                self._on_tick(tick, now - age)
        since = min(round(self.speed * (now - self._came)), max(self._interval - 1, 0))
        self._latest = max(self._latest, self._tick + since)
        return self._latest

    def _ticked_within(self, real_time: int) -> bool:
        self.nanoseconds()
        return bool(self._tick) and self._real_time() - self._came < real_time

    def _on_tick(self, tick: int, came: int) -> None:
        first, began = self._window
        if not self._tick:
            self._window = tick, came
        else:
            self._interval = min(tick - self._tick, MAX_TICK)
            if came - began >= SPEED_WINDOW:
                self.speed = (tick - first) / (came - began)
                self._window = tick, came
        self._tick = tick
        self._came = came
