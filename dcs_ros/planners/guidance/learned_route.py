"""One drone's route among obstacles that it learns of in flight. Space that it has not sensed counts as free.

The route is one way to the target. It is kept until an obstacle is found across it, or the drone loses sight
of it, and is then searched again from where the drone is. So a pocket is left once its end has been sensed.
"""

import math

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.geometry.clearance import ObstacleTable
from dcs_ros.jit.records import blank
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.guidance.order.solver import Work
from dcs_ros.planners.guidance.space import lattice_search
from dcs_ros.planners.guidance.space.free_space import (
    FreeSpace,
    Region,
    fixed_obstacles,
    region_around,
    tree_for,
)
from dcs_ros.planners.guidance.space.lattice_search import FOUND, SEARCHING, TOO_LARGE
from dcs_ros.planners.guidance.space.needs import team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import (
    ObstacleTree,
    clearances_at,
    obstacle_tree,
    retract_all,
    tree_of_boxes,
    widths,
)
from dcs_ros.planners.guidance.space.routes import Route, corners_along, headings, single_way, way_from
from dcs_ros.planners.perception.percepts import Sensed
from dcs_ros.scenario import Scenario

EDGES_PER_SECOND = 200_000  # of flight, that a search may look at
SPACING = 0.5  # pitches between the points of the lattice
MOST_PIECES = 200  # into which the straight end of a way is cut


class LearnedRoute:
    """Gives headings round the scenario's known obstacles and the sensed ones together."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._workspace = scenario.drones[index].limits.workspace
        needs = team_needs(scenario)[index]
        sensor = scenario.drones[index].perception
        # A closer look can add cubes to a surface, so the way keeps further from it.
        spare = sensor.cloud.resolution if sensor and sensor.cloud else 0.0
        self._needs = needs._replace(ample=needs.ample + spare)
        self._known = fixed_obstacles(scenario)
        self._closed = tree_of_boxes(np.zeros((0, 6)))
        self._target = scenario.goals[index]
        self._way: tuple[FreeSpace, Route] | None = None
        self._search: Work[None] | None = None
        self._outdated = True  # whether the way, or the lack of one, is due for a new search
        self._impossible = False
        self._rehearse(scenario.starts[index])

    def learn(self, sensed: Sensed) -> None:
        """Route round these obstacles, in place of those that were given before."""
        self.sensed = sensed
        columns = zip(self._known, ObstacleTable._fields, strict=True)
        self._table = ObstacleTable._make(np.concatenate([known, sensed[name]]) for known, name in columns)
        self.obstacles = tree_for(self._scenario, self._needs, self._table)
        self._sensed_tree: ObstacleTree | None = None
        self._checked = False

    def avoid(self, boxes: Matrix) -> None:
        """Route round these boxes too, where there is another way. Each row is a centre and a half size."""
        self._closed = tree_of_boxes(boxes)
        self._outdated = True

    def blocks(self, corners: Matrix) -> bool:
        """Whether a sensed obstacle leaves the drone no room on the way through these corners."""
        sensed = self.sensed
        if self._sensed_tree is None:
            self._sensed_tree = obstacle_tree(sensed["center"], sensed["half_size"], sensed["radius"])
        least = self._needs.least
        return bool((widths(self._sensed_tree, corners[:-1], corners[1:], least, least) < least).any())

    def way(self, position: Vector, length: float) -> Matrix | None:
        """The points of the route from ``position`` on, for ``length`` [m]. None if none is known."""
        return self._way and way_from(self._way[0], self._needs, self._way[1], position, length)

    def headings(self, path: Matrix, target: Vector) -> tuple[Matrix, Vector] | None:
        """For each point of the path, the leg to fly next and the distance left [m], which is infinite if
        there is no way. None while the search for one goes on.
        """
        if not np.array_equal(target, self._target):
            self._target = target.copy()
            self._way = self._search = None
            self._outdated = True
            self._impossible = False
        if not self._checked:
            self._check(path[0])
        found = self._follow(path)
        lost = found is None and not self._impossible
        if self._search is None and (self._outdated or lost):
            self._outdated = False
            self._search = self._find(path[0].copy())
        if self._search:
            if next(self._search, None) is None:
                self._search = None
            found = self._follow(path)
        if self._impossible:
            return np.zeros_like(path), np.full(len(path), np.inf)
        return found

    def corners(self, start: Vector, target: Vector) -> Matrix | None:
        """The corners of the way from ``start``. None if there is none, or the search for one goes on."""
        if self.headings(start[None].copy(), target) is None or self._way is None:
            return None
        return corners_along(self._way[0], self._needs, self._way[1], start)

    def _follow(self, path: Matrix) -> tuple[Matrix, Vector] | None:
        if self._way is None:
            return None
        legs, remaining = headings(self._way[0], self._needs, self._way[1], path)
        return (legs, remaining) if remaining[0] < np.inf else None

    def _check(self, position: Vector) -> None:
        """Put the way among the latest obstacles, and note whether they narrow the part that is left."""
        self._checked = True
        if self._way is None:
            self._outdated = True
            return
        space, route = self._way
        width = self._widths(space.points)
        passed = np.linalg.norm(space.points - position, axis=1).argmin()
        narrowed = width < np.minimum(space.width, self._needs.fair) - 1e-6
        self._outdated |= bool(narrowed[passed:].any()) or space.flat > self._region(position).flat
        self._way = space._replace(obstacles=self.obstacles), route

    def _widths(self, points: Matrix) -> Vector:
        return widths(self.obstacles, points[:-1], points[1:], self._needs.ample, 0.0)

    def _region(self, position: Vector) -> Region:
        places = np.array([position, self._target])
        return region_around(self._table, places, self._workspace, self._scenario.dimension, self._needs)

    def _find(self, start: Vector) -> Work[None]:
        """Search a slice at each step, among the obstacles that were known when it began.

        A search that outgrows its room is made from the target, which may be shut in, and then more coarsely.
        """
        needs = self._needs
        obstacles = self.obstacles
        region = self._region(start)
        ends = np.array([start, self._target])
        if region.flat:
            ends[:, 2] = region.box[:, 2].mean()
        room = retract_all(obstacles, region.walls, ends, needs.ample, np.full(2, needs.ample))
        work = int(EDGES_PER_SECOND * self._scenario.dt)
        status = TOO_LARGE if room[1] >= needs.least else lattice_search.NO_WAY
        attempt = 0
        while status == TOO_LARGE:
            order = np.s_[:: -1 if attempt == 1 else 1]
            spacing = SPACING * needs.pitch * 2 ** max(attempt - 1, 0)
            search = lattice_search.begin_search(
                obstacles, self._closed, region, spacing, ends[order], room[order]
            )
            while (status := lattice_search.advance(search, needs, work)) == SEARCHING:
                yield work
            attempt += 1
        self._impossible = status != FOUND
        self._way = None
        if status == FOUND:
            points = _in_pieces(search.way()[order], needs.pitch / 2)
            self._way = single_way(obstacles, region, needs, points, self._target, self._closed)
        self._checked = obstacles is self.obstacles

    def _rehearse(self, start: Vector) -> None:
        """Load the kernels before the flight, and begin with nothing sensed."""
        self.learn(blank(SensedObstacle, 1))
        self.learn(blank(SensedObstacle, 0))
        self.headings(start[None].copy(), start)
        self.way(start, 0.0)
        clearances_at(self.obstacles, start[None].copy(), 1.0)


def _in_pieces(points: Matrix, length: float) -> Matrix:
    """The same way, with more points along its long edges, so that a drone can join it anywhere."""
    pieces = [points[:1]]
    done = 0
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    for edge in np.flatnonzero(lengths > 3 * length).tolist():
        count = min(math.ceil(lengths[edge] / length), MOST_PIECES)
        pieces += [points[done + 1 : edge + 1], np.linspace(points[edge], points[edge + 1], count + 1)[1:]]
        done = edge + 1
    return np.vstack([*pieces, points[done + 1 :]])
