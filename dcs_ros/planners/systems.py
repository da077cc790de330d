"""A scenario's drones in the terms that the solvers use."""

import numpy as np

from dcs_ros.geometry.planes import Pair
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.problem import System
from dcs_ros.solvers.rows import Rows, limit_rows


def system_of(drone: Drone) -> System:
    bound = drone.goal_covariance
    error = drone.estimation_error
    return System(
        A=drone.model.A,
        B=drone.model.B,
        noise=drone.noise,
        Q=drone.Q,
        R=drone.R,
        start=drone.start,
        start_covariance=drone.start_covariance,
        goal=drone.goal,
        bounded=bound.indices if bound else np.zeros(0, np.int64),
        goal_covariance=bound.matrix if bound else np.zeros((0, 0)),
        estimation_error=np.zeros_like(drone.noise) if error is None else error,
    )


def limits_of(drone: Drone, scenario: Scenario) -> Rows:
    """Return the rows of the drone's limits. A row's source is its index in ``drone.limits``."""
    limits = drone.limits
    return limit_rows(
        limits.directions, limits.bounds, drone.model.states, scenario.horizon, scenario.quantile
    )


def pair_of(scenario: Scenario, own: int, other: int) -> Pair:
    drones = scenario.drones
    return Pair(drones[own].radius, drones[other].radius, scenario.pair_quantile, float(scenario.scale[2]))
