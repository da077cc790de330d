"""Compares the target that a Crazyflie logs with the setpoints that it was sent.

Nothing that we send it is acknowledged. Its pose shows a lost command or a take-over only once it has
strayed, which is too late for a neighbour close behind. Its target shows them before it has moved.
"""

import math
from collections import deque

from dcs_ros.vehicles.link import Setpoint

TOPIC = "dcs_target"  # in its namespace; a custom topic of Crazyswarm2's, with these log variables
VARIABLES = tuple(f"ctrltarget.{name}" for name in ("x", "y", "z", "ax", "ay", "az"))
ROUND_TRIP = 0.2  # s by which a logged target may be behind its setpoint
MEMORY = 1.0  # s for which setpoints are kept, since a logged target may wait to be read
POSITION_TOLERANCE = 0.15  # m
# A go_to that is not replaced brakes this hard after 0.24 s, from 1 m/s.
# Calls that jitter by 20 ms jolt a cruising curve by less; a jitter of 40 ms sometimes exceeds it.
ACCELERATION_TOLERANCE = 1.25  # m/s²
# zero targets in a row that mean a take-over; one may fall between a handover and our next setpoint
BLANKS = 2


class LoggedTargetCheck:
    """Checks the logged targets of one unbroken run of setpoints, in the vehicle's own frame."""

    def __init__(self) -> None:
        self._told: deque[tuple[float, Setpoint]] = deque()
        self._began = math.inf
        self._confirmed = False
        self._blanks = 0
        self._wrong_at = -math.inf

    def deaf(self, now: float) -> bool:
        """Whether the vehicle has lately logged a target that we did not send."""
        return now < self._wrong_at + ROUND_TRIP

    @property
    def overridden(self) -> bool:
        """Whether it is flown by attitude, as on a transmitter, which leaves its target at zero.

        A log that has never been right may be of the wrong variables, and is no reason to let go.
        """
        return self._confirmed and self._blanks >= BLANKS

    def expect(self, target: Setpoint, now: float) -> None:
        """Record a setpoint that was sent, which the log should soon show."""
        self._began = min(self._began, now)
        self._told.append((now, target))
        while self._told[0][0] < now - MEMORY:
            self._told.popleft()

    def hear(self, target: Setpoint, time: float) -> None:
        """Compare a logged target with the setpoints of the last round trip."""
        recent = [told for when, told in self._told if when >= time - ROUND_TRIP]
        if recent and time >= self._began + ROUND_TRIP:
            if any(_alike(told, target) for told in recent):
                self._confirmed = True
                self._blanks = 0
            else:
                self._wrong_at = time
                self._blanks = 0 if target.position.any() else self._blanks + 1


def _alike(one: Setpoint, other: Setpoint) -> bool:
    return (
        math.dist(one.position, other.position) < POSITION_TOLERANCE
        and math.dist(one.acceleration, other.acceleration) < ACCELERATION_TOLERANCE
    )
