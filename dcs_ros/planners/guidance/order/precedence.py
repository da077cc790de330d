"""A solution as an order of passage: who visits each vertex after whom.

A drone may set out for a vertex once the one before it there has set out for its next. Nothing else is kept
of the solution's clock, so delay and noise change only the pace.
"""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.jit.decorators import kernel


class Visits(NamedTuple):
    """The E visits of n agents to vertices. Agent i makes those in ``first[i] : first[i + 1]``."""

    first: Indices  # (n+1,)
    vertex: Indices  # (E,)
    tick: Indices  # (E,) at which it arrives in the solution
    agent: Indices  # (E,)
    awaits: Indices  # (E,) the visit for which the one before it at this vertex leaves; −1 if there is none
    by_tick: Indices  # (E,) the visits in the order of their ticks


def visits_of(counts: Indices, vertex: Indices, tick: Indices) -> Visits:
    """Work out the precedence of ``counts[i]`` visits of each agent. Raises ValueError if two agents meet."""
    first = np.concatenate([[0], counts.cumsum()])
    agent = np.arange(len(counts)).repeat(counts)
    if tick[first[:-1]].any() or (np.diff(tick) <= 0)[np.diff(agent) == 0].any():
        raise ValueError("its visits are out of order")
    order = np.lexsort((tick, vertex))
    same = np.diff(vertex[order]) == 0
    leaving, later = order[:-1][same] + 1, order[1:][same]
    if np.isin(leaving, first).any() or (tick[leaving] > tick[later]).any():
        raise ValueError("two drones share a vertex")
    awaits = np.full(len(vertex), -1)
    awaits[later] = np.where(agent[leaving] == agent[later], -1, leaving)
    return Visits(first, vertex, tick, agent, awaits, tick.argsort(kind="stable"))


def visits_in(paths: Indices) -> Visits:
    """The visits of the ``paths`` (ticks, n)."""
    arrives = np.diff(paths.T, axis=1, prepend=-1) != 0
    return visits_of(arrives.sum(axis=1), paths.T[arrives], arrives.nonzero()[1].copy())


@kernel
def schedule(visits: Visits, durations: Vector, lags: Vector, current: Indices, arrivals: Vector) -> Vector:
    """The earliest time at which each visit's agent can set out for it, and −∞ if it has already gone on.

    Agent i is on its way to the visit ``current[i]``, and gets there at ``arrivals[i]``. A move starts
    its lag after the one that it awaits. Round a ring of moves the lags must be zero.
    """
    starts = np.full(len(durations), -np.inf)
    for agent in range(len(current)):
        if current[agent] < visits.first[agent + 1]:
            starts[current[agent]] = arrivals[agent] - durations[current[agent]]
    begin = 0
    while begin < len(starts):
        end = begin
        while end < len(starts) and visits.tick[visits.by_tick[end]] == visits.tick[visits.by_tick[begin]]:
            end += 1
        changed = True
        while changed:  # The moves of one tick may wait for each other, in a queue or in a ring.
            changed = False
            for visit in visits.by_tick[begin:end]:
                if visit > current[visits.agent[visit]]:
                    start = starts[visit - 1] + durations[visit - 1]
                    if visits.awaits[visit] >= 0:
                        start = max(start, starts[visits.awaits[visit]] + lags[visit])
                    changed |= start > starts[visit]
                    starts[visit] = start
        begin = end
    return starts


def without_waits(paths: Indices) -> Indices:
    """The same order of passage, with each move as early as that order allows."""
    visits = visits_in(paths)
    durations = np.ones(len(visits.tick))
    starts = schedule(visits, durations, 0 * durations, visits.first[:-1].copy(), np.zeros(paths.shape[1]))
    ticks = (starts + 1).astype(np.int64)
    latest = np.zeros((ticks.max() + 1, paths.shape[1]), np.int64)
    latest[ticks, visits.agent] = np.arange(len(ticks))
    return visits.vertex[np.maximum.accumulate(latest)]
