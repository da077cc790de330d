"""One drone's way through an order of passage."""

import numpy as np
from numpy.typing import NDArray

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.geometry.vectors import Triple, at, dot, norm, plus, put, unit
from dcs_ros.jit.decorators import kernel, routine
from dcs_ros.planners.guidance.messages import NEXT_VERTICES, Order
from dcs_ros.planners.guidance.order.timing import Timing
from dcs_ros.planners.guidance.space.free_space import FreeSpace
from dcs_ros.planners.guidance.space.needs import Needs
from dcs_ros.planners.guidance.space.obstacle_tree import ObstacleTree, retract, visible
from dcs_ros.planners.guidance.space.roadmap import Roadmap, distance_to_segment

UNHEARD_PACE = 0.5  # of its usual pace, at which a drone is taken to have gone on since it was last heard
# In pitches:
EARLY = 0.3  # how far before the vertex the drone ahead may be when the next sets out for it
REACHED = 0.35  # how near to a vertex counts as having reached it
SHORT_CUT = 0.45  # how far a short cut may stray from the vertices that it skips


class Follower:
    """Follows the drone's visits as far as those before it have made way, and cuts corners up to there.

    ``speeds`` has the top speed [m/s] of each drone of the team.
    """

    def __init__(
        self, order: Order, index: int, roadmap: Roadmap, space: FreeSpace, needs: Needs, speeds: Vector
    ) -> None:
        self.order = order
        self._visits = visits = order.visits
        self._space = space
        self._needs = needs
        self._pitch = roadmap.pitch
        self._agent = int(np.searchsorted(order.members, index))
        self._own = slice(*visits.first[self._agent : self._agent + 2])
        self._timing = timing = Timing(visits, roadmap, speeds[order.members])
        self._corners = np.stack([timing.bends[self._own], timing.points[self._own]], axis=1).reshape(-1, 3)
        self._to_go = np.append(timing.lengths[self._own][:0:-1].cumsum()[::-1], 0.0)
        self._starts = np.zeros(len(visits.vertex))
        self._early = EARLY * roadmap.pitch / timing.speeds[self._agent]
        self.visit = 0  # among its own, to which it is on its way
        self.remaining = 0.0  # m along its visits
        self.awaited: int | None = None  # the drone for which it has to stand still

    @property
    def next_vertices(self) -> Indices:
        vertices = self._visits.vertex[self._own]
        return vertices[np.minimum(self.visit + np.arange(NEXT_VERTICES), len(vertices) - 1)]

    @property
    def corners_ahead(self) -> Matrix:
        return self._corners[max(2 * self.visit - 1, 0) :]

    @property
    def all_through(self) -> bool:
        """Whether every member has made its last visit, as far as this one can tell."""
        return bool(self._starts.max() <= self._early)

    def take_in(self, statuses: NDArray[np.void], position: Vector, step: int, dt: float) -> None:
        """Work out when each visit can begin, from the team's ``statuses`` and the drone's own position."""
        first = self._visits.first
        rows = statuses[self.order.members]
        following = rows["order"] == self.order.number
        current = np.minimum(first[:-1] + rows["visit"] * following, first[1:] - 1)
        current[self._agent] = first[self._agent] + self.visit
        places = rows["position"].astype(float)
        places[self._agent] = position
        unheard = (step - np.maximum(rows["step"], self.order.number // len(statuses))) * dt
        unheard[self._agent] = 0.0
        never_heard = rows["step"] < 0
        places[never_heard] = self._timing.points[current[never_heard]]
        gone = rows["order"] > self.order.number
        self._starts = self._timing.starts(np.where(gone, first[1:], current), places, UNHEARD_PACE * unheard)

    def may_leave_for(self, goal: Vector) -> bool:
        """Whether the drone has come to its last visit, and nobody else has yet to pass by its goal."""
        visits = self._visits
        if self.visit < len(self._to_go) - 1:
            return False
        near = np.linalg.norm(self._timing.points - goal, axis=1) < self._pitch
        leaving = near[:-1] & (visits.tick[1:] > 0) & (visits.agent[1:] != self._agent)
        return bool((self._starts[1:][leaving] <= 0).all())

    def headings(self, path: Matrix, dt: float) -> tuple[Matrix, Vector]:
        """For each point of the path, the leg to fly next and how far [m] the drone may go on by then."""
        awaits = self._visits.awaits[self._own]
        gates = (
            np.where(awaits >= 0, self._starts[awaits] + self._timing.lags[self._own], -np.inf) - self._early
        )
        # A drone counts on the one ahead to move on only in a queue. Elsewhere it would creep in its way.
        gates[(gates > 0) & ~self._timing.in_queue[self._own]] = np.inf
        legs, allowed, self.visit = _headings(
            self._space.obstacles,
            self._needs,
            self._space.walls,
            self._pitch,
            self._corners,
            gates,
            self.visit,
            path,
            dt,
        )
        off = float(np.linalg.norm(self._corners[2 * self.visit + 1] - path[0]))
        self.remaining = self._to_go[self.visit] + off
        self.awaited = None
        if self.visit + 1 < len(gates) and gates[self.visit + 1] > 0 and off < self._pitch / 2:
            self.awaited = int(self.order.members[self._visits.agent[awaits[self.visit + 1]]])
        return legs, allowed


@routine
def _apart(one: Triple, other: Triple) -> float:
    return norm(plus(one, -1.0, other))


@routine
def _moved_on(
    obstacles: ObstacleTree,
    sight: float,
    pitch: float,
    corners: Matrix,
    point: Triple,
    visit: int,
    last: int,
    now: bool,
) -> int:
    """The visit, up to ``last``, to which a drone at the point is on its way."""
    for later in range(min(visit + 3, last) if now else visit, visit, -1):
        if _apart(point, at(corners, 2 * later + 1)) < REACHED * pitch:
            visit = later
            break
    while visit < last:
        vertex = at(corners, 2 * visit + 1)
        bend = at(corners, 2 * visit + 2)
        ahead = at(corners, 2 * visit + 3)
        onward = unit(plus(bend, -1.0, vertex))
        # A plan that looked past a turn back would never get there, and so never make way.
        if not now and visit > 0 and dot(onward, unit(plus(vertex, -1.0, at(corners, 2 * visit)))) < -0.35:
            break
        if _apart(point, vertex) > REACHED * pitch:
            past = dot(onward, plus(point, -1.0, vertex)) > 0 or _apart(point, ahead) < _apart(vertex, ahead)
            if not past:
                break
            if not (visible(obstacles, point, ahead, sight) or visible(obstacles, point, bend, sight)):
                break
        visit += 1
    return visit


@kernel
def _headings(
    obstacles: ObstacleTree,
    needs: Needs,
    walls: Matrix,
    pitch: float,
    corners: Matrix,
    gates: Vector,
    visit: int,
    path: Matrix,
    dt: float,
) -> tuple[Matrix, Vector, int]:
    """Visit j leads through ``corners[2j]`` to ``corners[2j + 1]``, and may begin at the time
    ``gates[j]``."""
    legs = np.empty_like(path)
    allowed = np.empty(len(path))
    sight = 0.995 * needs.least
    present = last = visit
    for k in range(len(path)):
        point = retract(obstacles, walls, at(path, k), needs.ample, needs.radius / 2)[0]
        while last + 1 < len(gates) and gates[last + 1] <= k * dt:
            last += 1
        visit = _moved_on(obstacles, sight, pitch, corners, point, visit, last, k == 0)
        present = visit if k == 0 else present
        first = 2 * visit + 1
        aim = first
        if not visible(obstacles, point, at(corners, first), sight):
            aim = first - 1
            if visit > 0 and not visible(obstacles, point, at(corners, aim), sight):
                aim -= _apart(point, at(corners, aim - 1)) > REACHED * pitch
        while first <= aim < 2 * last + 1 and _apart(point, at(corners, aim)) < needs.lead:
            stray = 0.0
            for skipped in range(first, aim + 1):
                stray = max(stray, distance_to_segment(at(corners, skipped), point, at(corners, aim + 1)))
            if stray > SHORT_CUT * pitch or not visible(obstacles, point, at(corners, aim + 1), sight):
                break
            aim += 1
        put(legs, k, plus(at(corners, aim), -1.0, at(path, k)))
        allowed[k] = _apart(at(path, k), at(corners, aim))
        for corner in range(aim, 2 * last + 1):
            allowed[k] += _apart(at(corners, corner), at(corners, corner + 1))
    return legs, allowed, present
