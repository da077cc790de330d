"""Algorithm 1: the inner three-block ADMM, and the outer augmented Lagrangian."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcs_ros.arrays import Vector
from dcs_ros.distributed.checks import finite_array
from dcs_ros.distributed.hierarchical.barrier import Barrier, minimise
from dcs_ros.distributed.hierarchical.condensed import CondensedStep
from dcs_ros.distributed.hierarchical.exact import ExactStep
from dcs_ros.distributed.hierarchical.problem import Problem
from dcs_ros.distributed.hierarchical.settings import Settings
from dcs_ros.distributed.status import Status
from dcs_ros.errors import InputError
from dcs_ros.jit.decorators import kernel

IPOPT_TOLERANCE = 1e-4  # or the final ε₁, if that is smaller
# The barrier's z-step is solved to this share of the last iteration's residual (46a): loosely while the
# other blocks still move, and tightly once they have settled.
ACCURACY = 0.3


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one solve, with the history of its iterations."""

    status: Status
    decision: Vector
    """z."""
    cost: float
    multipliers: Vector
    """λ, for the equalities and then the inequalities. Pass it on to warm-start a similar problem."""
    slack_norms: tuple[float, ...]
    """‖s‖ after each outer iteration."""
    lagrangians: tuple[tuple[float, ...], ...]
    """For each outer iteration, the augmented Lagrangian (19) or (49) after each of its inner ones."""

    @property
    def outer_iterations(self) -> int:
        return len(self.lagrangians)

    @property
    def inner_iterations(self) -> int:
        return sum(map(len, self.lagrangians))


class Solver:
    """Runs Algorithm 1: with ``barrier`` the improved form, and otherwise the plain one.

    Reuse a solver, so that IPOPT is built once.
    """

    def __init__(self, settings: Settings | None = None, *, barrier: bool = True) -> None:
        self._settings = settings or Settings()
        tolerance = min(IPOPT_TOLERANCE, self._settings.final_tolerances[0])
        self._exact = None if barrier else ExactStep(tolerance)

    def solve(
        self, problem: Problem, start: ArrayLike | None = None, multipliers: ArrayLike | None = None
    ) -> Solution:
        """Search for a stationary point from ``start``, which is the reference unless given."""
        settings = self._settings
        rows = len(problem.bounds)
        decision = _vector("start", start, problem.reference)
        bound = settings.multiplier_bound
        run = _Run(problem, settings, self._exact, decision)
        run.multipliers = np.clip(_vector("multipliers", multipliers, np.zeros(rows)), -bound, bound)
        status = run.outer_loop()
        history = tuple(run.slack_norms), tuple(map(tuple, run.lagrangians))
        return Solution(status, run.decision, problem.cost(run.decision), run.multipliers, *history)


def _vector(place: str, value: ArrayLike | None, default: Vector) -> Vector:
    if value is None or np.size(value) == 0 == len(default):
        return default
    vector = finite_array(place, value, 1)
    if len(vector) != len(default):
        raise InputError(f"{place}: has {len(vector)} entries, but needs {len(default)}.")
    return vector


def _norm(vector: Vector) -> float:
    return float(vector @ vector) ** 0.5


@kernel
def _update_blocks(
    excess: Vector,
    equalities: int,
    multipliers: Vector,
    beta: float,
    rho: float,
    room: Vector,
    slack: Vector,
    dual: Vector,
) -> tuple[Vector, float, float, float]:
    """Update ℬ z_f, s and y in place, for the excess 𝒜z − h.

    Returns the fall of ℬ z_f + s, the terms of (19) in s and y, and the norms of ℬᵀΔs and of the residual.
    """
    change = room + slack
    terms = 0.0
    slack_moved = 0.0
    residuals = 0.0
    for row in range(len(excess)):
        before = slack[row]
        if row >= equalities:
            # ℬᵀℬ = I, so the proximal weight 𝒯 of (25) vanishes and (31) is a plain projection.
            room[row] = max(-excess[row] - before - dual[row] / rho, 0.0)
        slack[row] = -(rho * (excess[row] + room[row]) + dual[row] + multipliers[row]) / (rho + beta)  # (33)
        residual = excess[row] + room[row] + slack[row]
        dual[row] += rho * residual  # (34)
        change[row] -= room[row] + slack[row]
        terms += (multipliers[row] + beta / 2 * slack[row]) * slack[row] + (
            dual[row] + rho / 2 * residual
        ) * residual
        slack_moved += (row >= equalities) * (slack[row] - before) ** 2
        residuals += residual**2
    return change, terms, math.sqrt(slack_moved), math.sqrt(residuals)


class _Run:
    """The iterates of one solve. ``room`` is ℬ z_f, ``slack`` is s, and ``multipliers`` is λ."""

    def __init__(self, problem: Problem, settings: Settings, exact: ExactStep | None, start: Vector) -> None:
        self._problem = problem
        self._settings = settings
        self._exact = exact
        self._deadline = time.monotonic() + (settings.time_limit or np.inf)
        self._iterations_left = settings.max_iterations
        self._transposed = problem.rows.T
        self._pull = 2 * (problem.weight @ problem.reference)
        self.decision = start
        self.multipliers = np.zeros(len(problem.bounds))
        self._room = np.maximum(problem.bounds - problem.rows @ start, 0)
        self._slack = self.multipliers.copy()
        self._room[: problem.equality_count] = 0
        self.slack_norms: list[float] = []
        self.lagrangians: list[list[float]] = []

    def outer_loop(self) -> Status:
        settings = self._settings
        beta = float(self._settings.slack_penalty)
        final = np.array([*settings.final_tolerances, settings.final_barrier])
        schedule = np.maximum([*settings.first_tolerances, settings.first_barrier], final)
        step = CondensedStep(self._problem)
        if not step.factorise(settings.penalty_ratio * beta):
            raise InputError(
                "weight: some direction of z has no cost, or a negative one, and is in no linear constraint."
            )
        while True:
            status = self._inner_loop(step, beta, schedule[:3], schedule[3])
            self.slack_norms.append(_norm(self._slack))
            if status is not Status.SOLVED:
                return status
            bound = settings.multiplier_bound
            self.multipliers = np.clip(self.multipliers + beta * self._slack, -bound, bound)  # (42)
            if (schedule == final).all() and self.slack_norms[-1] <= final[2]:
                kept = self._problem.distances.violation(self.decision) <= max(final[2], IPOPT_TOLERANCE)
                return Status.SOLVED if kept else Status.INFEASIBLE
            *_, before, now = [np.inf, *self.slack_norms]
            if now > max(settings.shrinkage * before, final[2]):
                beta *= settings.growth
                if not step.factorise(settings.penalty_ratio * beta):
                    return Status.INFEASIBLE  # β has swamped the cost, and the slack is still there.
            schedule = np.maximum(schedule * 0.5 ** len(self.slack_norms), final)

    def _inner_loop(
        self, step: CondensedStep, beta: float, tolerances: Vector, barrier_weight: float
    ) -> Status:
        problem = self._problem
        rho = self._settings.penalty_ratio * beta
        barrier = None if self._exact else Barrier.on(problem.distances, barrier_weight)
        dual = -self.multipliers - beta * self._slack  # y
        moved = tolerances[0]
        self.lagrangians.append([])
        while True:
            if not self._iterations_left:
                return Status.NOT_CONVERGED
            if time.monotonic() > self._deadline:
                return Status.TIMED_OUT
            self._iterations_left -= 1

            target = rho * (problem.bounds - self._room - self._slack) - dual
            free = step.free_optimum(self._pull + self._transposed @ target)
            task = step.hessian, free[step.places], self.decision[step.places]
            if barrier:
                points, value = minimise(barrier, *task, ACCURACY * max(moved, tolerances[0]))
            else:
                assert self._exact
                value = 0.0
                status, points = self._exact.minimise(*task, problem.distances)
                if status is not Status.SOLVED:
                    return status
            self.decision = step.expand(free, points)  # (21)

            excess = problem.rows @ self.decision - problem.bounds
            change, terms, slack_moved, residual = _update_blocks(
                excess, problem.equality_count, self.multipliers, beta, rho, self._room, self._slack, dual
            )
            moved = rho * _norm(self._transposed @ change)
            value += problem.cost(self.decision) + terms
            self.lagrangians[-1].append(float(value))
            if not math.isfinite(value):
                return Status.FAILED
            if (
                moved <= tolerances[0] and rho * slack_moved <= tolerances[1] and residual <= tolerances[2]
            ):  # (46)
                return Status.SOLVED
