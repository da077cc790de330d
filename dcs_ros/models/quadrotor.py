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

from dcs_ros.arrays import Array, Matrix, Vector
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
        lever = self.arm_length / np.sqrt(2)
        drag = self.torque_per_thrust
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
        pieces = int(np.ceil(dt / LONGEST_STEP - 1e-9))
        held = wrench.tolist()
        for _ in range(pieces):
            state = runge_kutta(lambda x: np.array(self.derivative(x.tolist(), held)), state, dt / pieces)
        return state

    def factorised(self, states: Array) -> tuple[Array, Array]:
        """State-dependent A and B with ẋ = A(x) x + B(x) wrench exactly, for a state or a stack of them.

        At hover they are the Jacobians.
        """
        roll, pitch, yaw = states.T[ATTITUDE]
        _, q, r = states.T[RATE]
        xx, yy, zz = self.inertia
        sin = np.sin
        cos = np.cos
        A = np.zeros((*states.shape[:-1], 12, 12))
        B = np.zeros((*states.shape[:-1], 12, 4))
        A[..., POSITION, VELOCITY] = np.eye(3)
        # R e₃ − e₃ is carried onto roll and pitch by sin(a)/a and (cos(a) − 1)/a, which are smooth at zero.
        forward, left = cos(roll) * np.sinc(pitch / np.pi), -np.sinc(roll / np.pi)
        drop_roll, drop_pitch = (-sin(a / 2) * np.sinc(a / (2 * np.pi)) for a in (roll, pitch))
        by_roll = np.stack([-sin(yaw) * left, cos(yaw) * left, drop_roll], -1)
        by_pitch = np.stack([cos(yaw) * forward, sin(yaw) * forward, cos(roll) * drop_pitch], -1)
        A[..., VELOCITY, 6] = GRAVITY * by_roll
        A[..., VELOCITY, 7] = GRAVITY * by_pitch
        A[..., 6, 9] = 1
        A[..., ATTITUDE, 10] = np.stack([sin(roll) * np.tan(pitch), cos(roll), sin(roll) / cos(pitch)], -1)
        A[..., ATTITUDE, 11] = np.stack([cos(roll) * np.tan(pitch), -sin(roll), cos(roll) / cos(pitch)], -1)
        A[..., 9, 10] = (yy - zz) / xx * r
        A[..., 10, 9] = (zz - xx) / yy * r
        A[..., 11, 9] = (xx - yy) / zz * q
        up = by_roll * roll[..., None] + by_pitch * pitch[..., None] + [0, 0, 1]
        B[..., VELOCITY, 0] = up / self.mass
        B[..., RATE, 1:] = np.diag(1 / np.array(self.inertia))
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

    def frozen_at(self, state: Vector) -> tuple[Matrix, Matrix]:
        """I + A(x) dt and B(x) dt: one Euler step, with the state-dependent factors of ``state``."""
        A, B = self.airframe.factorised(state)
        return np.eye(12) + A * self.dt, B @ self.to_wrench * self.dt

    def scheduled_on(self, states: Matrix) -> tuple[Array, Array]:
        """A and B for each step between ``states``: one RK4 step, with the factors of its midpoint."""
        A, B = self.airframe.factorised((states[:-1] + states[1:]) / 2)
        drive = np.concatenate([np.zeros_like(A), B @ self.to_wrench], axis=2)
        flow = runge_kutta(lambda x: A @ x + drive, np.eye(12, 16), self.dt)
        return flow[..., :12], flow[..., 12:]
