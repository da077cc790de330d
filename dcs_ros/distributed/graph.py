"""Who talks to whom, and whether that is enough to reach the optimum."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dcs_ros.errors import InputError


def neighbour_lists(count: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Each agent's neighbours in an undirected graph. An edge given twice counts once."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for k, edge in enumerate(edges):
        ends = list(edge) if isinstance(edge, Iterable) else []
        if len(ends) != 2 or not all(isinstance(end, int | np.integer) and 0 <= end < count for end in ends):
            raise InputError(f"edges[{k}]: {edge!r} is not a pair of agents, numbered 0 to {count - 1}.")
        i, j = map(int, ends)
        if i == j:
            raise InputError(f"edges[{k}]: joins agent {i} to itself. Remove it.")
        neighbours[i].add(j)
        neighbours[j].add(i)
    return [sorted(others) for others in neighbours]


def check_connected(constraints: Iterable[Iterable[str]], neighbours: Sequence[Sequence[int]]) -> None:
    """Refuse a constraint whose agents fall into groups, as no y can move its slack between them.

    ``constraints`` holds, for each agent, the names of those that it has a share in.
    """
    members: dict[str, list[int]] = {}
    for i, names in enumerate(constraints):
        for name in names:
            members.setdefault(name, []).append(i)
    for name, agents in members.items():
        groups = DisjointSet(agents)
        for i in agents:
            for j in neighbours[i]:
                if j in groups:
                    groups.merge(i, j)
        if groups.n_subsets > 1:
            listed = " and ".join(map(str, sorted(sorted(group) for group in groups.subsets())))
            raise InputError(
                f"edges: the agents in constraint {name!r} are not connected among themselves: "
                f"they fall into {listed}. Add an edge between the groups."
            )
