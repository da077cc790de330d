"""Watches the true positions, and says when a flight is over and how."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.clearance import ClearanceWatch
from dcs_ros.models.separation import closest_approach
from dcs_ros.planners.base import Report, State
from dcs_ros.scenario import Scenario
from dcs_ros.sim.plant import true_obstacles
from dcs_ros.sim.result import FlightStatus
from dcs_ros.sim.series import Series
from dcs_ros.sim.tracking_error import TrackingError

MAX_NAMED = 5
# A flight ends early once every drone has either arrived or found no route for this long [s].
NO_ROUTE_TIMEOUT = 2.0


class Referee:
    """Judges a flight from the true positions: arrival, collisions, misses and timeouts."""

    def __init__(self, scenario: Scenario, seed: int, *, stay: bool = False) -> None:
        """With ``stay``, the flight goes on after the team has arrived, until ``duration``."""
        self._scenario = scenario
        self._stay = stay
        self._clearance = ClearanceWatch(true_obstacles(scenario, seed), scenario.radii)
        self._previous: Matrix | None = None
        self._steps_without_route = 0
        self.goals = scenario.goals.copy()
        self.status: FlightStatus | None = None
        self.reason = ""
        self.arrival_time: float | None = None
        self.separations = Series()
        self.share_flown = 0.0
        self._last_reference = max(
            drone.reference.end if drone.reference else 0.0 for drone in scenario.drones
        )
        self.missed_waypoints: list[str] = []
        self.tracking = TrackingError(scenario)
        self._due = [list(drone.waypoints) for drone in scenario.drones]

    @property
    def clearance(self) -> float:
        """The least distance [m] so far from a centre to an obstacle, between steps too."""
        return self._clearance.least

    def move_goal(self, index: int, goal: Matrix) -> None:
        if not np.array_equal(goal, self.goals[index]):
            self.goals[index] = goal
            self._due[index] = []
            self.move_reference(index, -1, None)
            self.arrival_time = None

    def move_reference(self, index: int, step: int, point: Vector | None) -> None:
        """Note where a drone says that its reference is at ``step``, or that it has none."""
        self.tracking.tell(index, step, point)
        if point is not None:
            self.arrival_time = None

    def watch(self, step: int, positions: Matrix, reports: Sequence[Report]) -> None:
        """Take in the positions at ``step``, and each drone's latest report."""
        scenario = self._scenario
        time = round(step * self._scenario.dt, 9)
        left = np.linalg.norm(positions - self.goals, axis=1)
        whole = np.linalg.norm(scenario.starts - self.goals, axis=1).sum()
        self.share_flown = (
            time / scenario.duration if self._stay else max(1 - left.sum() / max(whole, 1e-9), 0)
        )
        if time < self._last_reference:
            self.share_flown = time / (scenario.duration if self._stay else self._last_reference)
        away = ~(left < self._scenario.goal_tolerance) | self._pass_waypoints(time, positions)
        self.tracking.watch(step, time, positions)
        away[list(self.tracking.following)] = True
        if not away.any() and self.arrival_time is None:
            self.arrival_time = time
        no_route = away.any() and all(
            reports[i].state is State.NO_ROUTE for i in np.flatnonzero(away).tolist()
        )
        self._steps_without_route = (self._steps_without_route + 1) * no_route
        out_of_time = time >= scenario.duration - 1e-9

        if not np.isfinite(positions).all():
            self.end("aborted", "a drone's state is no longer finite.")
        elif collision := self._collision(time, positions):
            self.end("collision", f"{collision} at {time:g} s.")
        elif self.arrival_time is not None and (out_of_time or not self._stay):
            self.end("arrived", "")
        elif out_of_time or (self._steps_without_route * scenario.dt >= NO_ROUTE_TIMEOUT and not self._stay):
            stuck = [
                f"{scenario.drones[i].name} is {left[i]:.2f} m from its goal "
                f"({': '.join(filter(None, (reports[i].state.value, reports[i].detail)))})"
                for i in np.flatnonzero(away).tolist()
            ]
            more = f"; and {len(stuck) - MAX_NAMED} more" if len(stuck) > MAX_NAMED else ""
            self.end("timeout", f"after {time:g} s, {'; '.join(stuck[:MAX_NAMED])}{more}.")

    def _pass_waypoints(self, time: float, positions: Matrix) -> list[bool]:
        """Note each waypoint that was due and missed. Return whether each drone has any left."""
        for drone, due, position in zip(self._scenario.drones, self._due, positions, strict=True):
            while due and due[0].time <= time:
                waypoint = due.pop(0)
                if (miss := np.linalg.norm(position - waypoint.position)) >= self._scenario.goal_tolerance:
                    self.missed_waypoints.append(
                        f"{drone.name} was {miss:.2f} m from its waypoint at {waypoint.time:g} s"
                    )
        return [bool(due) for due in self._due]

    def end(self, status: FlightStatus, reason: str) -> None:
        if self.status is None:
            self.status = status
            self.reason = reason

    def _collision(self, time: float, positions: Matrix) -> str | None:
        """Record the step's least separation and clearance, and describe a collision if there was one."""
        scenario = self._scenario
        collision = None
        before = positions if self._previous is None else self._previous
        self._previous = positions
        if scenario.obstacles and len((hits := self._clearance.advance(time, positions)).drones):
            worst = (hits.distances - scenario.radii[hits.drones]).argmin()
            name = scenario.drones[hits.drones[worst]].name
            collision = f"{name} came {hits.distances[worst]:.3f} m from obstacles[{hits.obstacles[worst]}]"
        if len(positions) > 1:
            approach = closest_approach(before * scenario.scale, positions * scenario.scale, scenario.radii)
            self.separations.append(approach.separation)
            if approach.slack < -1e-9:
                names = " and ".join(scenario.drones[index].name for index in approach.pair)
                collision = f"{names} came {-approach.slack:.3f} m inside their safety distance"
        return collision
