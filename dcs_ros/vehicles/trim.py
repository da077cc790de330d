"""Takes out an error in a vehicle's thrust, by raising or lowering its setpoints.

A vehicle that is heavier than its controller assumes hovers below its setpoint, by as much as its position
gain needs to make up the thrust. In a hover that sag is integrated from what is measured, so the vehicle's
gains need not be known, and all setpoints are raised by it.

In the mission each step's setpoints start from the measured state, which leaves the vehicle's own gains
nothing to act on. Worse, ArduCopter chases a setpoint with a path of its own, and drags a vehicle that is
below that path further down. So in height the setpoints do not start afresh: each goes on from the one
before, with the planner's acceleration. They lead by little, and never sideways, since a vehicle that is only
slow to respond is being corrected by the planner already, and would overshoot.
"""

import math
from dataclasses import replace

import numpy as np

from dcs_ros.scenario import Drone
from dcs_ros.vehicles.link import Setpoint
from dcs_ros.vehicles.tracker import Tracker

GAIN = 1.0  # 1/s, with which the sag is learned
MAX_SAG = 0.3  # m
MAX_LEAD = 0.06  # m beyond the sag, either way
MAX_CLIMB_LEAD = 0.03  # m/s
DEVIATIONS = 2.0  # of the sensor's noise, which are added to those two lest the noise use them up
LEVEL_SPEED = 0.01  # m/s, below which a setpoint counts as neither climbing nor sinking
LEARNING_TIME = 1.5  # s of hovering that take out three quarters of the sag
LONGEST_STEP = 0.2  # s
UP = np.array([0.0, 0.0, 1.0])


def raised(setpoint: Setpoint, height: float, climb: float = 0.0) -> Setpoint:
    """Return the setpoint with this height [m] and vertical velocity [m/s] added."""
    return replace(
        setpoint, position=setpoint.position + height * UP, velocity=setpoint.velocity + climb * UP
    )


class Trim:
    """Trims one vehicle's setpoints. ``sag`` [m] stays 0 for a vehicle that learns its own thrust."""

    def __init__(self, drone: Drone, tracker: Tracker, *, learns_thrust: bool) -> None:
        noise = np.zeros(drone.model.states)
        if drone.sensor:
            noise[drone.sensor.measured] = drone.sensor.deviations
        self._max_lead = MAX_LEAD + DEVIATIONS * noise[2]
        self._max_climb_lead = MAX_CLIMB_LEAD + DEVIATIONS * noise[5]
        self._tracker = tracker
        self._gain = 0.0 if learns_thrust else GAIN
        self._time = -math.inf
        self._last = Setpoint(np.zeros(3))
        self.sag = 0.0

    def apply(self, now: float, setpoint: Setpoint, *, from_state: bool) -> Setpoint:
        """Return what to send in place of a setpoint, to a vehicle that is seen in the air and follows."""
        elapsed = now - self._time
        if elapsed > LONGEST_STEP or self._tracker.repeating:
            self._last = raised(setpoint, self.sag)
        elif from_state:
            height, climb = self._lead_over(setpoint, elapsed)
            self._last = raised(setpoint, self.sag + height, climb)
            self._learn(elapsed, height)
        else:
            if abs(setpoint.velocity[2]) < LEVEL_SPEED:
                self._learn(elapsed, setpoint.position[2] - self._tracker.at(now)[0][2])
            self._last = raised(setpoint, self.sag)
        self._time = now
        return self._last

    def _lead_over(self, setpoint: Setpoint, elapsed: float) -> tuple[float, float]:
        """Return the last setpoint's lead by now, in height beyond the sag [m] and in climb [m/s]."""
        last = self._last
        velocity = last.velocity + elapsed * last.acceleration
        position = last.position + elapsed * (last.velocity + velocity) / 2
        return (
            _clip(position[2] - setpoint.position[2] - self.sag, self._max_lead),
            _clip(velocity[2] - setpoint.velocity[2], self._max_climb_lead),
        )

    def _learn(self, elapsed: float, error: float) -> None:
        self.sag = _clip(self.sag + elapsed * self._gain * error, MAX_SAG)


def _clip(value: float, limit: float) -> float:
    return float(min(max(value, -limit), limit))
