"""The ``riccati`` solver: a primal-dual interior-point method whose every iteration is linear in the horizon.

For any m > 0, z√v ≤ z²v/2m + m/2, with equality at m = z√v. With that margin m as a variable, a row reads

    E y + (curvature + z²/2m) var y + m/2 + slack = bound,

which is linear in the covariance. The gains are therefore never variables: at each iterate they are the LQR
gains for the weights that the multipliers give. Newton's method moves the mean and the multipliers.
"""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.steering.lqr import add_row_weights, riccati, row_variances
from dcs_ros.steering.newton import Linearisation, RowModel, newton_step
from dcs_ros.steering.problem import Conflict, Problem, Solution, Status
from dcs_ros.steering.stacked import Stacked, row_means, stack

MAX_ITERATIONS = 200
GAP_TOLERANCE = 1e-6  # of the cost
FEASIBILITY_TOLERANCE = 1e-7  # in each constraint's own unit
ACCEPTABLE = 50  # times those tolerances, should rounding stop the method short of them
TO_BOUNDARY = 0.98
GOAL_STIFFNESS = 1e8  # in units of the cost without constraints
# With no feasible plan, the multipliers raise the Lagrangian without end while the steps shrink to nothing.
HOPELESS_RATIO = 1e3
STALLED_STEP = 1e-3


class Iterate(NamedTuple):
    """The variables, or a change in them."""

    trajectory: Matrix  # the means (x_k, u_k)
    goal_force: Vector  # multiplies the final mean's equality
    slack: Vector
    multiplier: Vector
    margin: Vector
    margin_multiplier: Vector
    bound_slack: Matrix  # goal covariance − final covariance
    bound_multiplier: Matrix


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The policy at an iterate, and how far it is from meeting the constraints."""

    linearisation: Linearisation
    variance: Vector  # of each row, with its extra variance
    excess: Vector  # of each row over its bound, with the margin as the iterate has it
    true_excess: Vector  # and with the exact margin
    goal_miss: Vector
    bound_excess: Matrix
    cost: float


def solve_riccati(problem: Problem) -> Solution:
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        solution = _InteriorPoint(stack(problem)).solve()
    return replace(solution, seconds=time.perf_counter() - started)


class _InteriorPoint:
    def __init__(self, stacked: Stacked) -> None:
        self.stacked, self.system, self.rows = stacked, stacked.system, stacked.rows
        n, bounded = stacked.states, self.system.bounded
        self.covariance_entries = np.ascontiguousarray(np.argwhere(np.triu(stacked.linked[:n, :n])))
        self.gain_entries = np.ascontiguousarray(np.argwhere(stacked.linked[n:, :n]))
        self.reference = np.r_[self.system.goal, np.zeros(len(self.system.R))]
        self.conic = self.rows.quantile > 0
        # The bound is kept whitened, as I. basis[e] is then how entry e of δΣ changes the final covariance.
        self.whiten = np.zeros((len(bounded), n))
        self.whiten[:, bounded] = np.linalg.inv(np.linalg.cholesky(self.system.goal_covariance))
        left, right = (self.whiten.T[side] for side in self.covariance_entries.T)
        outer = left[:, :, None] * right[:, None, :]
        off_diagonal = np.diff(self.covariance_entries)[:, :, None] != 0
        self.basis = outer + off_diagonal * outer.swapaxes(1, 2)
        self.barriers = self.rows.size + int(self.conic.sum()) + len(bounded)
        self.unit = 1.0

    def solve(self) -> Solution:
        point, good_enough = self._start(), None
        length, stale = 0.3, 1.0  # ``stale`` is the share of the start's dual error that is left
        for iteration in range(MAX_ITERATIONS):
            state, gap = self._evaluate(point), self._gap(point)
            if not np.isfinite([state.cost, gap]).all():
                break
            suboptimality, violation = max(gap / max(state.cost, self.unit), stale), self._violation(state)
            shortfall = max(suboptimality / GAP_TOLERANCE, violation / FEASIBILITY_TOLERANCE)
            if shortfall < ACCEPTABLE:
                at = state.linearisation
                policies = self.stacked.policies(point.trajectory, at.gains, at.covariance)
                good_enough = Solution("solved", policies, iterations=iteration)
                if shortfall < 1:
                    break
            hopeless = HOPELESS_RATIO * (1 if length < STALLED_STEP else HOPELESS_RATIO) * self.unit
            if self._lagrangian(point, state) > hopeless + gap and violation > FEASIBILITY_TOLERANCE:
                return good_enough or self._failure("infeasible", point, iteration)
            # The barrier keeps pace with the constraints' errors, or the steps would jam against the bounds.
            centring = np.clip((1 - length) ** 2, 0.1, 0.9)
            target = max(centring * gap, 0.2 * self._weighted_error(point, state))
            try:
                barrier = max(target, 0.3 * GAP_TOLERANCE * self.unit) / max(self.barriers, 1)
                change = self._newton(point, state, barrier)
                length = self._step_length(point, change)
            except np.linalg.LinAlgError:
                break
            point = Iterate._make(a + length * b for a, b in zip(point, change, strict=True))
            stale *= 1 - length
        return good_enough or self._failure("not_converged", point, iteration)

    def _start(self) -> Iterate:
        """The best plan without the constraints, and multipliers on the central path near it."""
        system, rows, weights = self.system, self.rows, self.stacked.stage_weights
        trajectory = self._unconstrained_mean()
        gains, _, covariance = self.stacked.gains_for(weights)
        self.unit = max(self._cost(trajectory, gains, covariance), 1e-6 * np.abs(weights).max())

        spread = rows.margin(row_variances(rows, gains, covariance))
        room = rows.bound - row_means(rows, trajectory)
        slack = np.maximum(np.abs(room), 0.1) + spread
        barrier = self.unit / max(self.barriers, 1)
        identity = np.eye(len(system.bounded))
        margin = np.where(self.conic, spread + 0.1 * slack, 1.0)
        return Iterate(
            trajectory,
            np.zeros(len(system.A)),
            slack,
            barrier / slack,
            margin,
            self.conic * barrier / margin,
            identity,
            barrier * identity,
        )

    def _unconstrained_mean(self) -> Matrix:
        system, n = self.system, self.stacked.states
        # A constant last state carries the goal's drift, so that the LQR acts on the distance from the goal.
        A, B = np.pad(system.A, (0, 1)), np.pad(system.B, ((0, 1), (0, 0)))
        A[:, n] = np.r_[system.A @ system.goal - system.goal, 1]
        weights = np.insert(np.insert(self.stacked.stage_weights, n, 0, axis=1), n, 0, axis=2)
        weights[-1, :n, :n] = 1e6 * _input_price(system.B, system.R) * np.eye(n)
        gains, _ = riccati(A, B, weights)
        trajectory = np.zeros((len(weights), len(self.reference)))
        state = np.r_[system.start - system.goal, 1]
        for k, K in enumerate(gains):
            trajectory[k, :n], trajectory[k, n:] = state[:n], K @ state
            state = A @ state + B @ trajectory[k, n:]
        trajectory[-1, :n] = state[:n]
        return trajectory + self.reference

    def _cost(self, trajectory: Matrix, gains: Array, covariance: Array) -> float:
        error = trajectory[:-1] - self.reference
        inputs = (gains @ covariance[:-1] @ gains.swapaxes(1, 2)).sum(0)
        spread = (self.system.Q * covariance[:-1].sum(0)).sum() + (self.system.R * inputs).sum()
        return float(((error @ self.stacked.stage_weights[0]) * error).sum() + spread)

    def _evaluate(self, point: Iterate) -> Evaluation:
        system, rows, n = self.system, self.rows, self.stacked.states
        slope = rows.quantile**2 / (2 * point.margin)
        weights = self.stacked.stage_weights.copy()
        add_row_weights(rows, point.multiplier * (rows.curvature + slope), weights)
        weights[-1, :n, :n] += self.whiten.T @ point.bound_multiplier @ self.whiten
        gains, curvatures, covariance = self.stacked.gains_for(weights)
        own = row_variances(rows, gains, covariance)
        variance = own + rows.extra_variance
        shared = row_means(rows, point.trajectory) + rows.curvature * own - rows.bound
        shared -= rows.compliance * point.multiplier
        return Evaluation(
            Linearisation(
                system.A, system.B, gains, curvatures, covariance, self.covariance_entries, self.gain_entries
            ),
            variance,
            excess=shared + slope * variance + self.conic * point.margin / 2,
            true_excess=shared + rows.quantile * np.sqrt(variance),
            goal_miss=point.trajectory[-1, :n] - system.goal,
            bound_excess=self.whiten @ covariance[-1] @ self.whiten.T - np.eye(len(self.whiten)),
            cost=self._cost(point.trajectory, gains, covariance),
        )

    def _gap(self, point: Iterate) -> float:
        rows = point.slack @ point.multiplier + point.margin @ point.margin_multiplier
        return float(rows + (point.bound_slack * point.bound_multiplier).sum())

    def _weighted_error(self, point: Iterate, state: Evaluation) -> float:
        rows = np.abs(state.excess + point.slack) @ point.multiplier
        return float(rows + abs(((state.bound_excess + point.bound_slack) * point.bound_multiplier).sum()))

    def _lagrangian(self, point: Iterate, state: Evaluation) -> float:
        bound = (point.bound_multiplier * state.bound_excess).sum()
        return float(
            state.cost + point.multiplier @ state.true_excess + point.goal_force @ state.goal_miss + bound
        )

    def _violation(self, state: Evaluation) -> float:
        excesses = (state.true_excess, np.abs(state.goal_miss), np.linalg.eigvalsh(state.bound_excess))
        return float(np.concatenate(excesses).max())

    def _newton(self, point: Iterate, state: Evaluation, barrier: float) -> Iterate:
        """The step towards the point where each slack times its multiplier equals ``barrier``."""
        rows, n, entries = self.rows, self.stacked.states, len(self.covariance_entries)
        multiplier, margin = point.multiplier, point.margin

        # Each row's slack, margin and multiplier are eliminated in favour of its U and V.
        slope = rows.quantile**2 / (2 * margin)
        filled = 2 * slope * state.variance / margin
        by_margin = self.conic * (1 - filled) / 2
        margin_curvature = np.where(self.conic, (multiplier * filled + point.margin_multiplier) / margin, 1)
        margin_drift = (self.conic * barrier / margin - multiplier * by_margin) / margin_curvature
        coupling = multiplier * slope / margin
        stiffness = 1 / (point.slack / multiplier + rows.compliance + by_margin**2 / margin_curvature)
        push = stiffness * (state.excess + by_margin * margin_drift + barrier / multiplier)
        total_slope = rows.curvature + slope + by_margin * coupling / margin_curvature
        model = RowModel(
            stiffness=stiffness,
            slope=total_slope,
            relief=coupling**2 / margin_curvature,
            mean_force=multiplier + push,
            variance_force=total_slope * push - coupling * margin_drift,
        )

        inverse, Y = np.linalg.inv(point.bound_slack), point.bound_multiplier
        residual = state.bound_excess + point.bound_slack
        bound_push = barrier * inverse - Y + Y @ residual @ inverse
        flat = self.basis.reshape(entries, -1)
        goal_stiffness = GOAL_STIFFNESS * self.unit
        final = np.zeros((1 + n + entries, 1 + n + entries))
        final[1 : 1 + n, 1 : 1 + n] = goal_stiffness * np.eye(n)
        final[1 + n :, 1 + n :] = flat @ (Y @ self.basis @ inverse).reshape(entries, -1).T
        final[1:, 0] = np.r_[point.goal_force + goal_stiffness * state.goal_miss, flat @ bound_push.ravel()]

        weights = self.stacked.stage_weights
        gradient = 2 * (point.trajectory - self.reference) @ weights[0]
        step, U, V = newton_step(state.linearisation, rows, model, weights, gradient, final)

        by_multiplier = push + stiffness * (U + total_slope * V)
        d_margin = margin_drift + (coupling * V - by_margin * by_multiplier) / margin_curvature
        d_final = (step[-1, 1 + n : 1 + n + entries] @ flat).reshape(Y.shape)
        d_bound = bound_push + Y @ d_final @ inverse
        inputs = slice(1 + n + entries, 1 + entries + len(self.reference))
        return Iterate(
            trajectory=np.hstack([step[:, 1 : 1 + n], step[:, inputs]]),
            goal_force=goal_stiffness * (state.goal_miss + step[-1, 1 : 1 + n]),
            slack=(barrier - point.slack * (multiplier + by_multiplier)) / multiplier,
            multiplier=by_multiplier,
            margin=d_margin,
            margin_multiplier=(self.conic * barrier - point.margin_multiplier * (margin + d_margin)) / margin,
            bound_slack=-residual - d_final,
            bound_multiplier=(d_bound + d_bound.T) / 2,
        )

    def _step_length(self, point: Iterate, change: Iterate) -> float:
        """The longest step, up to 1, that keeps every slack and multiplier positive."""
        shrink = [
            change.slack / point.slack,
            change.multiplier / point.multiplier,
            change.margin / point.margin,
            change.margin_multiplier[self.conic] / point.margin_multiplier[self.conic],
        ]
        if len(point.bound_slack):
            roots = np.linalg.inv(np.linalg.cholesky([point.bound_slack, point.bound_multiplier]))
            changes = np.array([change.bound_slack, change.bound_multiplier])
            shrink.append(np.linalg.eigvalsh(roots @ changes @ roots.swapaxes(1, 2)).ravel())
        return TO_BOUNDARY / max(-np.concatenate(shrink).min(initial=0), TO_BOUNDARY)

    def _failure(self, status: Status, point: Iterate, iterations: int) -> Solution:
        """Multipliers grow without bound on just the constraints that conflict."""
        rows, owner = self.rows, self.stacked.owner[: self.stacked.states]
        hard = np.nan_to_num(point.multiplier) * (rows.compliance == 0)
        by_source = np.bincount(rows.source, hard)
        goals = np.bincount(owner, np.abs(point.goal_force))
        bounds = np.bincount(owner[self.system.bounded], np.diag(point.bound_multiplier))
        threshold = 0.02 * np.nan_to_num(np.r_[by_source, goals, bounds]).max()
        sources = [source for source in np.argsort(-by_source) if by_source[source] > threshold]
        conflict = Conflict(
            rows=tuple(int(np.argmax(hard * (rows.source == source))) for source in sources),
            goals=tuple(np.flatnonzero(goals > threshold).tolist()),
            goal_covariances=tuple(np.flatnonzero(bounds > threshold).tolist()),
        )
        return Solution(status, conflict=conflict, iterations=iterations)


def _input_price(B: Matrix, R: Matrix) -> float:
    """The cost of moving the state by one unit in one step, the cheapest way."""
    return 1 / max(np.linalg.eigvalsh(B @ np.linalg.solve(R, B.T))[-1], 1e-12)
