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
from dcs_ros.steering.station import hold_station, tightest_station

# Hard rows are stiff springs, and aim this far inside their bounds so that their give does not break them.
# Near steps are the stiffest: if the rows conflict, the far ones give, which later plans can still mend.
NEAR_COMPLIANCE, FAR_COMPLIANCE = 1e-10, 1e-7
AIM_INSIDE = 2e-4
REST_WEIGHT = 1e7
REST_TOLERANCE = 1e-2  # the most that any state may still change in a second at the end of a plan
# The share of the latest multipliers in the gains' weights. Below 1, it damps the alternation.
LEARNING_RATE = 0.3
TAIL = 5  # steps past the horizon over which the last step's constraints are priced too


@dataclass(frozen=True, eq=False)
class Gains:
    feedback: Array
    hold: Matrix  # the gain after the last step
    covariance: Array  # of the state that is fed back, which is the estimate if there is one


@dataclass(frozen=True, eq=False)
class Attempt:
    """The outcome of one solve."""

    policy: RiccatiPolicy
    hold_gain: Matrix
    rows: Rows
    multipliers: Vector
    variances: Vector
    broken: int | None  # the hard row that is furthest over its bound, if any is
    strain: float  # the hard rows' excesses, weighted by their stiffness
    at_rest: bool

    @property
    def holds(self) -> bool:
        return self.broken is None and self.at_rest


class RecedingSteering:
    """Plans that start one step of noise after a known state, and end at rest.

    The cost is scaled so that being one metre from the reference costs about 1 to go. Compliances and
    multipliers then mean the same for every drone.
    """

    def __init__(self, system: System, limits: Rows, positions: int, horizon: int, dt: float) -> None:
        self._system, self._positions, self._horizon = system, positions, horizon
        station = hold_station(system)
        n, m = system.B.shape
        unit = np.linalg.eigvalsh(station.cost_to_go[:positions, :positions])[-1]
        self._weights = np.zeros((horizon + TAIL + 1, n + m, n + m))
        self._weights[:-1, :n, :n], self._weights[:-1, n:, n:] = station.Q / unit, system.R / unit
        self._weights[-1, :n, :n] = station.cost_to_go / unit
        self._drift = (system.A - np.eye(n)) / dt
        stopping = self._weights[TAIL:].copy()
        self._pull = 2 * stopping[:, :, :positions]
        stopping[-1, :n, :n] += REST_WEIGHT * self._drift.T @ self._drift
        self._mean = mean_model(system.A, system.B, stopping)
        self._compliance = np.geomspace(NEAR_COMPLIANCE, FAR_COMPLIANCE, horizon + 1)

        # Squeezing the covariance harder than this would promise what could not be kept up.
        tight = tightest_station(system, station, limits, positions)
        self.tight_gains = self.continued(np.empty((0, m, n)), tight.gain)
        self._greatest_weight = max((tight.Q - station.Q)[0, 0] / unit, 1e-12)
        self._learned = np.zeros((horizon + 1, n + m, n + m))

    def shift(self, steps: int) -> None:
        self._learned = self._learned.take(np.arange(steps, steps + len(self._learned)), 0, mode="clip")

    def best_gains(self) -> Gains:
        weights = self._weights + self._learned.take(np.arange(len(self._weights)), 0, mode="clip")
        feedback, _ = riccati(self._system.A, self._system.B, weights)
        return self.continued(feedback[: self._horizon], feedback[self._horizon])

    def continued(self, feedback: Array, hold: Matrix) -> Gains:
        """These gains, followed by ``hold`` up to the horizon."""
        system = self._system
        if missing := self._horizon - len(feedback):
            feedback = np.concatenate([feedback, np.tile(hold, (missing, 1, 1))])
        return Gains(feedback, hold, propagate(system.A, system.B, system.noise, system.noise, feedback))

    def solve(self, start: Vector, reference: Matrix, gains: Gains, rows: Rows, guess: Vector) -> Attempt:
        """The best mean for these gains, drawn towards a ``reference`` position at each step."""
        n = len(start)
        forces = (self._pull @ reference[:, : self._positions, None])[:, :, 0]
        on_state, error = rows.direction[:, :n], self._system.estimation_error
        variances = row_variances(rows, gains.feedback, gains.covariance)
        variances += ((on_state @ error) * on_state).sum(axis=1)
        hard = rows.compliance == 0
        bounds = rows.bound - rows.margin(variances) - AIM_INSIDE * hard
        compliance = rows.compliance + self._compliance[rows.step]
        trajectory, multipliers, excess = solve_mean(
            self._mean, start, forces, rows, bounds, compliance, guess
        )
        over = excess * hard
        broken = int(over.argmax()) if rows.size and not over.max() <= AIM_INSIDE else None
        mean = trajectory[:, :n]
        policy = RiccatiPolicy(
            mean,
            gains.covariance + error,
            trajectory[:-1, n:],
            gains.feedback,
            self._system.A,
            self._system.B,
        )
        at_rest = bool(np.abs(self._drift @ mean[-1]).max() < REST_TOLERANCE)
        return Attempt(policy, gains.hold, rows, multipliers, variances, broken, over @ multipliers, at_rest)

    def learn(self, attempt: Attempt) -> None:
        """Weigh each row's variance by what it costs the mean: λ (curvature + z / 2σ)."""
        rows, d = attempt.rows, self._positions
        spread = np.sqrt(attempt.variances + rows.extra_variance + 1e-6)
        prices = np.minimum(attempt.multipliers, 10.0) * (rows.curvature + rows.quantile / (2 * spread))
        latest = np.zeros_like(self._learned)
        add_row_weights(rows, prices, latest)
        strongest = np.abs(latest[:, :d, :d]).sum(axis=2).max(axis=1)
        latest[:, :d, :d] /= np.maximum(strongest / self._greatest_weight, 1)[:, None, None]
        self._learned += LEARNING_RATE * (latest - self._learned)
