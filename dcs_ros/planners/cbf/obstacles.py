"""A wall for each obstacle: a plane that touches it, turned to face the drone as the drone goes round."""

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.geometry.clearance import clearance_rows, obstacle_table
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.walls import Motion, Walls
from dcs_ros.scenario import Drone, Scenario


class ObstacleWalls:
    """Keeps one drone's wall against each obstacle."""

    def __init__(self, scenario: Scenario, drone: Drone, braking: Braking) -> None:
        self._scenario = scenario
        self._radius = drone.radius
        self._braking = braking
        self._table = obstacle_table(scenario.obstacles)
        self._names = tuple(f"obstacles[{index}]" for index in range(len(scenario.obstacles)))
        start = drone.position(drone.start)
        self._normals = self._facing(0, Motion(start, start, start))

    def walls(self, step: int) -> Walls:
        """Return the walls at ``step``."""
        return self._touching(step, self._normals)

    def turn(self, step: int, motion: Motion) -> None:
        """Turn the walls to face ``motion`` at ``step``, except where that would put the drone further
        outside one.
        """
        if not self._names:
            return
        normals = self._facing(step, motion)
        old, new = (self._braking.room(self._touching(step, n), motion) for n in (self._normals, normals))
        self._normals = np.where((new >= np.minimum(old, 0))[:, None], normals, self._normals)

    def clearances(self, points: Array, times: Vector) -> Array:
        """Return the distance [m] to spare from each obstacle itself, for paths flown at ``times`` [s]."""
        spare = np.zeros((*points.shape[:-1], len(self._names)))
        for index, obstacle in enumerate(self._scenario.obstacles):
            spare[..., index] = obstacle.distance(points, times)
        return np.asarray(spare - self._radius - self._doubt(times[:, None]))

    def _doubt(self, time: float | Array) -> Array:
        """Return the margin [m] for the doubt in each obstacle's position."""
        table = self._table
        return np.asarray(self._scenario.quantile * np.hypot(table.position_std, time * table.velocity_std))

    def _facing(self, step: int, motion: Motion) -> Matrix:
        if not self._names:
            return np.zeros((0, 3))
        path = np.array([motion.position, motion.stop])
        times = step * self._scenario.dt + np.array([0, self._braking.time])
        rows = clearance_rows(self._table, path, times, self._radius, 0.0, self._scenario.dimension, 3)
        return np.asarray(-rows.direction)

    def _touching(self, step: int, normals: Matrix) -> Walls:
        table = self._table
        time = step * self._scenario.dt
        z = self._scenario.quantile
        centers = table.center + time * table.velocity
        support = (normals * centers + np.abs(normals) * table.half_size).sum(1)
        speeds = (normals * table.velocity).sum(1) + z * table.velocity_std
        return Walls(self._names, normals, support + table.radius + self._radius + self._doubt(time), speeds)
