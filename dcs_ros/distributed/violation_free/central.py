"""The whole problem solved in one place: the reference that a team should reach."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import block_diag

from dcs_ros.arrays import Vector
from dcs_ros.distributed.violation_free.costs import ConvexCost, Cost, QuadraticCost
from dcs_ros.distributed.violation_free.local import no_solution, solve_local, usage
from dcs_ros.distributed.violation_free.problem import LocalProblem, Share, checked_problems
from dcs_ros.distributed.violation_free.solution import LocalSolution, TeamSolution


def solve_central(problems: Iterable[LocalProblem]) -> TeamSolution:
    """Minimise Σᵢ fᵢ(xᵢ) with all agents' data. Each agent gets the team's status and multipliers."""
    problems = checked_problems(problems)
    parts = [slice(*ends) for ends in pairwise(accumulate((p.cost.size for p in problems), initial=0))]
    whole = solve_local(
        LocalProblem(
            _total_cost([problem.cost for problem in problems], parts),
            _total_shares(problems, parts),
            lower=np.concatenate([problem.lower for problem in problems]),
            upper=np.concatenate([problem.upper for problem in problems]),
        )
    )
    return TeamSolution(tuple(_part_of(whole, p, part) for p, part in zip(problems, parts, strict=True)))


def _total_cost(costs: Sequence[Cost], parts: Sequence[slice]) -> Cost:
    quadratics = [cost for cost in costs if isinstance(cost, QuadraticCost)]
    if len(quadratics) == len(costs):
        return QuadraticCost(
            block_diag(*(cost.hessian for cost in quadratics)),
            np.concatenate([cost.linear for cost in quadratics]),
        )
    return ConvexCost(
        parts[-1].stop, lambda x: sum(c._expression_in(x[part]) for c, part in zip(costs, parts, strict=True))
    )


def _total_shares(problems: Sequence[LocalProblem], parts: Sequence[slice]) -> dict[str, Share]:
    coefficients: dict[str, Vector] = {}
    offsets: dict[str, float] = {}
    for problem, part in zip(problems, parts, strict=True):
        for name, share in problem.shares.items():
            coefficients.setdefault(name, np.zeros(parts[-1].stop))[part] = share.coefficients
            offsets[name] = offsets.get(name, 0.0) + share.offset
    return {name: Share(coefficients[name], offsets[name]) for name in offsets}


def _part_of(whole: LocalSolution, problem: LocalProblem, part: slice) -> LocalSolution:
    if whole.decision is None:
        return no_solution(problem, whole.status)
    decision = whole.decision[part]
    return LocalSolution(
        whole.status,
        decision,
        problem.cost(decision),
        {name: whole.multipliers[name] for name in problem.shares},
        usage(problem, decision),
        {name: whole.shortfall[name] for name in problem.shares if name in whole.shortfall},
    )
