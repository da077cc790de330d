"""The constants of the protocol that follow from a scenario. Every drone works out the same."""

import math
from functools import lru_cache

import numpy as np

from dcs_ros.scenario import Drone, Scenario
from dcs_ros.scenario.radio_range import stopping_range

ASSUMED_SPEED = 2.0  # m/s, for a drone of the usual size with no speed limit
LEAST_SILENCE = 1.0  # s before a neighbour can count as lost
FALSE_ALARM = 1e-9  # the chance that the network's stated loss alone makes so long a silence
MAX_HEARING_STEPS = 1_000
EDGE = 0.9  # of the range; a neighbour that falls silent beyond this has simply left
MOST_SENSED = 256  # obstacles that one solve can have, besides the scenario's


def leash_length(scenario: Scenario, drone: Drone) -> float:
    """How far [m], on each axis, a plan may be from an acknowledged one.

    That is a few steps at full speed, and those that an acknowledgement takes. Any shorter, it would slow the
    drone.
    """
    speed = drone.limits.speed[: scenario.dimension].max()
    if not np.isfinite(speed):
        speed = ASSUMED_SPEED * scenario.length_scale
    steps = 3 + 2 * latency(scenario) - scenario.planner.replan_every
    return float(max(speed * scenario.dt * steps, drone.radius))


def latency(scenario: Scenario) -> int:
    """The steps within which a message that is not lost is taken in."""
    network = scenario.network
    return math.ceil((network.delay + network.jitter) / scenario.dt) + scenario.planner.replan_every


def silence_timeout(scenario: Scenario) -> int:
    """The steps of silence that loss alone does not explain."""
    loss = scenario.network.loss
    every = scenario.planner.replan_every
    losses = math.log(FALSE_ALARM) / math.log(loss) if 0 < loss < 1 else 0
    quiet = max(LEAST_SILENCE / scenario.dt, every * losses / (scenario.planner.rounds + 1), 3 * every)
    return math.ceil(quiet) + 2 * latency(scenario)


def hearing_steps(scenario: Scenario) -> int:
    """The steps within which a drone that comes into range is heard, but for a run of losses as rare as the
    risk.
    """
    loss = scenario.network.loss if scenario.network.range else 0.0
    if loss == 1:
        return MAX_HEARING_STEPS
    losses = math.log(scenario.risk) / math.log(loss) if loss else 0.0
    unheard = math.ceil(losses / (scenario.planner.rounds + 1)) * scenario.planner.replan_every
    return min(latency(scenario) + unheard, MAX_HEARING_STEPS)


def half_range(scenario: Scenario, drone: Drone) -> float:
    """How far [m] a drone's centre may go towards one that it cannot hear.

    Where messages are lost, a silent neighbour is forgotten before it is known to be out of range, at EDGE.
    """
    network = scenario.network
    if not network.range or len(scenario.drones) == 1:
        return math.inf
    return (EDGE if network.loss else 1.0) * network.range / 2 - drone.radius * max(
        1 / float(scenario.scale[2]), 1
    )


@lru_cache(maxsize=4)
def may_be_terse(scenario: Scenario) -> bool:
    """Whether a drone may say only what is new, and say nothing in a round that changes nothing.

    Where messages are lost or reordered, the repeats are needed. And a stranger is heard a step later, for
    which the range must have room.
    """
    network = scenario.network
    d = scenario.dimension
    if network.loss or network.jitter:
        return False
    if network.range is None:
        return True
    limited = all(np.isfinite(limits.speed[:d]).all() for limits in {each.limits for each in scenario.drones})
    return limited and stopping_range(scenario, scenario.planner.replan_every * scenario.dt) <= network.range
