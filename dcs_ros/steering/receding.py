"""Covariance steering over a receding horizon: one alternation of gains and mean for each solve.

The gains come from the multipliers of the steps before, so over time they converge as they would in a
full solve. The mean is then solved exactly for the margins of those gains, and so whether a plan keeps its
constraints never rests on convergence.
"""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.steering.lqr import add_row_weights, propagate, riccati, row_variances
from dcs_ros.steering.mean_qp import mean_model, solve_mean
from dcs_ros.steering.policy import RiccatiPolicy
from dcs_ros.steering.problem import System
from dcs_ros.steering.rows import Rows
from dcs_ros.steering.station import hold_station

# Hard rows are stiff springs, and aim this far inside their bounds so that their give does not break them.
HARD_COMPLIANCE = 1e-9
AIM_INSIDE = 2e-4
REST_WEIGHT = 1e6
REST_TOLERANCE = 1e-2  # the most that any state may still change in a second at the end of a plan
# The share of the latest multipliers in the gains' weights. Below 1, it damps the alternation.
LEARNING_RATE = 0.3


@dataclass(frozen=True, eq=False)
class Gains:
    feedback: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Attempt:
    """The outcome of one solve."""

    policy: RiccatiPolicy
    rows: Rows
    multipliers: Vector
    variances: Vector
    broken: int | None  # the hard row that is furthest over its bound, if any is
    at_rest: bool

    @property
    def holds(self) -> bool:
        return self.broken is None and self.at_rest


class RecedingSteering:
    """Plans that start one step of noise after a known state, and end at rest.

    The cost is scaled so that being one metre from the reference costs about 1 to go. Compliances and
    multipliers then mean the same for every drone.
    """

    def __init__(self, system: System, positions: int, horizon: int, dt: float) -> None:
        self._system, self._positions = system, positions
        self.station = hold_station(system)
        n, m = system.B.shape
        unit = np.linalg.eigvalsh(self.station.cost_to_go[:positions, :positions])[-1]
        self._weights = np.zeros((horizon + 1, n + m, n + m))
        self._weights[:-1, :n, :n], self._weights[:-1, n:, n:] = self.station.Q / unit, system.R / unit
        self._weights[-1, :n, :n] = self.station.cost_to_go / unit
        self._drift = (system.A - np.eye(n)) / dt
        stopping = self._weights.copy()
        stopping[-1, :n, :n] += REST_WEIGHT * self._drift.T @ self._drift
        self._mean = mean_model(system.A, system.B, stopping)
        self._learned = np.zeros_like(self._weights)

    def shift(self, steps: int) -> None:
        self._learned = self._learned[
            np.minimum(np.arange(len(self._learned)) + steps, len(self._learned) - 1)
        ]

    def best_gains(self) -> Gains:
        feedback, _ = riccati(self._system.A, self._system.B, self._weights + self._learned)
        return self.gains_from(feedback)

    def gains_from(self, feedback: Array) -> Gains:
        """These gains, continued by the stationary one if they are too few."""
        system = self._system
        if missing := len(self._weights) - 1 - len(feedback):
            feedback = np.concatenate([feedback, np.tile(self.station.gain, (missing, 1, 1))])
        return Gains(feedback, propagate(system.A, system.B, system.noise, system.noise, feedback))

    def solve(self, start: Vector, reference: Matrix, gains: Gains, rows: Rows, guess: Vector) -> Attempt:
        """The best mean for these gains, drawn towards a ``reference`` position at each step."""
        n, d = len(start), self._positions
        forces = 2 * (self._weights[:, :, :d] @ reference[:, :d, None])[:, :, 0]
        variances = row_variances(rows, gains.feedback, gains.covariance)
        hard = rows.compliance == 0
        bounds = rows.bound - rows.margin(variances) - AIM_INSIDE * hard
        trajectory, multipliers, excess = solve_mean(
            self._mean, start, forces, rows, bounds, rows.compliance + HARD_COMPLIANCE, guess
        )
        over = excess * hard
        broken = int(over.argmax()) if rows.size and not over.max() <= AIM_INSIDE else None
        mean = trajectory[:, :n]
        policy = RiccatiPolicy(
            mean, gains.covariance, trajectory[:-1, n:], gains.feedback, self._system.A, self._system.B
        )
        at_rest = bool(np.abs(self._drift @ mean[-1]).max() < REST_TOLERANCE)
        return Attempt(policy, rows, multipliers, variances, broken, at_rest)

    def learn(self, attempt: Attempt) -> None:
        """Weigh each row's variance by what it costs the mean: λ (curvature + z / 2σ)."""
        rows = attempt.rows
        spread = np.sqrt(attempt.variances + rows.extra_variance + 1e-6)
        prices = np.minimum(attempt.multipliers, 10.0) * (rows.curvature + rows.quantile / (2 * spread))
        self._learned *= 1 - LEARNING_RATE
        add_row_weights(rows, LEARNING_RATE * prices, self._learned)
