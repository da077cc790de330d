"""Keeps a drone out of the place where a lost neighbour may be."""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.models.obstacles import ENDLESS, Obstacle
from dcs_ros.planners.steering.leash import leash_length
from dcs_ros.planners.steering.neighbour import Neighbour
from dcs_ros.scenario import Scenario


def whereabouts(scenario: Scenario, own_radius: float, neighbour: Neighbour, step: int) -> Obstacle:
    """What is left of its last known plan from ``step`` on, grown by its leash and its size."""
    tube, drone = neighbour.committed, scenario.drones[neighbour.index]
    path: Matrix = tube.starting_at(step).mean
    half_size = np.ptp(path, axis=0) / 2 + leash_length(scenario, drone)
    # Obstacles are measured without the downwash, so the box takes it on.
    half_size[2] += (own_radius + drone.radius) * max(1 / scenario.scale[2] - 1, 0)
    half_size[scenario.dimension :] = ENDLESS
    spread = float(np.sqrt(max(np.linalg.eigvalsh(tube.covariance).max(), 0)))
    center = (path.min(axis=0) + path.max(axis=0)) / 2
    return Obstacle("box", center, half_size, drone.radius, position_std=spread)
