"""A covariance steering problem goes into a solver, and a solution comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.rows import Rows

Status = Literal["solved", "infeasible", "not_converged"]


@dataclass(frozen=True, eq=False)
class System:
    """x⁺ = Ax + Bu + w, to be taken from N(start, start_covariance) to the mean ``goal``.

    The final covariance of the states at ``bounded`` must be at most ``goal_covariance``.

    Under a Kalman filter, x is the estimate and ``noise`` the covariance of its corrections. The true state
    is x plus an independent error, whose covariance is ``estimation_error``. Only flights allow for it.
    """

    A: Matrix
    B: Matrix
    noise: Matrix
    Q: Matrix
    R: Matrix
    start: Vector
    start_covariance: Matrix
    goal: Vector
    bounded: Indices
    goal_covariance: Matrix
    estimation_error: Matrix = field(default_factory=lambda: np.zeros((0, 0)))  # zeros, if left out

    def __post_init__(self) -> None:
        if not self.estimation_error.size:
            object.__setattr__(self, "estimation_error", np.zeros_like(self.A))


@dataclass(frozen=True, eq=False)
class Problem:
    """Systems with independent noise, each fed back on its own disturbances, that ``rows`` may couple.

    A row's direction spans all the systems' states, and then all their inputs.
    """

    systems: tuple[System, ...]
    horizon: int
    rows: Rows


@dataclass(frozen=True)
class Conflict:
    """The constraints that cannot hold together."""

    rows: tuple[int, ...] = ()  # the most strained row of each source, the worst first
    goals: tuple[int, ...] = ()  # systems whose final mean is among them
    goal_covariances: tuple[int, ...] = ()  # systems whose final covariance bound is


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    policies: tuple[Policy, ...] = ()  # one for each system, when solved
    conflict: Conflict = Conflict()
    iterations: int = 0
    seconds: float = 0.0  # inside the solver, as it reports itself


Solver = Callable[[Problem], Solution]
