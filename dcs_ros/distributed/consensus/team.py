"""All agents in one process, in step, with no message lost."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from dcs_ros.arrays import Matrix
from dcs_ros.distributed.checks import positive_count, positive_number
from dcs_ros.distributed.consensus.agent import Agent, LocalProblem
from dcs_ros.distributed.graph import neighbour_lists
from dcs_ros.distributed.status import Status
from dcs_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of ``solve``: the agents' copies, and how nearly they agree."""

    status: Status
    copies: Matrix
    """θᵢ, a row for each agent."""
    rounds: int
    primal_residual: float
    """The largest difference in one entry between two neighbours' copies."""
    dual_residual: float
    """ρ times the largest change of an entry in the last round."""


def solve(
    problems: Iterable[LocalProblem],
    edges: Iterable[tuple[int, int]],
    *,
    penalty: float = 1.0,
    start: ArrayLike | None = None,
    max_rounds: int = 1000,
    tolerance: float = 1e-6,
) -> Solution:
    """Run rounds until both residuals are within ``tolerance``, or until an agent's own solve fails.

    An edge is a pair of positions in ``problems``, and the graph must be connected.
    """
    problems = list(problems)
    if len(sizes := {problem.size for problem in problems}) != 1:
        raise InputError(
            f"problems: need at least one, and all of one size, but the sizes are {sorted(sizes)}."
        )
    positive_number("tolerance", tolerance)
    neighbours = _connected(neighbour_lists(len(problems), edges))
    agents = [Agent(problem, penalty=penalty, start=start) for problem in problems]
    copies = np.array([agent.copy for agent in agents])
    for rounds in range(1, positive_count("max_rounds", max_rounds) + 1):
        statuses = [agent.step(copies[others]) for agent, others in zip(agents, neighbours, strict=True)]
        before = copies
        copies = np.array([agent.copy for agent in agents])
        primal = max(np.abs(copies[i] - copies[others]).max(initial=0) for i, others in enumerate(neighbours))
        residuals = float(primal), penalty * float(np.abs(copies - before).max())
        failures = [status for status in statuses if status is not Status.SOLVED]
        if failures or max(residuals) <= tolerance:
            return Solution(failures[0] if failures else Status.SOLVED, copies, rounds, *residuals)
    return Solution(Status.NOT_CONVERGED, copies, max_rounds, *residuals)


def _connected(neighbours: list[list[int]]) -> list[list[int]]:
    groups = DisjointSet(range(len(neighbours)))
    for i, j in ((i, j) for i, others in enumerate(neighbours) for j in others):
        groups.merge(i, j)
    if groups.n_subsets > 1:
        parts = sorted(sorted(group) for group in groups.subsets())
        raise InputError(f"edges: the agents fall into the groups {parts}, which cannot agree. Join them.")
    return neighbours
