"""Flies a Crazyflie along setpoints by ``go_to`` alone, so that it hovers when they stop.

The firmware answers each ``go_to`` with a polynomial of the seventh order, from where its last one has got
to, to rest at the goal. We keep a copy of that curve, and choose each goal so that the curve's beginning
follows the setpoint. Its end is flown only if no other goal comes.
"""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.vehicles.link import Sample, Setpoint, within

DURATION = 0.7  # s. Shorter brakes harder; longer needs goals further off, for the same acceleration.
# Each curve starts with no jerk, so one that is replaced sooner than this [s] has had no time to act.
LEAST_INTERVAL = 0.07
MATCH_TIME = 0.16  # s along the curve at which its velocity equals the desired one
RETURN_GAIN = 2.0  # 1/s, of the pull towards the setpoint's position
RETURN_SPEED = 0.5  # m/s, the most that this pull adds
MAX_VELOCITY_CHANGE = 0.7  # m/s within MATCH_TIME
MAX_CURVE_ERROR = 0.4  # m; a vehicle further from the curve cannot have been following it
POSE_TIMEOUT = 0.3  # s without a new pose, after which the vehicle counts as unseen


def _derivatives(share: float) -> Matrix:
    """Return derivatives 0 to 3 (rows) of s⁰ to s⁷ (columns), where s is a share of the duration."""
    return np.array([[math.perm(n, k) * share ** max(n - k, 0) for n in range(8)] for k in range(4)])


# This maps the starting position, velocity and acceleration, and the goal, to the curve's coefficients.
_COEFFICIENTS = np.linalg.inv(np.vstack([_derivatives(0), _derivatives(1)]))[:, [0, 1, 2, 4]]


@dataclass(frozen=True, eq=False)
class Curve:
    """Our copy of the polynomial that the firmware flies after one ``go_to``."""

    began: float
    start: Matrix  # position, velocity and acceleration
    goal: Vector

    @classmethod
    def resting(cls, position: Vector) -> "Curve":
        return cls(-math.inf, np.vstack([position, np.zeros((2, 3))]), position)

    def at(self, time: float) -> Matrix:
        """Return the position, velocity and acceleration at ``time``, as rows."""
        scale = DURATION ** np.arange(3)[:, None]
        share = min(max((time - self.began) / DURATION, 0), 1)
        return _derivatives(share)[:3] @ _COEFFICIENTS @ np.vstack([self.start * scale, self.goal]) / scale


@dataclass(frozen=True, eq=False)
class Goal:
    position: Vector
    relative: bool  # whether it counts from the point that the curve on board has reached


class GoToFollower:
    """Turns setpoints into ``go_to`` goals. Each flight needs a new one, from the end of its take-off."""

    def __init__(self) -> None:
        self._curve: Curve | None = None
        self.last_seen = np.zeros(3)
        self._seen_at = -math.inf

    def see(self, sample: Sample, now: float) -> None:
        """Take in a pose. One that repeats may be frozen, and one far from the curve means lost goals."""
        if np.isfinite(sample.position).all() and not np.array_equal(sample.position, self.last_seen):
            self.last_seen = sample.position
            self._seen_at = now
            if self._curve and math.dist(sample.position, self._curve.at(sample.time)[0]) > MAX_CURVE_ERROR:
                self._curve = None

    def target(self, now: float) -> Setpoint | None:
        """Return what the vehicle is following if every goal got through, or None before the first goal."""
        if self._curve is None:
            return None
        position, velocity, acceleration = self._curve.at(now)
        return Setpoint(position, velocity, acceleration)

    def goal(self, setpoint: Setpoint, now: float) -> Goal | None:
        """Return the next ``go_to``, if one is due.

        While the vehicle is unseen it may be cut off, and the server keeps what it cannot deliver. So those
        goals are relative: should the radio come back, the vehicle does not dart off to where it was wanted.
        """
        unseen = now > self._seen_at + POSE_TIMEOUT
        curve = self._curve or Curve.resting(setpoint.position if unseen else self.last_seen)
        if now < curve.began + LEAST_INTERVAL:
            return None
        position, velocity, _ = start = curve.at(now)
        pull = within(RETURN_GAIN * (setpoint.position - position), RETURN_SPEED)
        change = setpoint.velocity + MATCH_TIME * setpoint.acceleration + pull - velocity
        desired = velocity + within(change, MAX_VELOCITY_CHANGE)
        unaided = Curve(0.0, start, position).at(MATCH_TIME)[1]
        way = (desired - unaided) * DURATION / (_derivatives(MATCH_TIME / DURATION)[1] @ _COEFFICIENTS[:, 3])
        self._curve = Curve(now, start, position + way)
        return Goal(way if unseen else position + way, relative=unseen)
