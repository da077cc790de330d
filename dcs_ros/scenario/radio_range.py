"""The room that two drones need, meeting head on, to hear each other, agree on planes and stop."""

import math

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


def speed_for_range(scenario: Scenario, drone: Drone) -> float:
    """The speed [m/s] on each axis at which the drone stops within its half of the range.

    It allows for a run of lost messages as unlikely as ``safety.risk``. A team that starts all within range
    has its contracts already, and is not slowed.
    """
    network = scenario.network
    d = scenario.dimension
    if not network.range or all(
        np.linalg.norm(scenario.starts - start, axis=1).max() <= network.range for start in scenario.starts
    ):
        return math.inf
    if network.loss == 1:
        return 0.0
    losses = math.log(scenario.risk) / math.log(network.loss) if network.loss else 0.0
    planner = scenario.planner
    latency = _latency(scenario) + losses * planner.replan_every * scenario.dt / (planner.rounds + 1)
    braking = float(np.nan_to_num(drone.limits.acceleration[:d], posinf=BRAKING).min())
    room = max(network.range / 2 - _size(scenario, drone), 0) / math.sqrt(d)
    return braking * (math.sqrt(latency**2 + 2 * room / braking) - latency)
