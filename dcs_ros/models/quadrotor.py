"""A quadrotor: its frame, its rigid-body dynamics, and their linear forms.

State: position (3) and velocity (3) in the world frame; roll, pitch, yaw; body rates (3).
Wrench: thrust above the weight [N], then the body torques about x, y, z [N m].
The body frame is forward, left, up, and is turned by R = Rz(yaw) Ry(pitch) Rx(roll).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.linear import LinearModel, zero_order_hold

GRAVITY = 9.81
LONGEST_STEP = 0.0125  # s, of the integrator
POSITION, VELOCITY, ATTITUDE, RATE = (slice(i, i + 3) for i in range(0, 12, 3))

_State = TypeVar("_State", bound=Any)


def runge_kutta(slope: Callable[[_State], _State], state: _State, dt: float) -> _State:
    """One classical fourth-order step of ẋ = slope(x), on numbers or on CasADi symbols."""
    first = slope(state)
    second = slope(state + dt / 2 * first)
    third = slope(state + dt / 2 * second)
    return state + dt / 6 * (first + 2 * (second + third) + slope(state + dt * third))


@dataclass(frozen=True)
class Quadrotor:
    """An X-shaped frame. The defaults are a Crazyflie 2's, as RotorPy gives them."""

    mass: float = 0.03  # kg
    inertia: tuple[float, float, float] = (1.43e-5, 1.43e-5, 2.89e-5)  # kg m²
    arm_length: float = 0.043  # m, centre to rotor
    max_rotor_thrust: float = 0.14375  # N
    torque_per_thrust: float = 0.0339  # m, a rotor's drag torque over its thrust

    @cached_property
    def mixer(self) -> Matrix:
        """Takes the rotors' thrusts above hover [N] to the wrench.

        The rotors are front left, rear left, rear right, front right. The first and third turn clockwise.
        """
        lever, drag = self.arm_length / np.sqrt(2), self.torque_per_thrust
        signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [-1, 1, 1, -1], [1, -1, 1, -1]])
        return np.asarray(np.array([[1], [lever], [lever], [drag]]) * signs)

    def rotor_range(self) -> tuple[Vector, Vector]:
        """The least and greatest thrust above hover [N] of each rotor."""
        hover = np.full(4, self.mass * GRAVITY / 4)
        return -hover, self.max_rotor_thrust - hover

    def derivative(self, state: Any, wrench: Any, functions: ModuleType = np) -> list[Any]:
        """The entries of ẋ: v̇ = (g + thrust/m) R e₃ − g e₃, ζ̇ = W(ζ) ω, and J ω̇ = torque − ω × Jω.

        ``functions`` supplies sin and cos, so that CasADi can trace the same equations.
        """
        sin_roll, sin_pitch, sin_yaw = (functions.sin(state[i]) for i in (6, 7, 8))
        cos_roll, cos_pitch, cos_yaw = (functions.cos(state[i]) for i in (6, 7, 8))
        p, q, r = state[9], state[10], state[11]
        xx, yy, zz = self.inertia
        lift = GRAVITY + wrench[0] / self.mass
        yaw_rate = (q * sin_roll + r * cos_roll) / cos_pitch
        return [
            *(state[i] for i in (3, 4, 5)),
            lift * (cos_yaw * sin_pitch * cos_roll + sin_yaw * sin_roll),
            lift * (sin_yaw * sin_pitch * cos_roll - cos_yaw * sin_roll),
            lift * cos_pitch * cos_roll - GRAVITY,
            p + yaw_rate * sin_pitch,
            q * cos_roll - r * sin_roll,
            yaw_rate,
            (wrench[1] + (yy - zz) * q * r) / xx,
            (wrench[2] + (zz - xx) * r * p) / yy,
            (wrench[3] + (xx - yy) * p * q) / zz,
        ]

    def advance(self, state: Vector, wrench: Vector, dt: float) -> Vector:
        """The state after holding ``wrench`` for ``dt`` seconds, by RK4."""
        pieces, held = int(np.ceil(dt / LONGEST_STEP - 1e-9)), wrench.tolist()
        for _ in range(pieces):
            state = runge_kutta(lambda x: np.array(self.derivative(x.tolist(), held)), state, dt / pieces)
        return state

    def factorised(self, state: Vector) -> tuple[Matrix, Matrix]:
        """State-dependent A and B with ẋ = A(x) x + B(x) wrench exactly. At hover they are the Jacobians."""
        from transforms3d.euler import euler2mat

        (roll, pitch, yaw), rate, inertia = state[ATTITUDE], state[RATE], np.array(self.inertia)
        # sin(a)/a and (cos(a) − 1)/a, which carry R e₃ − e₃ onto the angles and are smooth at zero.
        angles = np.array([roll, pitch])
        sine, cosine = np.sinc(angles / np.pi), -np.sin(angles / 2) * np.sinc(angles / (2 * np.pi))
        tilt = [[0, np.cos(roll) * sine[1], 0], [-sine[0], 0, 0], [cosine[0], np.cos(roll) * cosine[1], 0]]
        yaw_rate = np.array([0, np.sin(roll), np.cos(roll)]) / np.cos(pitch)
        A, B = np.zeros((12, 12)), np.zeros((12, 4))
        A[POSITION, VELOCITY] = np.eye(3)
        A[VELOCITY, ATTITUDE] = GRAVITY * euler2mat(0, 0, yaw) @ tilt
        A[ATTITUDE, RATE] = [[1, 0, 0] + np.sin(pitch) * yaw_rate, [0, np.cos(roll), -np.sin(roll)], yaw_rate]
        A[RATE, RATE] = np.cross(np.eye(3), inertia * rate) / inertia[:, None]
        B[VELOCITY, 0] = euler2mat(roll, pitch, yaw)[:, 2] / self.mass
        B[RATE, 1:] = np.diag(1 / inertia)
        return A, B

    def linearised(self, dt: float) -> LinearModel:
        """The model at hover, for a wrench held over ``dt``."""
        return LinearModel(*zero_order_hold(*self.factorised(np.zeros(12)), dt), dt, dimension=3)

    def input_range(self) -> tuple[Vector, Vector]:
        """The least and greatest of each input, taken alone, that the rotors can give at hover."""
        weight = self.mass * GRAVITY
        headroom = min(weight / 4, self.max_rotor_thrust - weight / 4)
        lever = self.arm_length / np.sqrt(2)
        torque = 4 * headroom * np.array([lever, lever, self.torque_per_thrust])
        return np.r_[-weight, -torque], np.r_[4 * self.max_rotor_thrust - weight, torque]


@dataclass(frozen=True, eq=False)
class QuadrotorModel(LinearModel):
    """Steps by the nonlinear dynamics. ``A``, ``B`` and ``acceleration`` are their linearisation at hover."""

    airframe: Quadrotor
    to_wrench: Matrix  # from this model's input

    def step(self, state: Vector, control: Vector) -> Vector:
        return self.airframe.advance(state, self.to_wrench @ control, self.dt)

    def frozen_at(self, state: Vector, *, euler: bool = False) -> tuple[Matrix, Matrix]:
        """The discrete A and B that hold the state-dependent factors at their values for ``state``.

        With ``euler`` they are I + A(x) dt and B(x) dt. Otherwise RK4 integrates them, exactly so at hover.
        """
        A, B = self.airframe.factorised(state)
        slope = np.block([[A, B @ self.to_wrench], [np.zeros((4, 16))]])
        flow = np.eye(16) + slope * self.dt if euler else runge_kutta(slope.__matmul__, np.eye(16), self.dt)
        return flow[:12, :12], flow[:12, 12:]
