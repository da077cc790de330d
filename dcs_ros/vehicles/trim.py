"""Takes out a steady error in a vehicle's thrust, by raising or lowering all of its setpoints.

A vehicle that is heavier than its controller assumes hovers below its setpoint, by as much as its position
gain needs to make up the thrust. In the mission each step's setpoints start from where it is, so that gain
never gets to act, and it would sink until the planner's much softer one did. Setpoints that are raised by the
sag give it back. The sag is integrated from what is measured, so the vehicle's gains need not be known.
"""

import math

from dcs_ros.vehicles.link import Setpoint
from dcs_ros.vehicles.tracker import Tracker

HOVER_GAIN = 1.0  # 1/s, on the error in height from a setpoint that stands still
FLIGHT_GAIN = 0.13  # s, on the error in acceleration, while the setpoints start from the measured state
LIMIT = 0.3  # m
LEVEL_SPEED = 0.01  # m/s, below which a setpoint counts as neither climbing nor sinking
LEARNING_TIME = 1.5  # s of hovering that take out three quarters of the sag
LONGEST_STEP = 0.2  # s


class Trim:
    """Integrates one vehicle's vertical error into ``height`` [m], which is added to its setpoints."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._time = -math.inf
        self.height = 0.0

    def learn(self, now: float, setpoint: Setpoint, *, from_state: bool) -> None:
        """Take in the setpoint of a vehicle that is seen in the air, before the trim is added to it."""
        tracker = self._tracker
        elapsed = now - self._time
        self._time = now
        if elapsed > LONGEST_STEP or tracker.repeating:
            return
        if from_state:
            self.height -= elapsed * FLIGHT_GAIN * tracker.acceleration_residual[2]
        elif abs(setpoint.velocity[2]) < LEVEL_SPEED:
            self.height += elapsed * HOVER_GAIN * (setpoint.position[2] - tracker.at(now)[0][2])
        self.height = min(max(self.height, -LIMIT), LIMIT)
