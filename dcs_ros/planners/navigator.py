"""Where a drone is heading: its reference, waypoints and goal, and the way there round fixed obstacles."""

import math

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.models.reference import Reference
from dcs_ros.planners.guidance.space.free_space import free_space_of, has_map
from dcs_ros.planners.guidance.space.needs import bare_needs, lead_of, team_needs
from dcs_ros.planners.guidance.space.obstacle_tree import ObstacleTree, tree_of_boxes
from dcs_ros.planners.guidance.space.routes import (
    Route,
    begin_route,
    corners_along,
    headings,
    search,
    way_from,
)
from dcs_ros.planners.tracking.detour import Detours
from dcs_ros.scenario import Drone, Scenario

# The reference is never further off than this many times the way to the next corner, or plans would swing
# from side to side.
OVERSHOOT = 2.0
PULL_BACK = 1.5  # times the way by which a plan passes its goal
EDGES_PER_SECOND = 1_500_000  # of flight, that a search for a route may look at
ALL_EDGES = 2**62


def straight_reference(targets: Array, paths: Array, lead: float) -> tuple[Array, Array]:
    """The reference with nothing in the way, and the distance to go, for one drone or for a stack of them."""
    legs = targets[..., None, :] - paths
    remaining = np.sqrt((legs**2).sum(axis=-1))
    return paths + legs * (lead / np.maximum(remaining, lead))[..., None], remaining[..., 0]


def against_overshoot(goals: Matrix, paths: Array, remaining: Vector, tolerance: float) -> Matrix:
    """How to shift the reference of each drone that flies straight at its goal, and whose plan passes it.

    An LQR overshoots by about a hundredth of its braking distance, and from high speed that is out of the
    ``tolerance`` again.
    """
    legs = goals - paths[:, 0]
    distances = np.linalg.norm(legs, axis=1)
    directions = legs / (distances[:, None] + 1e-12)
    beyond = np.einsum("ikj,ij->ik", paths - goals[:, None], directions).max(axis=1).clip(0.0)
    straight = (distances > tolerance) & np.isclose(remaining, distances, rtol=0.01)
    return np.asarray(-PULL_BACK * (beyond * straight)[:, None] * directions)


def reference_along(path: Matrix, legs: Matrix, remaining: Vector, lead: float) -> Matrix:
    """The reference that draws each point of ``path`` along its leg, the harder the further it has to go."""
    lengths = np.maximum(np.linalg.norm(legs, axis=1), 1e-12)
    return path + legs * np.minimum(np.minimum(remaining, lead) / lengths, OVERSHOOT)[:, None]


class Navigator:
    """Gives one drone's reference: along the one that it was given, or else towards its next waypoint or its
    goal; and round fixed obstacles.

    The first route is searched before the flight. A later one is searched a part at each step, and the drone
    holds until the search has reached it.
    """

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self._scenario = scenario
        self._waypoints = drone.waypoints
        self.given = drone.reference
        self._lead = lead_of(scenario, drone)
        self.goal = drone.position(drone.goal)
        self.target = self._waypoints[0].position if self._waypoints else self.goal
        self.remaining = 0.0  # m to the present target; infinite if there is no way
        self.final = not (self._waypoints or self.given)  # whether that target is the goal
        self.tracking = False  # whether it is a point of a given reference
        self.changed_target = False  # in the latest call of ``reference``
        self.searching = False  # whether it then held, as the search had not reached it
        self._route: Route | None = None
        self._mark = drone.position(drone.start)  # where it last made progress along a given reference
        self._stride = 2 * max(drone.radius, scenario.goal_tolerance)  # m that count as such progress
        self._drone = drone
        self._detours: Detours | None = None
        if has_map(scenario):
            index = scenario.indices[drone.name]
            self._needs = team_needs(scenario)[index]
            self._space = free_space_of(scenario, index, self._needs)
            self.avoid(np.zeros((0, 6)))
            self.finish_search()
            self.reference(0, scenario.starts[[index]])  # These two load their kernels before the flight.
            self.way(scenario.starts[index], 0.0)

    @property
    def detouring(self) -> bool:
        """Whether it has left a given reference to get round an obstacle."""
        return self._detours is not None and self._detours.active

    def set_goal(self, position: Vector) -> None:
        self.goal = position
        self._waypoints = ()
        self.given = None

    def follow(self, reference: Reference) -> None:
        """Follow a reference in time, and then hold its last point."""
        self.set_goal(reference.positions[-1])
        self.given = reference

    def avoid(self, boxes: Matrix) -> None:
        """Route round these boxes too, where there is another way. Each row is a centre and a half size."""
        if has_map(self._scenario):
            self._route = begin_route(self._space, self._needs, self.target, tree_of_boxes(boxes))

    def finish_search(self) -> None:
        """Search the whole route at once, which is for callers with no deadline."""
        if self._route is not None:
            search(self._space, self._needs, self._route, ALL_EDGES)

    def way(self, position: Vector, length: float = np.inf) -> Matrix | None:
        """The points of the route from ``position`` on, for ``length`` [m]. None if none is known."""
        return (
            None if self._route is None else way_from(self._space, self._needs, self._route, position, length)
        )

    def reference(self, step: int, path: Matrix) -> Matrix:
        """Return the reference position [m] for each point of ``path``, which starts at ``step``.

        A waypoint draws the drone until its time. The next target takes over only once that time has come, as
        a plan that looked ahead to it would leave early.
        """
        now = step * self._scenario.dt
        self.tracking = self.given is not None and self.given.covers(now)
        if self.given and self.tracking:
            return self._track(self.given, now, path)
        due = next((waypoint for waypoint in self._waypoints if waypoint.time > now - 1e-9), None)
        target = due.position if due else self.goal
        self.final = due is None
        self.changed_target = target is not self.target
        self.target = target
        reference, straight = straight_reference(target, path, self._lead)
        self.remaining = float(straight)
        if self._route is None:
            return reference
        if self.changed_target:
            self._route = begin_route(self._space, self._needs, target, self._route.closed)
        legs, remaining = headings(self._space, self._needs, self._route, path)
        if not (self._route.finished or np.isfinite(remaining).all()):
            search(self._space, self._needs, self._route, int(EDGES_PER_SECOND * self._scenario.dt))
            legs, remaining = headings(self._space, self._needs, self._route, path)
        known = np.isfinite(remaining)
        self.searching = not (known[0] or self._route.finished)
        if known[0] or (self._space.resolved and not self.searching):
            self.remaining = float(remaining[0])
        elif not self.searching:
            return reference  # The map is too large to be sure that there is no way.
        return reference_along(path, legs, np.where(known, remaining, 0.0), self._lead)

    def _track(self, given: Reference, now: float, path: Matrix) -> Matrix:
        """A drone that lags is not stuck while it keeps moving, so each stride counts as a new target."""
        self.final = self.searching = False
        self.target = given.at(now)
        self.remaining = min(math.dist(self.target, path[0]), self._lead)
        self.changed_target = math.dist(self._mark, path[0]) > self._stride
        if self.changed_target:
            self._mark = path[0].copy()
        if (obstacles := self._obstacles()) is None:
            self._detours = None
            points = given.at(now + self._scenario.dt * np.arange(len(path)))
        else:
            self._detours = self._detours or Detours(self._scenario, self._drone)
            points = self._detours.mend(given, obstacles, now, path, self._corners)
        error = points[0] - path[0]
        return np.asarray(points - error * (1 - self._lead / max(math.hypot(*error), self._lead)))

    def _obstacles(self) -> ObstacleTree | None:
        """Those that stand still, if it has routes round them."""
        return None if self._route is None else self._space.obstacles

    def _corners(self, start: Vector, target: Vector) -> Matrix | None:
        """The corners of the way to ``target``, once a search of a part at each step has found it."""
        assert self._route is not None
        if not np.array_equal(target, self._route.target):
            self._route = begin_route(self._space, self._needs, target, self._route.closed)
        self.target = target
        search(self._space, self._needs, self._route, int(EDGES_PER_SECOND * self._scenario.dt))
        return corners_along(self._space, self._needs, self._route, start)


def corners_to_goal(scenario: Scenario, drone: Drone, start: Vector) -> Matrix | None:
    """The corners of the way from ``start`` to the drone's goal round fixed obstacles, if there is one.

    It is for a whole flight's plan, which may use gaps that are too narrow for a drone to hold station in.
    """
    index = scenario.indices[drone.name]
    needs = bare_needs(scenario, drone)
    space = free_space_of(scenario, index, needs)
    route = begin_route(space, needs, scenario.goals[index], tree_of_boxes(np.zeros((0, 6))))
    search(space, needs, route, ALL_EDGES)
    return corners_along(space, needs, route, start)
