"""LaCAM (Okumura, 2023): a complete search over the configurations of all agents.

It goes depth first, and PIBT proposes each successor. Each time that it comes back to a configuration, it
fixes the moves of more agents beforehand, so that in the end it has tried every successor. It therefore
finds a solution if there is one, and otherwise runs out of configurations.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Integers, Matrix
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.order.pibt import NOBODY, Tick, move, take
from dcs_ros.planners.guidance.order.problem import Problem

SEARCHING, SOLVED, UNSOLVABLE, OUT_OF_MEMORY = range(4)
FOUND, OPEN, NEAREST, LEAST_DISTANCE = range(4)


class Search(NamedTuple):
    """Up to M configurations that have been found."""

    configurations: Integers  # (M, n) each agent's vertex
    priorities: Matrix  # (M, n) which grow while an agent is away from its goal
    parent: Indices  # (M,)
    fixed: Indices  # (M,) how many agents' moves are fixed for the next successor
    combination: Indices  # (M,) which of their moves, as one number with a digit for each agent
    stack: Indices  # (2M,) the open configurations
    table: Indices  # a hash table of the configurations, counted from 1
    counts: Indices  # FOUND and OPEN; the configuration NEAREST the goals, and its LEAST_DISTANCE

    def paths(self) -> Indices:
        """The vertices (ticks, n) on the way to the goals, or as near to them as the search has come."""
        nodes = [self.counts[NEAREST]]
        while nodes[-1]:
            nodes.append(self.parent[nodes[-1]])
        return self.configurations[nodes[::-1]].astype(np.int64)


def begin_search(problem: Problem, capacity: int) -> Search:
    agents = len(problem.starts)
    distances = problem.distances[np.arange(agents), problem.starts]
    parent, fixed, combination = np.zeros((3, capacity), np.int64)
    search = Search(
        np.empty((capacity, agents), np.int32),
        np.empty((capacity, agents)),
        parent,
        fixed,
        combination,
        np.zeros(2 * capacity, np.int64),
        np.zeros(2 * capacity + 1, np.int64),
        np.array([1, 1, 0, distances.sum()]),
    )
    search.configurations[0] = problem.starts
    search.priorities[0] = distances / (distances.max() + 1)
    return search


@routine
def _propose(problem: Problem, search: Search, tick: Tick, node: int) -> bool:
    """Put the node's next successor in ``tick.then``. Returns False if the fixed moves allow none."""
    order = np.argsort(-search.priorities[node])
    digits = search.combination[node]
    valid = True
    last = True
    for agent in order[: search.fixed[node]]:
        here = tick.now[agent]
        digits, k = divmod(digits, problem.degree[here] + 1)
        stays = k == problem.degree[here]
        last &= stays
        valid = valid and (stays or problem.width[here, k] >= problem.clearance[agent])
        valid = valid and take(tick, agent, here if stays else problem.neighbours[here, k])
    search.fixed[node] += last
    search.combination[node] = 0 if last else search.combination[node] + 1
    for agent in order:
        valid = valid and (tick.then[agent] != NOBODY or move(problem, tick, agent))
    return valid


@routine
def _enter(problem: Problem, search: Search, vertices: Indices, parent: int) -> int:
    """The node of a configuration, which is added if it is new."""
    code = 0
    for vertex in vertices:
        code = (code * 1_000_003 + vertex) % 2_147_483_647
    slot = code * 48_271 % len(search.table)
    while search.table[slot]:
        node = search.table[slot] - 1
        same = True
        for agent in range(len(vertices)):
            same &= search.configurations[node, agent] == vertices[agent]
        if same:
            return int(node)
        slot = (slot + 1) % len(search.table)
    node = search.counts[FOUND]
    search.counts[FOUND] += 1
    search.table[slot] = node + 1
    search.parent[node] = parent
    total = 0
    for agent in range(len(vertices)):
        distance = problem.distances[agent, vertices[agent]]
        priority = search.priorities[parent, agent]
        search.configurations[node, agent] = vertices[agent]
        search.priorities[node, agent] = priority + 1 if distance else priority % 1
        total += distance
    if total < search.counts[LEAST_DISTANCE]:
        search.counts[NEAREST] = node
        search.counts[LEAST_DISTANCE] = total
    return int(node)


@kernel
def advance(problem: Problem, search: Search, tick: Tick, successors: int) -> int:
    """Try this many more successors, and return how the search stands."""
    counts = search.counts
    agents = len(tick.now)
    for _ in range(successors):
        if counts[LEAST_DISTANCE] == 0:
            return SOLVED
        if counts[OPEN] == 0:
            return UNSOLVABLE
        if counts[FOUND] == len(search.parent):
            return OUT_OF_MEMORY
        node = search.stack[counts[OPEN] - 1]
        if search.fixed[node] > agents:
            counts[OPEN] -= 1
            continue
        for agent in range(agents):
            tick.now[agent] = search.configurations[node, agent]
            tick.holder[tick.now[agent]] = agent
        if _propose(problem, search, tick, node):
            known = counts[FOUND]
            successor = _enter(problem, search, tick.then, node)
            # Going back to a known configuration shortens the solution. Half the stack is kept for new ones.
            if successor == known or (successor != node and counts[OPEN] < len(search.parent)):
                search.stack[counts[OPEN]] = successor
                counts[OPEN] += 1
        for agent in range(agents):
            tick.holder[tick.now[agent]] = tick.taker[tick.now[agent]] = NOBODY
            if tick.then[agent] != NOBODY:
                tick.taker[tick.then[agent]] = NOBODY
            tick.then[agent] = NOBODY
    return SEARCHING
