"""What a solve returns, for one agent and for the team."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum

from dcs_ros.arrays import Vector


class Status(Enum):
    """How a solve ended. Only ``OPTIMAL`` carries the guarantee."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    """No decision within the bounds keeps every share. Widen the bounds, or give the team more rounds."""
    UNBOUNDED = "unbounded"
    """The cost falls without limit. Bound the decision."""
    FAILED = "failed"
    """The solver reached no accurate answer. Scale the problem, or lower the gain if y has blown up."""


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """One agent's answer. When infeasible, it holds the cheapest of the decisions that violate least."""

    status: Status
    decision: Vector | None
    """xᵢ, or None if the solver found none."""
    cost: float
    """fᵢ(xᵢ); NaN with no decision."""
    multipliers: Mapping[str, float]
    """cᵢᵐ for each of the agent's constraints; empty with no decision."""
    usage: Mapping[str, float]
    """aᵢᵐ·xᵢ + bᵢᵐ for each of the agent's constraints; NaN with no decision."""
    shortfall: Mapping[str, float]
    """By how much an infeasible agent's decision misses each constraint that it misses."""


@dataclass(frozen=True, eq=False)
class TeamSolution:
    """Every agent's answer, in the order of the problems."""

    agents: tuple[LocalSolution, ...]

    @property
    def status(self) -> Status:
        """``OPTIMAL`` if every agent solved its own problem, else the status of the first that did not."""
        return next((a.status for a in self.agents if a.status is not Status.OPTIMAL), Status.OPTIMAL)

    @property
    def cost(self) -> float:
        """Σᵢ fᵢ(xᵢ)."""
        return sum(agent.cost for agent in self.agents)

    @property
    def constraints(self) -> dict[str, float]:
        """Σᵢ (aᵢᵐ·xᵢ + bᵢᵐ) for each constraint, which holds when this is at most 0."""
        return {name: sum(terms) for name, terms in _by_name(a.usage for a in self.agents).items()}

    @property
    def disagreement(self) -> float:
        """The widest gap between two multipliers of one constraint; infinite unless ``OPTIMAL``."""
        if self.status is not Status.OPTIMAL:
            return math.inf
        multipliers = _by_name(agent.multipliers for agent in self.agents)
        return max((max(values) - min(values) for values in multipliers.values()), default=0.0)


def _by_name(mappings: Iterable[Mapping[str, float]]) -> dict[str, list[float]]:
    gathered: dict[str, list[float]] = {}
    for mapping in mappings:
        for name, value in mapping.items():
            gathered.setdefault(name, []).append(value)
    return gathered
