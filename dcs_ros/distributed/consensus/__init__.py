"""Consensus ADMM: agents that talk only to their neighbours agree on the best value of one shared vector.

    minimise Σᵢ gᵢ(θ)    subject to    θ ∈ Θᵢ for each agent i

Each agent keeps its own copy θᵢ. Equation numbers are those of "A brief tutorial on consensus ADMM for
distributed optimization with applications in robotics" (Chen); docs/consensus.md is the manual.
"""

from dcs_ros.distributed.consensus.agent import Agent, LocalProblem
from dcs_ros.distributed.consensus.problem import NonlinearProblem
from dcs_ros.distributed.consensus.team import Solution, solve
from dcs_ros.distributed.status import Status

__all__ = ["Agent", "LocalProblem", "NonlinearProblem", "Solution", "Status", "solve"]
