"""How near its goal a team can be expected to come, given its noise and its sensors."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dcs_ros.models.gaussian import deviations_for, outside
from dcs_ros.models.riccati import regulator

if TYPE_CHECKING:
    from dcs_ros.scenario.resolved import Drone

USUAL_TOLERANCE = 0.1  # m
# The usual tolerance stands if a team that holds station is all inside it at this share of the steps.
LEAST_SHARE = 0.05
WANTED_SHARE = 0.5  # The same share, for a tolerance that has to be wider.
BIASED_SHARE = 0.999  # A bias does not pass soon, so it must be inside at the first try.


def default_tolerance(drones: Sequence["Drone"]) -> float:
    """Return the radius [m] about their goals that the drones will soon all be inside at one step."""
    d = drones[0].model.dimension
    if not d:
        return USUAL_TOLERANCE
    kinds = {(id(drone.limits), id(drone.goal_covariance)): drone for drone in drones}
    spread = max(map(_holding_deviation, kinds.values()))

    def radius(share: float) -> float:
        return spread * deviations_for(1 - share ** (1 / len(drones)), lambda z: outside(z, d))

    least, wanted = (
        (BIASED_SHARE,) * 2 if any(each.biased for each in drones) else (LEAST_SHARE, WANTED_SHARE)
    )
    if radius(least) <= USUAL_TOLERANCE:
        return USUAL_TOLERANCE
    return math.ceil(100 * radius(wanted)) / 100


def _holding_deviation(drone: "Drone") -> float:
    """The largest standard deviation [m] of the true position of a drone that holds station.

    It is zero for a drone that cannot, which the planners refuse with the reason.
    """
    d = drone.model.dimension
    response = drone.response()
    noise = response.lifted(drone.noise)
    error = np.zeros_like(noise)
    try:
        if drone.estimated:
            steady = drone.observed().steady()
            own = slice(response.states)
            noise = steady.gain[own] @ steady.innovation @ steady.gain[own].T
            error = steady.error[own, own]
        *_, covariance = regulator(response.A, response.B, response.lifted(drone.Q), drone.R, noise)
    except np.linalg.LinAlgError:
        return 0.0
    variance = np.linalg.eigvalsh((covariance + error)[:d, :d])[-1]
    bound = drone.goal_covariance
    if bound and np.array_equal(bound.indices[:d], np.arange(d)):
        variance = min(variance, np.linalg.eigvalsh(bound.matrix[:d, :d])[-1])
    return math.sqrt(max(variance, 0.0))
