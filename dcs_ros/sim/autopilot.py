"""The inner loop, which turns a commanded acceleration into rotor thrusts."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.quadrotor import ATTITUDE, GRAVITY, RATE, VELOCITY, Quadrotor

PERIOD = 0.005  # s
YAW_SHARE = 0.1  # Rotor drag is weak, so yaw gets this share of the gains.
MAX_TILT = 1.0  # rad
LEAST_LIFT = 0.2 * GRAVITY  # m/s²; idle rotors give no torque


def feasible_thrust(acceleration: Vector) -> Vector:
    """The thrust per mass [m/s²] for ``acceleration``, within the greatest tilt and the least lift."""
    x, y, z = acceleration.tolist()
    z = max(z + GRAVITY, LEAST_LIFT)
    lean = min(1.0, np.tan(MAX_TILT) * z / (np.hypot(x, y) + 1e-12))
    return np.array([lean * x, lean * y, z])


@dataclass(frozen=True)
class Tuning:
    """Gains [1/s]. The defaults suit rotors with no lag."""

    velocity: float = 12.0  # velocity error to acceleration
    attitude: float = 40.0  # attitude error to rate
    rate: float = 120.0  # rate error to angular acceleration
    max_rate: float = 15.0  # rad/s; from a faster turn the rotors could not stop in time


class Autopilot:
    """Turns a commanded acceleration into rotor thrusts, through loops on velocity, attitude and rate."""

    def __init__(self, airframe: Quadrotor, tuning: Tuning | None = None) -> None:
        self._frame = airframe
        self._tuning = tuning or Tuning()
        self._to_rotors = np.linalg.inv(airframe.mixer)
        self._rotor_range = airframe.rotor_range()
        self._shares = np.array([1.0, 1.0, YAW_SHARE])

    def fly(self, state: Vector, acceleration: Vector, dt: float) -> Vector:
        """The state after ``dt`` seconds of following ``acceleration`` [m/s²], with the nose held east.

        Tilting takes time. The loop also tracks the velocity that the command implies, to make that up.
        """
        from transforms3d.euler import euler2mat

        ticks = int(np.ceil(dt / PERIOD - 1e-9))
        initial = state[VELOCITY]
        for tick in range(ticks):
            behind = initial + acceleration * (tick * dt / ticks) - state[VELOCITY]
            thrusts = self.thrusts(acceleration, behind, euler2mat(*state[ATTITUDE]), state[8], state[RATE])
            state = self._frame.advance(state, self._frame.mixer @ thrusts, dt / ticks)
        return state

    def thrusts(
        self, acceleration: Vector, behind: Vector, rotation: Matrix, yaw: float, rate: Vector
    ) -> Vector:
        """Each rotor's thrust above hover [N], for a body that is ``behind`` [m/s] its commanded velocity."""
        tuning = self._tuning
        force = feasible_thrust(acceleration + tuning.velocity * behind)
        forward, left, up = force @ rotation
        size = np.sqrt(force @ force)
        error = np.array([-left / size, forward / size, -yaw])
        wanted = np.clip(tuning.attitude * self._shares * error, -tuning.max_rate, tuning.max_rate)
        torque = tuning.rate * self._shares * (wanted - rate) * self._frame.inertia
        thrusts = self._to_rotors @ [self._frame.mass * (up - GRAVITY), *torque]
        return np.asarray(np.clip(thrusts, *self._rotor_range))
