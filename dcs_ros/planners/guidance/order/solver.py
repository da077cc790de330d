"""Finds a group's order of passage, a slice of work at a time.

Work is counted and never timed, so that a flight does not depend on the computer.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.planners.guidance.order import lacam
from dcs_ros.planners.guidance.order.pibt import blank_tick
from dcs_ros.planners.guidance.order.precedence import Visits, without_waits
from dcs_ros.planners.guidance.order.problem import FAR, Problem, fill_distances
from dcs_ros.planners.guidance.order.refine import blank_timetable, refine
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import retract_all, tree_of_boxes, widths
from dcs_ros.planners.guidance.space.roadmap import roadmap_of, shared_space
from dcs_ros.scenario import Scenario

Result = TypeVar("Result")
Work = Generator[int, None, Result]  # It yields the work that it has done, in expansions of a search.

SLICE = 10_000
RESTARTS = 12  # short searches, of which the best solution is refined
SEARCH_WORK = 1_500_000  # after which the group goes as near to its goals as it has found a way to
REFINING_WORK = 400_000
PATIENCE = 6  # slices of refining that gain nothing, after which it ends
MAX_ENTRIES = 4_000_000  # in a table of a search
CANDIDATES = 16  # vertices near a start or a goal that may stand for it


@dataclass(frozen=True, eq=False)
class Solution:
    paths: Indices  # (ticks, n) each drone's vertex. They end short of the goals if none was found
    impossible: bool  # whether it is certain that the drones cannot all reach their goals


class Solver:
    """Poses and solves the problems of one scenario. Making one builds the roadmap."""

    def __init__(self, scenario: Scenario) -> None:
        from scipy.optimize import linear_sum_assignment
        from scipy.spatial import cKDTree

        self._match = linear_sum_assignment
        self.roadmap = roadmap_of(scenario)
        self._space, self._smallest = shared_space(scenario)
        self._clearances = np.array([(needs.least, needs.fair) for needs in team_needs(scenario)])
        self._vertices = cKDTree(self.roadmap.points)

    def in_single_file(self, points: Matrix) -> bool:
        """Whether any of the points lies in a passage in which no drone can get round another."""
        return bool(self.roadmap.single_file[self._vertices.query(points)[1]].any())

    def check_edges(self, visits: Visits) -> None:
        """Raise ValueError unless each visit follows from the one before along an edge."""
        edges = self.roadmap.neighbours[visits.vertex[:-1]] == visits.vertex[1:, None]
        if not (edges.any(axis=1) | (visits.tick[1:] == 0)).all():
            raise ValueError("it leaves the roadmap")

    def solve(
        self, drones: Indices, places: Matrix, goals: Matrix, closed: Matrix, seed: int
    ) -> Work[Solution | None]:
        """Plan for the ``drones`` at these places, round the ``closed`` boxes. None if they outnumber the
        vertices.
        """
        roadmap = self.roadmap
        if len(drones) > len(roadmap.points):
            return None
        least, fair = self._clearances[drones].T
        width = self._open_widths(closed)
        starts = self._assign(places, least, width)
        yield 100 * len(drones)
        distances = np.empty((len(drones), len(width)), np.int32)
        ends = self._assign(goals, least, width)
        problem = Problem(roadmap.degree, roadmap.neighbours, width, fair.copy(), starts, ends, distances)
        # Tight gaps are left to the agents that have no other way, unless the group needs them.
        yield from _fill_all_distances(problem, least)
        paths, status = yield from _search(problem, seed)
        if status != lacam.SOLVED and ((width >= least.min()) & (width < fair.max())).any():
            problem.clearance[:] = least
            yield from _fill_all_distances(problem, least)
            paths, status = yield from _search(problem, seed)
        if status != lacam.UNSOLVABLE:
            problem.goals[:] = paths[-1]
            for agent in np.flatnonzero(distances[np.arange(len(drones)), paths[-1]]).tolist():
                fill_distances(problem, agent)
                yield len(width) // 4
            return Solution((yield from _refined(problem, paths, seed)), False)
        # Where two could squeeze past each other, the roadmap may lack a way that the drones have.
        reachable = (distances < FAR).any(axis=0)
        cramped = roadmap.room[reachable].max() < self._smallest.least + self._smallest.radius
        return Solution(paths[:1], bool(cramped and self._space.resolved and not len(closed)))

    def _open_widths(self, closed: Matrix) -> Matrix:
        roadmap = self.roadmap
        width = roadmap.width.copy()
        for box in closed[:, None]:
            tree = tree_of_boxes(box)
            gaps = (np.abs(roadmap.points - box[0, :3]) - box[0, 3:]).max(axis=1)
            near = np.flatnonzero(gaps < 3 * roadmap.pitch)
            rows, slots = np.nonzero(roadmap.neighbours[near] >= 0)
            edges = near[rows], slots
            for end in (edges[0], roadmap.neighbours[edges]):
                room = widths(tree, roadmap.points[end], roadmap.bend[edges], self._clearances.max(), 0.0)
                width[edges] = np.minimum(width[edges], room)
        return width

    def _assign(self, places: Matrix, clearance: Vector, width: Matrix) -> Indices:
        """A vertex of its own for each place. The least sum of squares keeps a queue in its order."""
        points = self.roadmap.points
        count = min(CANDIDATES, len(points))
        while True:
            distances, near = self._vertices.query(places, list(range(1, count + 1)))
            vertices, columns = np.unique(near, return_inverse=True)
            if len(vertices) >= len(places):
                break
            count = min(2 * count, len(points))
        space, needs = self._space, self._smallest
        eyes = places.copy()
        retract_all(space.obstacles, space.walls, eyes, needs.ample, np.full(len(eyes), needs.radius))
        sight = 0.995 * needs.least
        hidden = widths(space.obstacles, eyes.repeat(count, 0), points[near.ravel()], sight, sight) < sight
        hidden = hidden.reshape(near.shape)
        unfit = width[near].max(axis=2) < clearance[:, None]
        costs = (distances / self.roadmap.pitch) ** 2 * (1 + 2 * hidden) + 6 * hidden + 1e3 * unfit
        table = np.full((len(places), len(vertices)), 1e9)
        np.put_along_axis(table, columns.reshape(near.shape), costs, axis=1)
        return np.asarray(vertices[self._match(table)[1]], np.int64)


def _fill_all_distances(problem: Problem, least: Vector) -> Work[None]:
    """An agent that has no way with its present clearance makes do with the ``least``."""
    for agent, start in enumerate(problem.starts.tolist()):
        fill_distances(problem, agent)
        if problem.distances[agent, start] == FAR:
            problem.clearance[agent] = least[agent]
            fill_distances(problem, agent)
        yield 100 + len(problem.degree) // 4
    yield from _settle_stranded(problem)


def _settle_stranded(problem: Problem) -> Work[None]:
    """Give each agent that has no way to its goal the nearest vertex that is nobody's goal instead."""
    agents = np.arange(len(problem.starts))
    stranded = problem.distances[agents, problem.starts] == FAR
    for agent in np.flatnonzero(stranded).tolist():
        problem.goals[agent] = problem.starts[agent]
        fill_distances(problem, agent)
        distances = problem.distances[agent].copy()
        distances[problem.goals[~stranded]] = FAR + 1
        problem.goals[agent] = distances.argmin()
        stranded[agent] = False
        fill_distances(problem, agent)
        yield len(distances) // 2


def _search(problem: Problem, seed: int) -> Work[tuple[Indices, int]]:
    """The shortest solution of a few short searches, or else the outcome of one long one."""
    agents = len(problem.starts)
    each = 2 * agents + 4  # the work of one successor
    longest = int(problem.distances[np.arange(agents), problem.starts].max())
    best = None
    spent = 0
    for attempt in range(RESTARTS + 1):
        if best is not None and (attempt == RESTARTS or len(best) <= longest + 1 or spent > 6 * SLICE):
            break
        allowed = 200 + 30 * longest if attempt < RESTARTS else SEARCH_WORK // each
        search = lacam.begin_search(problem, min(allowed, MAX_ENTRIES // agents) + 2)
        tick = blank_tick(problem, seed * (RESTARTS + 1) + attempt)
        status = lacam.SEARCHING
        while status == lacam.SEARCHING and allowed > 0:
            successors = min(SLICE // each + 1, 100)
            status = lacam.advance(problem, search, tick, successors)
            allowed -= successors
            spent += successors * each
            yield successors * each
        if status == lacam.SOLVED:
            paths = without_waits(search.paths())
            best = paths if best is None or len(paths) < len(best) else best
            yield SLICE // 5 + paths.size
        elif status == lacam.UNSOLVABLE:
            break
    return (search.paths(), status) if best is None else (best, lacam.SOLVED)


def _refined(problem: Problem, paths: Indices, seed: int) -> Work[Indices]:
    spare = 4  # ticks, without which no agent could be put after the last
    if (len(paths) + spare) * len(problem.degree) > MAX_ENTRIES:
        return paths
    table = blank_timetable(problem, len(paths) + spare)
    random = np.array([seed])
    least = np.inf
    idle = 0
    for _ in range(REFINING_WORK // SLICE):
        paths = paths[np.minimum(np.arange(min(len(paths) + spare, len(table.stamp))), len(paths) - 1)]
        cost = refine(problem, table, paths, random, SLICE)
        paths = without_waits(paths)
        idle = 0 if cost < 0.995 * least else idle + 1
        least = min(least, cost) if idle == 0 else least
        yield SLICE + paths.size // 2
        if idle >= min(PATIENCE, paths.shape[1]):
            break
    return paths


def finish(work: Work[Result]) -> Result:
    """Do all the work at once, which is for callers with no deadline."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
