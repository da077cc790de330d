"""Where a drone is heading: its waypoints and goal, and the way there round fixed obstacles."""

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.guidance import Map, Route, map_around
from dcs_ros.scenario import Drone, Scenario

# The reference is never further off than this [m], so that a far goal pulls no harder than a near one.
LEAD = 3.0
# Nor further than this many times the way to the next corner, or plans would swing from side to side.
OVERSHOOT = 2.0


def straight_reference(targets: Array, paths: Array) -> tuple[Array, Array]:
    """The reference with nothing in the way, and the distance to go, for one drone or for a stack of them."""
    legs = targets[..., None, :] - paths
    remaining = np.sqrt((legs**2).sum(axis=-1))
    return paths + legs * (LEAD / np.maximum(remaining, LEAD))[..., None], remaining[..., 0]


class Navigator:
    """Gives one drone's reference: towards its next waypoint or its goal, and round fixed obstacles."""

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self._scenario = scenario
        self._drone = drone
        self._fixed = [obstacle for obstacle in scenario.obstacles if not obstacle.moves]
        self._waypoints = drone.waypoints
        waypoints = (waypoint.position for each in scenario.drones for waypoint in each.waypoints)
        self._places = np.vstack([scenario.starts, scenario.goals, *waypoints]) if self._fixed else None
        self._map: Map | None = None
        self._routes: dict[bytes, Route] = {}
        self.goal = drone.position(drone.goal)
        self.remaining = 0.0  # m to the present target; infinite if there is no way
        self.final = not self._waypoints  # whether that target is the goal
        self.changed_target = False  # in the latest call of ``reference``
        self._target = self.goal
        self._search()

    def set_goal(self, position: Vector) -> None:
        self.goal = position
        self._waypoints = ()
        if self._places is not None:
            self._places = np.vstack([self._places, position])
        self._search()

    def _search(self) -> None:
        if self._places is None:
            return
        drone = self._drone
        dimension = self._scenario.dimension
        self._map = map_around(self._fixed, drone.limits.workspace, self._places, dimension, drone.radius)
        targets = [self.goal, *(waypoint.position for waypoint in self._waypoints)]
        self._routes = {target.tobytes(): self._map.route_to(target) for target in targets}

    def reference(self, step: int, path: Matrix) -> Matrix:
        """Return the reference position [m] for each point of ``path``, which starts at ``step``.

        A waypoint draws the drone until its time. The next target takes over only once that time has come, as
        a plan that looked ahead to it would leave early.
        """
        now = step * self._scenario.dt
        due = [waypoint.position for waypoint in self._waypoints if waypoint.time > now - 1e-9]
        target, self.final = (due[0], False) if due else (self.goal, True)
        self.changed_target = target is not self._target
        self._target = target
        if self._map is None:
            reference, remaining = straight_reference(target, path)
            self.remaining = float(remaining)
            return reference
        legs, remaining = self._map.headings(self._routes[target.tobytes()], path)
        self.remaining = float(remaining[0])
        lengths = np.maximum(np.linalg.norm(legs, axis=1), 1e-12)
        lead = np.where(np.isfinite(remaining), np.minimum(remaining, LEAD), 0.0)
        return path + legs * np.minimum(lead / lengths, OVERSHOOT)[:, None]
