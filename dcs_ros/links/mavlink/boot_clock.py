"""Ties a vehicle's clock, which counts from its boot, to ours.

No message comes before it was sent, so each bounds the boot from above, and the quickest is taken as exact.
That cannot follow a clock that falls behind ours, as a simulator's does when it stalls: all its messages
would look late for good. No answer is given before it was asked for, so MAVLink's TIMESYNC bounds the boot
from below. Messages that really are late, as on a full line, do not move that bound.
"""

import math
from collections import deque

DRIFT = 1e-3  # s/s, more than any two clocks differ
REBOOT = 3.0  # s by which its clock must go back to mean a reboot; less means messages out of order
LATE = 0.05  # s: how old a message must look for the vehicle to be asked the time
BETWEEN_QUESTIONS = 0.1  # s


class BootClock:
    """Estimates when the vehicle booted, by our clock, in order to date its messages."""

    def __init__(self) -> None:
        self.uptime = 0.0  # s, in its latest message
        self._boot = math.inf
        self._in_doubt = False
        self._questions: deque[int] = deque([0], maxlen=10)

    def date(self, uptime: float, now: float) -> float:
        """Return when a message that has just come was sent [s], by our clock."""
        latest = self._boot + DRIFT * max(uptime - self.uptime, 0)
        self._boot = min(math.inf if uptime < self.uptime - REBOOT else latest, now - uptime)
        self.uptime = uptime
        self._in_doubt = now - (self._boot + uptime) > LATE
        return self._boot + uptime

    def question(self, now: float) -> int | None:
        """Return the stamp [ns] of a TIMESYNC to send now, if one is due."""
        if not self._in_doubt or now < self._questions[-1] * 1e-9 + BETWEEN_QUESTIONS:
            return None
        self._in_doubt = False
        self._questions.append(round(now * 1e9))
        return self._questions[-1]

    def answer(self, question: int, uptime: int) -> None:
        """Take in a TIMESYNC's two stamps [ns]. It is ignored unless it answers one of our questions."""
        if uptime and question in self._questions:
            self._boot = max(self._boot, (question - uptime) * 1e-9)
