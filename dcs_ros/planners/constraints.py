"""Gathers the rows of one drone's problem, and knows each by name."""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.geometry.clearance import clearance_rows, obstacle_table
from dcs_ros.planners.systems import limits_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.rows import Rows


class Constraints:
    """Builds one drone's constraint rows.

    Each row's source numbers its cause: the drone's limits come first, then the obstacles, then the other
    drones.
    """

    def __init__(self, scenario: Scenario, drone: Drone) -> None:
        self._scenario = scenario
        self._drone = drone
        self.limits = limits_of(drone, scenario)
        self.width = drone.model.states + drone.model.inputs
        self.first_obstacle = len(drone.limits.names)
        self._first_drone = self.first_obstacle + len(scenario.obstacles)
        self.leash_source = self._first_drone + len(scenario.drones)
        self.range_source = self.leash_source + 1
        self.speed_source = self.leash_source + 2
        self.sight_source = self.leash_source + 3
        self.first_sensed = self.leash_source + 4
        self._obstacles = obstacle_table(scenario.obstacles)

    def name(self, source: int) -> str:
        """Describe the constraint that ``source`` numbers, for a report."""
        if source < self.first_obstacle:
            return self._drone.limits.names[source]
        if source < self._first_drone:
            obstacle = self._scenario.obstacles[source - self.first_obstacle]
            return f"its distance from obstacles[{obstacle.number}]"
        if source < self.leash_source:
            return f"its distance from {self._scenario.drones[source - self._first_drone].name}"
        if source == self.leash_source:
            return "the leash to its last acknowledged plan"
        if source == self.sight_source:
            return "its place within sensor.range of where it last looked"
        return "its half of network.range" if source == self.range_source else "limits.speed"

    def drone_source(self, index: int) -> int:
        return self._first_drone + index

    def obstacles(self, path: Matrix, step: int = 0) -> Rows:
        """Return the obstacles' rows, linearised about ``path`` [m], which starts at ``step``."""
        scenario = self._scenario
        times = scenario.dt * np.arange(step, step + len(path), dtype=float)
        rows = clearance_rows(
            self._obstacles,
            path,
            times,
            self._drone.radius,
            scenario.quantile,
            scenario.dimension,
            self.width,
        )
        rows.quantile[rows.extra_variance > 0] = scenario.pair_quantile
        return rows._replace(source=rows.source + self.first_obstacle)
