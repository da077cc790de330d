"""The room that two drones need, meeting head on, to hear each other, agree on planes and stop."""

import numpy as np

from dcs_ros.scenario.resolved import Drone, Scenario

# For a drone with no limits of its own, on each axis: the least speed worth flying at, and its braking.
SLOWEST = 1.0  # m/s
BRAKING = 4.0  # m/s²


def _latency(scenario: Scenario) -> float:
    network = scenario.network
    return (1 + scenario.planner.replan_every) * scenario.dt + network.delay + network.jitter


def _size(scenario: Scenario, drone: Drone) -> float:
    return drone.radius * max(1 / float(scenario.scale[2]), 1)


def stopping_range(scenario: Scenario, delay: float = 0.0) -> float:
    """The range [m] that the two most demanding drones need at full speed, if no message is lost.

    With a ``delay`` [s], they hear each other that much later.
    """
    needs = []
    d = scenario.dimension
    for drone in scenario.drones:
        speed = np.nan_to_num(drone.limits.speed[:d], posinf=SLOWEST)
        braking = np.nan_to_num(drone.limits.acceleration[:d], posinf=BRAKING)
        travel = np.linalg.norm(speed * (_latency(scenario) + delay) + speed**2 / (2 * braking))
        needs.append(travel + _size(scenario, drone))
    return float(sum(sorted(needs)[-2:])) if len(needs) > 1 else 0.0
