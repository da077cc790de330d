"""Counts the constraints that a flight broke. A check is one constraint at one step, as in safety.risk."""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.models.clearance import ClearanceWatch
from dcs_ros.models.separation import closest_approach
from dcs_ros.scenario import Scenario
from dcs_ros.sim.plant import true_obstacles
from dcs_ros.sim.result import Flight

KINDS = ("pairs", "obstacles", "limits")
ROUNDING = 1e-9


@dataclass(frozen=True)
class Count:
    broken: int
    checks: int


def count_violations(scenario: Scenario, flight: Flight) -> dict[str, Count]:
    """Count the broken checks of each kind.

    A flight ends at its first collision, so only its last step can hold one.
    """
    steps, drones = flight.positions.shape[:2]
    collided = flight.status == "collision"
    return {
        "pairs": Count(_close_pairs(scenario, flight) if collided else 0, steps * math.comb(drones, 2)),
        "obstacles": Count(
            _obstacles_hit(scenario, flight) if collided else 0, steps * drones * len(scenario.obstacles)
        ),
        "limits": _limits(scenario, flight),
    }


def _close_pairs(scenario: Scenario, flight: Flight) -> int:
    from scipy.spatial import cKDTree

    here, there = flight.positions[-2:][[0, -1]] * scenario.scale
    reach = 2 * (scenario.radii.max() + np.linalg.norm(there - here, axis=1).max())
    pairs = cKDTree(there).query_pairs(reach, output_type="ndarray")
    return sum(
        closest_approach(here[pair], there[pair], scenario.radii[pair]).slack < -ROUNDING for pair in pairs
    )


def _obstacles_hit(scenario: Scenario, flight: Flight) -> int:
    watch = ClearanceWatch(true_obstacles(scenario, flight.seed), scenario.radii)
    last = [watch.advance(*each) for each in zip(flight.times[-2:], flight.positions[-2:], strict=True)]
    return len(last[-1].drones)


def _limits(scenario: Scenario, flight: Flight) -> Count:
    """Check each side of each limit on position and velocity. Commands are saturated, so break none."""
    d = scenario.dimension
    broken = 0
    checks = 0
    motion = np.concatenate([flight.positions[1:, :, :d], flight.velocities[1:, :, :d]], axis=2)
    for index, drone in enumerate(scenario.drones):
        directions = drone.limits.directions
        seen = ~directions[:, 2 * d :].any(axis=1)
        over = motion[:, index] @ directions[seen, : 2 * d].T > drone.limits.bounds[seen] + ROUNDING
        broken += int(over.sum())
        checks += over.size
    return Count(broken, checks)
