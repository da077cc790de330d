"""Shortens a solution by large neighbourhood search: a few agents at a time are planned again, one after the
other, by A* in space and time round all the rest. LaCAM's first solution is often twice as long as need be.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Integers, Matrix
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.heap import empty_heap, pop, push
from dcs_ros.planners.guidance.order.pibt import NOBODY, uniform
from dcs_ros.planners.guidance.order.problem import Problem

MOVE_COST = 0.6  # ticks. A drone that waits is better than one that goes to and fro.
LARGEST_GROUP = 6
MAX_EXPANSIONS = 20_000  # of one agent's search


class Timetable(NamedTuple):
    """For each of T ticks and V vertices, who is there, and the memory of one agent's search."""

    occupant: Integers  # (T, V) counted from 1
    stamp: Integers  # (T, V) the search that last reached it
    moves: Integers  # (T, V) on the way there
    came_from: Integers  # (T, V)
    heap: Matrix
    searches: Indices  # (1,)


def blank_timetable(problem: Problem, ticks: int) -> Timetable:
    occupant, stamp, moves, came_from = np.zeros((4, ticks, len(problem.degree)), np.int32)
    heap = empty_heap((MAX_EXPANSIONS + 1) * (problem.neighbours.shape[1] + 1))
    return Timetable(occupant, stamp, moves, came_from, heap, np.zeros(1, np.int64))


@routine
def _cost(paths: Indices, agent: int) -> float:
    """What an agent's path costs. The square makes the last to arrive count most."""
    arrival = moves = 0
    for tick in range(1, len(paths)):
        if paths[tick, agent] != paths[tick - 1, agent]:
            arrival = tick
            moves += 1
    return (arrival + MOVE_COST * moves) ** 2


@routine
def _book(table: Timetable, paths: Indices, agent: int, occupant: int) -> None:
    for tick in range(len(paths)):
        table.occupant[tick, paths[tick, agent]] = occupant


@routine
def _plan(
    problem: Problem, table: Timetable, paths: Indices, agent: int, random: Indices
) -> tuple[bool, int]:
    """Give the agent its best path round those that are booked. Returns whether it has one, and the work."""
    ticks = len(paths)
    vertices = len(problem.degree)
    goal = problem.goals[agent]
    free_from = ticks
    while free_from and not table.occupant[free_from - 1, goal]:
        free_from -= 1
    table.searches[0] += 1
    table.heap[0, 0] = 0
    table.moves[0, problem.starts[agent]] = 0
    push(table.heap, 0.0, problem.starts[agent])
    work = 0
    while table.heap[0, 0] and work < MAX_EXPANSIONS:
        work += 1
        tick, vertex = divmod(pop(table.heap), vertices)
        if vertex == goal and tick >= free_from:
            for earlier in range(ticks - 1, -1, -1):
                paths[earlier, agent] = vertex
                if 0 < earlier <= tick:
                    vertex = table.came_from[earlier, vertex]
            return True, work
        for k in range(-1, problem.degree[vertex]):
            other = vertex if k < 0 else problem.neighbours[vertex, k]
            distance = problem.distances[agent, other]
            if tick + 1 + distance >= ticks or table.occupant[tick + 1, other]:
                continue
            if k >= 0:
                oncoming = table.occupant[tick, other]
                crossing = oncoming != 0 and oncoming == table.occupant[tick + 1, vertex]
                if crossing or problem.width[vertex, k] < problem.clearance[agent]:
                    continue
            moves = table.moves[tick, vertex] + (k >= 0)
            if table.stamp[tick + 1, other] != table.searches[0] or moves < table.moves[tick + 1, other]:
                table.stamp[tick + 1, other] = table.searches[0]
                table.moves[tick + 1, other] = moves
                table.came_from[tick + 1, other] = vertex
                estimate = max(tick + 1 + distance, free_from) + MOVE_COST * (moves + distance)
                push(table.heap, estimate - 1e-4 * (tick + uniform(random)), (tick + 1) * vertices + other)
    return False, work


@routine
def _choose(problem: Problem, table: Timetable, paths: Indices, group: Indices, random: Indices) -> int:
    """Fill ``group`` with a late agent and some that are in its way, in random order. Returns how many."""
    ticks, agents = paths.shape
    group[0] = int(uniform(random) * agents)
    for _ in range(int(uniform(random) * 4)):
        rival = int(uniform(random) * agents)
        group[0] = rival if _cost(paths, rival) > _cost(paths, group[0]) else group[0]
    size = 1
    wanted = 1 + int(uniform(random) * len(group))
    for _ in range(2 * wanted):
        agent = group[int(uniform(random) * size)]
        start = int(uniform(random) ** 2 * ticks)
        vertex = paths[start, agent]
        for tick in range(start + 1, ticks):
            k = int(uniform(random) * problem.degree[vertex])
            for turn in range(problem.degree[vertex]):
                other = problem.neighbours[vertex, (k + turn) % problem.degree[vertex]]
                if problem.distances[agent, other] < problem.distances[agent, vertex]:
                    vertex = other
                    break
            met = table.occupant[tick, vertex] - 1
            for member in group[:size]:
                met = NOBODY if met == member else met
            if met != NOBODY and size < wanted:
                place = int(uniform(random) * (size + 1))
                group[size] = group[place]
                group[place] = met
                size += 1
    return size


@kernel
def refine(problem: Problem, table: Timetable, paths: Indices, random: Indices, work: int) -> float:
    """Improve ``paths`` (ticks, n) in place until the work is done, and return their cost."""
    ticks, agents = paths.shape
    kept = paths.copy()
    group = np.zeros(min(LARGEST_GROUP, agents), np.int64)
    for agent in range(agents):
        _book(table, paths, agent, agent + 1)
    while work > 0:
        size = _choose(problem, table, paths, group, random)
        gain = 0.0
        for agent in group[:size]:
            gain += _cost(paths, agent)
            _book(table, paths, agent, 0)
        planned = 0
        work -= ticks * size // 4 + 1
        while planned < size and gain >= 0:
            agent = group[planned]
            found, spent = _plan(problem, table, paths, agent, random)
            work -= spent
            if not found:
                break
            gain -= _cost(paths, agent)
            _book(table, paths, agent, agent + 1)
            planned += 1
        source, target = (paths, kept) if planned == size and gain >= 0 else (kept, paths)
        for agent in group[:planned]:
            _book(table, paths, agent, 0)
        for agent in group[:size]:
            for tick in range(ticks):
                target[tick, agent] = source[tick, agent]
            _book(table, paths, agent, agent + 1)
    total = 0.0
    for agent in range(agents):
        _book(table, paths, agent, 0)
        total += _cost(paths, agent)
    return total
