"""Keeps a drone out of the place where a lost neighbour may be."""

import itertools

import numpy as np

from dcs_ros.arrays import Array, Mask, Matrix, Vector
from dcs_ros.models.obstacles import ENDLESS, Obstacle
from dcs_ros.planners.steering.leash import leash_length
from dcs_ros.planners.steering.neighbour import Neighbour
from dcs_ros.scenario import Drone, Scenario

BERTH = 0.2  # m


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


def steer_round(place: Obstacle, drone: Drone, path: Matrix, reference: Matrix) -> Matrix:
    """Where the box stands between ``path`` and ``reference``, head for its edge on the shortest way round.

    Drawn straight at a flat face, a drone would stay there.
    """
    half = place.half_size + place.radius + drone.radius
    blocked = _crosses(path - place.center, reference - place.center, half)
    sides = np.array([side for side in itertools.product((-1, 0, 1), repeat=3) if np.count_nonzero(side) > 1])
    edges = sides * (half + BERTH)
    low, high = drone.limits.workspace
    edges = edges[
        ((place.center + edges > low) & (place.center + edges < high) & (abs(edges) < ENDLESS)).all(1)
    ]
    if not (blocked.any() and len(edges)):
        return reference

    def lengths(starts: Matrix, ends: Matrix) -> Matrix:
        a, b = starts[:, None], ends[None]
        return np.where(_crosses(a, b, half), np.inf, np.linalg.norm(b - a, axis=2))

    onward = lengths(edges, reference[-1:] - place.center)[:, 0]
    for _ in range(2):
        onward = (lengths(edges, edges) + onward).min(axis=1)
    ways = lengths(path - place.center, edges) + onward
    round_it = blocked & np.isfinite(ways.min(axis=1))
    legs = place.center + edges[ways.argmin(axis=1)] - path
    return np.where(round_it[:, None], path + 1.5 * legs, reference)


def _crosses(starts: Array, ends: Array, half: Vector) -> Mask:
    """Whether each segment passes through a box about the origin."""
    change = np.where(ends == starts, 1e-12, ends - starts)
    times = np.sort([(-half - starts) / change, (half - starts) / change], axis=0)
    return np.asarray(np.maximum(times[0].max(axis=-1), 0) < np.minimum(times[1].min(axis=-1), 1))
