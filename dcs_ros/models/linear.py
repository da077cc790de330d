"""Discrete linear dynamics, x⁺ = Ax + Bu + w."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcs_ros.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A vehicle sampled every ``dt`` seconds.

    The state begins with ``dimension`` positions [m] and as many velocities [m/s], in the world frame.
    A system with no place in space has ``dimension`` 0.
    """

    A: Matrix
    B: Matrix
    dt: float
    dimension: int

    @property
    def states(self) -> int:
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @cached_property
    def acceleration_map(self) -> Matrix:
        """The matrix that takes (x, u) to the mean acceleration [m/s²] over the step."""
        velocity = slice(self.dimension, 2 * self.dimension)
        return np.hstack([self.A - np.eye(self.states), self.B])[velocity] / self.dt

    def step(self, state: Vector, control: Vector) -> Vector:
        """The next state, without noise."""
        return self.A @ state + self.B @ control

    def acceleration(self, state: Vector, control: Vector) -> Vector:
        return self.acceleration_map @ np.concatenate([state, control])

    def at_rest(self, position: Vector) -> Vector:
        """The state of hovering at ``position``."""
        state = np.zeros(self.states)
        state[: self.dimension] = position[: self.dimension]
        return state


def double_integrator(dt: float, dimension: int) -> LinearModel:
    """A point whose input is its acceleration, held over the step."""
    axes = np.eye(dimension)
    A = np.kron(np.array([[1.0, dt], [0.0, 1.0]]), axes)
    B = np.kron(np.array([[dt**2 / 2], [dt]]), axes)
    return LinearModel(np.asarray(A, float), np.asarray(B, float), dt, dimension)


def zero_order_hold(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """The exact discrete form of ẋ = Ax + Bu for an input held over ``dt``."""
    from scipy.linalg import expm

    n, m = B.shape
    flow = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return np.ascontiguousarray(flow[:n, :n]), np.ascontiguousarray(flow[:n, n:])
