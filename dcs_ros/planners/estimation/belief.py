"""The drones as a planner sees them from behind their filters.

An estimate obeys the vehicle's model, with the filter's corrections for its noise. Counted from the state and
the input that balance the estimated wind, it feels no wind. So any planner can steer it as it would a state.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.models.kalman import Observed, observed
from dcs_ros.models.response import Response, response_of
from dcs_ros.models.sensing import Sensor
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.scenario.resolved import Limits


@dataclass(frozen=True, eq=False)
class Belief:
    """One kind of drone's filter. Each matrix named ``to_`` acts on the filter's state."""

    response: Response
    sensor: Sensor
    system: Observed
    to_planned: Matrix  # the state that the planner steers
    to_trim: Matrix  # the input that balances the wind
    wind_prior: Matrix  # the covariance of the filter's state that is due to not yet knowing the wind
    noise: Matrix  # the covariance of one step's correction to the planned state, once settled
    error: Matrix  # the covariance of the true state less the estimate, once settled
    limits: Limits  # what the wind's allowance leaves to the planner


@lru_cache(maxsize=4)
def beliefs(scenario: Scenario) -> dict[int, Belief]:
    """Return the filter of each drone that needs one, by index. Raise InputError if one can have none."""
    kinds: dict[int, Belief] = {}
    found = {}
    for index, drone in enumerate(scenario.drones):
        if drone.estimated:
            if id(drone.limits) not in kinds:
                kinds[id(drone.limits)] = _belief(scenario, drone)
            found[index] = kinds[id(drone.limits)]
    return found


def _belief(scenario: Scenario, drone: Drone) -> Belief:
    wind = drone.wind
    d = scenario.dimension
    response = response_of(drone.model, drone.lag, wind.drag if wind else 0.0)
    sensor = drone.sensor or Sensor.exact(drone.model.states)
    system = observed(response, drone.noise, sensor, wind.drift**2 * scenario.dt if wind else None)
    size = len(system.A)
    own = np.eye(response.states, size)
    air = np.eye(d, size, size - d) * bool(wind)
    try:
        lean, push = response.trim()
    except np.linalg.LinAlgError:
        raise scenario.error(("wind",), f"no steady input holds {drone.name} in a wind. Remove it.") from None
    try:
        steady = system.steady()
    except np.linalg.LinAlgError:
        raise scenario.error(
            scenario.key_of(drone, "sensor"),
            f"{drone.name} cannot work out its whole state from these parts. Measure more of them.",
        ) from None
    to_planned = own - lean @ air
    allowance = wind.allowance if wind else np.zeros(d)
    corrections = to_planned @ steady.gain
    return Belief(
        response,
        sensor,
        system,
        to_planned,
        to_trim=push @ air,
        wind_prior=(air.T * allowance**2) @ air,
        noise=corrections @ steady.innovation @ corrections.T,
        error=own @ steady.error @ own.T,
        limits=_limits(scenario, drone, response, np.vstack([lean, push]) * allowance),
    )


def _limits(scenario: Scenario, drone: Drone, response: Response, trims: Matrix) -> Limits:
    """The drone's limits, less the most that any sum of the columns of ±``trims`` could take up."""
    limits = drone.limits
    n = drone.model.states
    directions = np.insert(limits.directions, [n] * (response.states - n), 0.0, axis=1)
    reserve = np.abs(directions @ trims).sum(axis=1)
    for row in np.flatnonzero((reserve > 1e-9) & (reserve >= limits.bounds)):
        raise scenario.error(
            ("wind", "allowance"),
            f"to hover in such a wind, {drone.name} would break {limits.names[row]}. "
            "Lower it, or widen the limit.",
        )
    return replace(limits, directions=directions, bounds=limits.bounds - reserve)


@lru_cache(maxsize=4)
def as_planned(scenario: Scenario, *, error_apart: bool) -> Scenario:
    """The scenario that the planners are given.

    A method that has no place for the estimation error, and so is not ``error_apart``, gets it as more noise
    at every step. That overstates the spread of the true state.
    """
    drones = list(scenario.drones)
    for index, belief in beliefs(scenario).items():
        drone = drones[index]
        response = belief.response
        drones[index] = replace(
            drone,
            model=drone.model if drone.lag is None and drone.wind is None else response,
            noise=belief.noise if error_apart else belief.noise + belief.error,
            estimation_error=belief.error if error_apart else np.zeros_like(belief.error),
            limits=belief.limits,
            Q=response.lifted(drone.Q),
            start=response.lifted(drone.start),
            start_covariance=response.lifted(drone.start_covariance),
            goal=response.lifted(drone.goal),
        )
    spec = scenario._spec.model_copy(update={"goal_tolerance": scenario.goal_tolerance})
    return replace(scenario, drones=tuple(drones), _spec=spec, _quantile=scenario.quantile)
