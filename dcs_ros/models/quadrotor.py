"""A quadrotor, linearised at hover.

State: position (3) and velocity (3) in the world frame; roll, pitch, yaw; body rates (3).
Input: thrust above the weight [N], then the body torques about x, y, z [N m].
The body frame is forward, left, up.
"""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.models.linear import LinearModel, zero_order_hold

GRAVITY = 9.81
POSITION, VELOCITY, ATTITUDE, RATE = (slice(i, i + 3) for i in range(0, 12, 3))


@dataclass(frozen=True)
class Quadrotor:
    """An X-shaped frame. The defaults are a Crazyflie 2's, as RotorPy gives them."""

    mass: float = 0.03  # kg
    inertia: tuple[float, float, float] = (1.43e-5, 1.43e-5, 2.89e-5)  # kg m²
    arm_length: float = 0.043  # m, centre to rotor
    max_rotor_thrust: float = 0.14375  # N
    torque_per_thrust: float = 0.0339  # m, a rotor's drag torque over its thrust

    def linearised(self, dt: float) -> LinearModel:
        A, B = np.zeros((12, 12)), np.zeros((12, 4))
        A[POSITION, VELOCITY] = A[ATTITUDE, RATE] = np.eye(3)
        A[VELOCITY, ATTITUDE] = [[0, GRAVITY, 0], [-GRAVITY, 0, 0], [0, 0, 0]]
        B[VELOCITY, 0] = [0, 0, 1 / self.mass]
        B[RATE, 1:] = np.diag(1 / np.array(self.inertia))
        return LinearModel(*zero_order_hold(A, B, dt), dt, dimension=3)

    def input_range(self) -> tuple[Vector, Vector]:
        """The least and greatest of each input, taken alone, that the rotors can give at hover."""
        weight = self.mass * GRAVITY
        headroom = min(weight / 4, self.max_rotor_thrust - weight / 4)
        lever = self.arm_length / np.sqrt(2)
        torque = 4 * headroom * np.array([lever, lever, self.torque_per_thrust])
        return np.r_[-weight, -torque], np.r_[4 * self.max_rotor_thrust - weight, torque]
