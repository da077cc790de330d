"""The ``riccati`` solver: a primal-dual interior-point method whose every iteration is linear in the horizon.

For any m > 0, z√v ≤ z²v/2m + m/2, with equality at m = z√v. With that margin m as a variable, a row reads

    E y + (curvature + z²/2m) var y + m/2 + slack = bound,

which is linear in the covariance. The gains are therefore never variables: at each iterate they are the LQR
gains for the weights that the multipliers give. Newton's method moves the mean and the multipliers.
"""

import time

import numpy as np

from dcs_ros.solvers.interior_point.central_path import INFEASIBLE, SOLVED, Effort, Iterate
from dcs_ros.solvers.interior_point.driver import solve_from
from dcs_ros.solvers.interior_point.row_barrier import MULTIPLIER
from dcs_ros.solvers.interior_point.stacked import stack
from dcs_ros.solvers.interior_point.starts import Finish, cold_start
from dcs_ros.solvers.problem import Conflict, Problem, Solution, Status, System
from dcs_ros.solvers.rows import Rows

EXACT = Effort(gap=1e-6, violation=1e-7, stale=1e-6, iterations=200, first_step=0.3)
ACCEPTABLE = EXACT._replace(gap=5e-5, violation=5e-6, stale=5e-5)  # should rounding stop the method short
WARM_ITERATIONS = 25  # after which a warm start has saved nothing, and is given up
ROUGH_STALE = 0.2


def solve_riccati(problem: Problem) -> Solution:
    return RiccatiSeries(problem.systems, problem.horizon)(problem.rows)


class RiccatiSeries:
    """Solves for the same systems under changing rows, starting each time from the last answer."""

    def __init__(self, systems: tuple[System, ...], horizon: int) -> None:
        self._stacked = stack(systems, horizon)
        self._last: Finish | None = None
        self._unit = 1.0  # the cost without constraints

    def __call__(self, rows: Rows, tolerance: float = 0.0) -> Solution:
        """Solve under ``rows``, to within ``tolerance`` in the rows' own unit. With 0, solve exactly."""
        started = time.perf_counter()
        self._stacked = stacked = self._stacked.tied_by(rows)
        outcome, iterations, end = self._solve_warm(rows, tolerance) or self._solve_cold(rows)
        if outcome != SOLVED:
            status: Status = "infeasible" if outcome == INFEASIBLE else "not_converged"
            return Solution(
                status, (), self._conflict(rows, end.point), iterations, time.perf_counter() - started
            )
        self._last = end
        policies = stacked.policies(end.point.trajectory, end.gains, end.covariance)
        return Solution("solved", policies, iterations=iterations, seconds=time.perf_counter() - started)

    def _solve_warm(self, rows: Rows, tolerance: float) -> tuple[int, int, Finish] | None:
        """Solve from the last answer, or return None on failure: only a cold start is trusted to say that
        there is no answer.
        """
        if self._last is None:
            return None
        stale = ROUGH_STALE if tolerance else EXACT.stale
        effort = Effort(
            max(EXACT.gap, tolerance), max(EXACT.violation, tolerance), stale, WARM_ITERATIONS, 1.0
        )
        result = solve_from(self._stacked.layout, rows, self._last, True, self._unit, effort)
        return result if result[0] == SOLVED else None

    def _solve_cold(self, rows: Rows) -> tuple[int, int, Finish]:
        for effort in (EXACT, ACCEPTABLE):
            start, self._unit = cold_start(self._stacked, rows)
            result = solve_from(self._stacked.layout, rows, start, False, self._unit, effort)
            if result[0] == SOLVED:
                break
        return result

    @np.errstate(all="ignore")
    def _conflict(self, rows: Rows, point: Iterate) -> Conflict:
        """Find the constraints that conflict, which are those whose multipliers grow without bound."""
        system = self._stacked.system
        owner = self._stacked.owner[: len(point.goal_force)]
        hard = np.nan_to_num(point.rows[MULTIPLIER]) * (rows.compliance == 0)
        by_source = np.bincount(rows.source, hard)
        goals = np.bincount(owner, np.abs(point.goal_force))
        bounds = np.bincount(owner[system.bounded], (point.bound[1] * system.goal_covariance).sum(1))
        threshold = 0.02 * np.nan_to_num(np.r_[by_source, goals, bounds]).max()
        sources = [source for source in np.argsort(-by_source) if by_source[source] > threshold]
        return Conflict(
            rows=tuple(int(np.argmax(hard * (rows.source == source))) for source in sources),
            goals=tuple(np.flatnonzero(goals > threshold).tolist()),
            goal_covariances=tuple(np.flatnonzero(bounds > threshold).tolist()),
        )
