"""A multi-agent path finding problem on the roadmap: n agents move along edges in ticks, and no two share a
vertex or cross on an edge.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Integers, Matrix, Vector
from dcs_ros.jit.decorators import kernel

FAR = 2**24  # in place of the distance from a vertex that has no way to the goal


class Problem(NamedTuple):
    degree: Indices  # (V,)
    neighbours: Indices  # (V, D)
    width: Matrix  # (V, D) the roadmap's, and 0 where an edge is closed
    clearance: Vector  # (n,) the width that each agent needs
    starts: Indices  # (n,)
    goals: Indices  # (n,)
    distances: Integers  # (n, V) in edges, to each agent's goal


@kernel
def fill_distances(problem: Problem, agent: int) -> None:
    """Search breadth first from the agent's goal."""
    distances = problem.distances[agent]
    distances[:] = FAR
    queue = np.empty(len(distances), np.int64)
    queue[0] = problem.goals[agent]
    distances[queue[0]] = 0
    done, found = 0, 1
    while done < found:
        vertex = queue[done]
        done += 1
        for k in range(problem.degree[vertex]):
            other = problem.neighbours[vertex, k]
            if distances[other] == FAR and problem.width[vertex, k] >= problem.clearance[agent]:
                distances[other] = distances[vertex] + 1
                queue[found] = other
                found += 1
