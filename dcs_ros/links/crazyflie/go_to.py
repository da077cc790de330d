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
MATCH_TIME = 0.16  # s along the curve, where its velocity is the one that is wished for
RETURN_GAIN, RETURN_SPEED = 2.0, 0.5  # 1/s and m/s, of the pull towards the setpoint's position
MAX_VELOCITY_CHANGE = 0.7  # m/s, within MATCH
MAX_CURVE_ERROR = 0.4  # m from the curve, where a vehicle cannot have been following it
POSE_TIMEOUT = 0.3  # s without a new pose


def _derivatives(share: float) -> Matrix:
    """A row for each order from 0 to 3, of the powers of a share of the duration."""
    return np.array([[math.perm(n, k) * share ** max(n - k, 0) for n in range(8)] for k in range(4)])


# From the position, velocity and acceleration at the start, and the goal, to the coefficients.
_COEFFICIENTS = np.linalg.inv(np.vstack([_derivatives(0), _derivatives(1)]))[:, [0, 1, 2, 4]]


@dataclass(frozen=True, eq=False)
class Curve:
    began: float
    start: Matrix  # position, velocity and acceleration
    goal: Vector

    @classmethod
    def resting(cls, position: Vector) -> "Curve":
        return cls(-math.inf, np.vstack([position, np.zeros((2, 3))]), position)

    def at(self, time: float) -> Matrix:
        scale, share = DURATION ** np.arange(3)[:, None], min(max((time - self.began) / DURATION, 0), 1)
        return _derivatives(share)[:3] @ _COEFFICIENTS @ np.vstack([self.start * scale, self.goal]) / scale


@dataclass(frozen=True, eq=False)
class Goal:
    position: Vector
    relative: bool  # to where the curve on board has got to


class GoToFollower:
    """For one flight, from the end of its take-off."""

    def __init__(self) -> None:
        self._curve: Curve | None = None
        self.last_seen, self._seen_at = np.zeros(3), -math.inf

    def see(self, sample: Sample, now: float) -> None:
        """A pose that repeats may be frozen. One far from the curve shows that goals were lost."""
        if np.isfinite(sample.position).all() and not np.array_equal(sample.position, self.last_seen):
            self.last_seen, self._seen_at = sample.position, now
            if self._curve and math.dist(sample.position, self._curve.at(sample.time)[0]) > MAX_CURVE_ERROR:
                self._curve = None

    def target(self, now: float) -> Setpoint | None:
        """What its controller is following, if every goal got through. None until there is a curve."""
        if self._curve is None:
            return None
        position, velocity, acceleration = self._curve.at(now)
        return Setpoint(position, velocity, acceleration)

    def goal(self, setpoint: Setpoint, now: float) -> Goal | None:
        """The next ``go_to``, if one is due.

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
