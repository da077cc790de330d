"""Solve one agent's problem for a given y."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import csc_matrix

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.checks import finite_number
from dcs_ros.distributed.violation_free.costs import QuadraticCost
from dcs_ros.distributed.violation_free.problem import LocalProblem, checked_problem
from dcs_ros.distributed.violation_free.solution import LocalSolution, Status
from dcs_ros.distributed.violation_free.solvers import Optimum, solve_quadratic
from dcs_ros.errors import InputError

# Both are relative to 1 + the size of the terms in a row.
_RESIDUAL = 1e-8  # the most by which a decision called optimal may miss a row
_ROOM = 1e-6  # added to a relaxed row: with no interior, its multiplier would be unbounded


def solve_local(problem: LocalProblem, shifts: Mapping[str, float] | None = None) -> LocalSolution:
    """Minimise f(x) within the bounds, subject to aᵐ·x + bᵐ + shiftᵐ ≤ 0. A missing shift is 0.

    The method's shift is Σⱼ(yᵢᵐ − yⱼᵐ). Any shifts whose sum over the team is at least 0 keep the constraint.
    If it must miss a share, it prefers those named in ``shifts``, which a neighbour can make up for.
    """
    shifts = shifts or {}
    rows, limits = checked_problem("problem", problem)._polyhedron
    limits = limits.copy()
    limits[: len(problem.shares)] -= _in_order(problem, shifts)

    outcome = _minimise(problem, rows, limits)
    if isinstance(outcome, Optimum):
        return _solution(problem, Status.OPTIMAL, outcome, {})
    if outcome is Status.UNBOUNDED:
        return no_solution(problem, outcome)
    # A quadratic is finite everywhere, so if relaxing the shares does not help, the solver is at fault.
    status = Status.FAILED if isinstance(problem.cost, QuadraticCost) else outcome
    return _least_violating(problem, rows, limits, shifts) or no_solution(problem, status)


def no_solution(problem: LocalProblem, status: Status) -> LocalSolution:
    return LocalSolution(status, None, math.nan, {}, dict.fromkeys(problem.shares, math.nan), {})


def usage(problem: LocalProblem, decision: Vector) -> dict[str, float]:
    return {name: float(s.coefficients @ decision + s.offset) for name, s in problem.shares.items()}


def _in_order(problem: LocalProblem, shifts: Mapping[str, float]) -> list[float]:
    for name in shifts:
        if name not in problem.shares:
            raise InputError(f"shifts[{name!r}]: the problem has no such share, only {list(problem.shares)}.")
    return [finite_number(f"shifts[{name!r}]", shifts.get(name, 0.0)) for name in problem.shares]


def _scale(rows: Matrix, limits: Vector, decision: Vector) -> Vector:
    return 1 + np.abs(rows) @ np.abs(decision) + np.abs(limits)


def _minimise(problem: LocalProblem, rows: Matrix, limits: Vector) -> Optimum | Status:
    """Return the solver's answer only if it passes our own check, since the guarantee rests on it."""
    outcome = problem.cost._minimise(rows, limits)
    if isinstance(outcome, Status):
        return outcome
    decision = np.minimum(np.maximum(outcome.decision, problem.lower), problem.upper)
    kept = (rows @ decision - limits <= _RESIDUAL * _scale(rows, limits, decision)).all()
    return Optimum(decision, outcome.multipliers) if kept else Status.FAILED


def _nearest(problem: LocalProblem, rows: Matrix, limits: Vector, soft: Sequence[int]) -> Vector | None:
    """A decision that keeps every other row, and misses the ``soft`` ones by the least in total."""
    size = problem.cost.size
    count = len(soft)
    outcome = solve_quadratic(
        csc_matrix((size + count, size + count)),
        np.concatenate([np.zeros(size), np.ones(count)]),
        np.block([[rows, -np.eye(len(limits))[:, soft]], [np.zeros((count, size)), -np.eye(count)]]),
        np.concatenate([limits, np.zeros(count)]),
    )
    if isinstance(outcome, Status):
        return None
    return np.clip(outcome.decision[:size], problem.lower, problem.upper)


def _least_violating(
    problem: LocalProblem, rows: Matrix, limits: Vector, shifted: Collection[str]
) -> LocalSolution | None:
    """Relax the shares by the least that will do, then find the cheapest decision within them."""
    count = len(problem.shares)
    soft = [m for m, name in enumerate(problem.shares) if name in shifted]
    nearest = _nearest(problem, rows, limits, soft) if 0 < len(soft) < count else None
    if nearest is None:
        nearest = _nearest(problem, rows, limits, range(count))
    if nearest is None:
        return None
    scale = _scale(rows, limits, nearest)
    relaxed = limits.copy()
    relaxed[:count] = (np.maximum(rows @ nearest, limits) + _ROOM * scale)[:count]
    outcome = _minimise(problem, rows, relaxed)
    if isinstance(outcome, Status):
        return None
    excess = rows @ outcome.decision - limits
    missed = excess > _RESIDUAL * scale
    shortfall = {name: float(excess[m]) for m, name in enumerate(problem.shares) if missed[m]}
    return _solution(problem, Status.INFEASIBLE if shortfall else Status.OPTIMAL, outcome, shortfall)


def _solution(
    problem: LocalProblem, status: Status, optimum: Optimum, shortfall: dict[str, float]
) -> LocalSolution:
    multipliers = dict(zip(problem.shares, optimum.multipliers.tolist(), strict=False))
    decision = optimum.decision
    return LocalSolution(
        status, decision, problem.cost(decision), multipliers, usage(problem, decision), shortfall
    )
