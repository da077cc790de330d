"""One tick for all agents, by priority inheritance with backtracking (PIBT) and Okumura's rule for swaps.

Each agent in turn takes the free vertex nearest its goal, and pushes on whoever stands there. Two that must
trade places in a passage instead move together to the nearest junction, the one pulling the other.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.jit.decorators import routine
from dcs_ros.planners.guidance.order.problem import Problem

NOBODY = -1


class Tick(NamedTuple):
    """The moves of one tick as they are decided, and the memory for deciding them."""

    now: Indices  # (n,) each agent's vertex
    then: Indices  # (n,) its next, or NOBODY
    holder: Indices  # (V,) the agent that is there now
    taker: Indices  # (V,) the agent that will be
    options: Indices  # (n, D+1) each agent's next vertices, the best first
    choices: Indices  # (n,) the number of those
    tried: Indices  # (n,)
    pulled: Indices  # (n,) the agent that follows it to a junction
    stack: Indices  # (n,) of the agents that are pushing each other
    keys: Vector  # (D+1,)
    random: Indices  # (1,) the state of the generator that breaks ties


def blank_tick(problem: Problem, seed: int) -> Tick:
    agents, vertices = problem.distances.shape
    choices = problem.neighbours.shape[1] + 1
    now, then, count, tried, pulled, stack = np.full((6, agents), NOBODY)
    holder, taker = np.full((2, vertices), NOBODY)
    options = np.zeros((agents, choices), np.int64)
    return Tick(
        now, then, holder, taker, options, count, tried, pulled, stack, np.zeros(choices), np.array([seed])
    )


@routine
def uniform(state: Indices) -> float:
    """The next number in [0, 1) from a linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return float(((state[0] >> 33) & 0x3FFFFFFF) / 2.0**30)


@routine
def _ways_on(problem: Problem, tick: Tick, behind: int, vertex: int, clearance: float) -> tuple[int, int]:
    """The number of ways on from a vertex, and one of them. A dead end in which an agent is parked is
    none."""
    count = 0
    onward = NOBODY
    for k in range(problem.degree[vertex]):
        other = problem.neighbours[vertex, k]
        holder = tick.holder[other]
        parked = problem.degree[other] == 1 and holder != NOBODY and problem.goals[holder] == other
        if other != behind and not parked and problem.width[vertex, k] >= clearance:
            count += 1
            onward = other
    return count, onward


@routine
def _must_swap(problem: Problem, tick: Tick, pusher: int, puller: int, behind: int, ahead: int) -> bool:
    """Whether pushing would only drive the other agent down a passage out of which it has to come back."""
    distances = problem.distances
    while distances[pusher, ahead] < distances[pusher, behind]:
        count, onward = _ways_on(problem, tick, behind, ahead, problem.clearance[puller])
        if count >= 2:
            return False
        if count == 0:
            break
        behind, ahead = ahead, onward
    wants_on = distances[pusher, behind] == 0 or distances[pusher, ahead] < distances[pusher, behind]
    return bool(wants_on and distances[puller, behind] < distances[puller, ahead])


@routine
def _junction_behind(problem: Problem, tick: Tick, agent: int, ahead: int) -> bool:
    """Whether the agent comes to a junction if it backs away from the vertex ``ahead``."""
    previous, vertex = ahead, tick.now[agent]
    for _ in range(len(problem.degree)):
        count, onward = _ways_on(problem, tick, previous, vertex, problem.clearance[agent])
        if count != 1 or onward == ahead:
            return count >= 2
        previous, vertex = vertex, onward
    return False


@routine
def _partner(problem: Problem, tick: Tick, agent: int) -> int:
    """The agent with which this one has to trade places, or NOBODY."""
    here = tick.now[agent]
    best = tick.options[agent, 0]
    partner = NOBODY
    if best == here:
        return partner
    for k in range(problem.degree[here]):
        vertex = problem.neighbours[here, k]
        other = tick.holder[vertex]
        if other == NOBODY:
            continue
        if vertex == best:
            if tick.then[other] == NOBODY and _must_swap(problem, tick, agent, other, here, best):
                partner = other
        elif partner == NOBODY and _must_swap(problem, tick, other, agent, here, best):
            partner = other
    return partner if partner != NOBODY and _junction_behind(problem, tick, agent, best) else NOBODY


@routine
def _rank_options(problem: Problem, tick: Tick, agent: int) -> None:
    here = tick.now[agent]
    options = tick.options[agent]
    count = 0
    for k in range(-1, problem.degree[here]):
        if k >= 0 and problem.width[here, k] < problem.clearance[agent]:
            continue
        vertex = here if k < 0 else problem.neighbours[here, k]
        key = problem.distances[agent, vertex] + uniform(tick.random)
        place = count
        while place and tick.keys[place - 1] > key:
            tick.keys[place], options[place] = tick.keys[place - 1], options[place - 1]
            place -= 1
        tick.keys[place], options[place] = key, vertex
        count += 1
    tick.choices[agent] = count
    tick.tried[agent] = 0
    tick.pulled[agent] = _partner(problem, tick, agent)
    for k in range(count // 2 if tick.pulled[agent] != NOBODY else 0):
        options[k], options[count - 1 - k] = options[count - 1 - k], options[k]


@routine
def take(tick: Tick, agent: int, vertex: int) -> bool:
    """Give the agent that vertex, unless another has taken it or would cross on the edge."""
    holder = tick.holder[vertex]
    if tick.taker[vertex] != NOBODY or (holder != NOBODY and tick.then[holder] == tick.now[agent]):
        return False
    tick.taker[vertex] = agent
    tick.then[agent] = vertex
    return True


@routine
def move(problem: Problem, tick: Tick, first: int) -> bool:
    """Decide the move of the agent ``first``, and of all whom it pushes. Returns whether there is one."""
    depth = 0
    tick.stack[0] = first
    _rank_options(problem, tick, first)
    while depth >= 0:
        agent = tick.stack[depth]
        if tick.tried[agent] == tick.choices[agent]:  # It stays, and its pusher must try another vertex.
            tick.taker[tick.now[agent]] = agent
            tick.then[agent] = tick.now[agent]
            depth -= 1
            continue
        vertex = tick.options[agent, tick.tried[agent]]
        tick.tried[agent] += 1
        if not take(tick, agent, vertex):
            continue
        holder = tick.holder[vertex]
        if holder == NOBODY or tick.then[holder] != NOBODY:
            break
        depth += 1
        tick.stack[depth] = holder
        _rank_options(problem, tick, holder)
    for level in range(depth, -1, -1):
        agent = tick.stack[level]
        pulled = tick.pulled[agent]
        if tick.tried[agent] == 1 and pulled != NOBODY and tick.then[pulled] == NOBODY:
            vertex = tick.now[pulled]
            for k in range(problem.degree[vertex]):
                fits = problem.width[vertex, k] >= problem.clearance[pulled]
                if fits and problem.neighbours[vertex, k] == tick.now[agent]:
                    take(tick, pulled, tick.now[agent])
    return depth >= 0
