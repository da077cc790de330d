"""How wrong the scenario says that a vehicle's estimate may be.

The pilot's limits on distance suit a room with motion capture. On a satellite fix a vehicle wanders further
than those, by its own estimate too, so each is widened by a few deviations of its drift.
"""

import math
from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Drone, Scenario

DRIFT_DEVIATIONS = 3.0


@lru_cache(maxsize=64)
def planned_std(drone: Drone) -> Vector:
    """Return the standard deviation [m] on each axis that the planners keep margins for.

    It is the steady error of the planner's filter. A large ``sensor.position`` adds little to it, since the
    filter averages white noise away.
    """
    return np.sqrt(drone.observed().steady().error.diagonal()[:3]) if drone.estimated else np.zeros(3)


def leeway(drone: Drone) -> float:
    """Return the distance [m] by which its estimate may have drifted, which is 0 with no ``sensor.bias``."""
    return DRIFT_DEVIATIONS * float(planned_std(drone).max()) if drone.biased else 0.0


def spacing(scenario: Scenario, i: int, j: int) -> float:
    """Return how far apart [m] two drones' estimates must be for the drones to keep their safety distance."""
    drifts = math.hypot(leeway(scenario.drones[i]), leeway(scenario.drones[j]))
    return float(scenario.radii[i] + scenario.radii[j] + drifts)
