"""The drones as a planner sees them from behind their filters.

An estimate obeys the vehicle's model, with the filter's corrections for its noise. Counted from the state and
the input that balance the estimated wind, it feels no wind. So any planner can steer it as it would a state.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.kalman import Correction, Observed
from dcs_ros.models.response import Response
from dcs_ros.models.sensing import Sensor
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.scenario.resolved import Limits

# A filter only nears its steady state. Plans allow this share more, so it is soon within what they allow.
SLACK = 0.02
# With a bias, a drone takes itself for arrived only if this many deviations of its error are inside too.
ARRIVAL_DEVIATIONS = 3.0


@dataclass(frozen=True, eq=False)
class Belief:
    """One kind of drone's filter. Each matrix named ``to_`` acts on the filter's state."""

    response: Response
    sensor: Sensor
    system: Observed
    to_planned: Matrix  # the state that the planner steers
    to_trim: Matrix  # the input that balances the wind
    steady: Correction
    noise: Matrix  # the covariance of one step's correction to the planned state, once settled
    error: Matrix  # the covariance of the true state less the estimate, once settled
    limits: Limits  # what the trim leaves to the planner, with the rows of the limit on jerk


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
    response = drone.response()
    system = drone.observed()
    try:
        trims = _trims(drone, response, system)
    except np.linalg.LinAlgError:
        raise scenario.error(("wind",), f"no steady input holds {drone.name} in a wind. Remove it.") from None
    try:
        steady = system.steady()
    except np.linalg.LinAlgError:
        raise scenario.error(
            scenario.key_of(drone, "sensor"),
            f"{drone.name} cannot work out its whole state from these parts. Measure more of them.",
        ) from None
    own = response.states
    to_planned = np.eye(own, len(system.A)) - trims[:own]
    corrections = to_planned @ steady.gain
    noise = corrections @ steady.innovation @ corrections.T
    error = steady.error[:own, :own]
    sensor = drone.sensor or Sensor.exact(drone.model.states)
    if drone.wind or not sensor.is_exact(drone.model.states):
        noise = noise + SLACK * np.diag(noise.diagonal() + _hidden_variances(drone, noise))
        error = error + SLACK * np.diag(error.diagonal())
    limits = _less_trim(scenario, drone, _lifted_limits(drone, response), trims, system, steady.error)
    return Belief(response, sensor, system, to_planned, trims[own:], steady, noise, error.copy(), limits)


def _trims(drone: Drone, response: Response, system: Observed) -> Matrix:
    """The matrix that takes the filter's state to the state and the input that balance its wind and gust."""
    trims = np.zeros((response.states + response.inputs, len(system.A)))
    if drone.wind:
        trims[:, system.wind] = np.vstack(response.trim())
        if drone.wind.gusts:
            trims[:, system.gust] = np.vstack(response.trim(drone.wind.gusts.decay(response.dt)))
    return trims


def _hidden_variances(drone: Drone, noise: Matrix) -> Vector:
    """For the inner loop and the previous command, a variance that matters as much as the velocity's noise.

    Their own noise is only the change in the wind's estimate, which would make a slack relative to it
    needlessly tight.
    """
    d = drone.model.dimension
    dt = drone.model.dt
    times = [] if drone.lag is None else [np.maximum(drone.lag, dt / 10)]
    times += [] if drone.limits.jerk is None else [np.full(d, 3 * dt)]
    velocity = noise.diagonal()[d : 2 * d] * bool(drone.wind)
    return np.concatenate([np.zeros(drone.model.states), *(velocity / time**2 for time in times)])


def _lifted_limits(drone: Drone, response: Response) -> Limits:
    """The drone's limits as rows on the state of ``response``, with those that limit its jerk."""
    limits = drone.limits
    n = drone.model.states
    directions = np.insert(limits.directions, [n] * (response.states - n), 0.0, axis=1)
    if limits.jerk is None:
        return replace(limits, directions=directions)
    m = response.inputs
    change = np.hstack([np.zeros((m, response.states - m)), -np.eye(m), np.eye(m)])
    names = [
        f"limits.jerk {axis} {side}{jerk:g}"
        for side in ("≥ -", "≤ ")
        for axis, jerk in zip("xyz", limits.jerk, strict=False)
    ]
    return replace(
        limits,
        names=(*limits.names, *names),
        directions=np.vstack([directions, -change, change]),
        bounds=np.r_[limits.bounds, np.tile(limits.jerk * response.dt, 2)],
    )


def _less_trim(
    scenario: Scenario, drone: Drone, limits: Limits, trims: Matrix, system: Observed, error: Matrix
) -> Limits:
    """The limits, less what the trim takes up in the wind's allowance and, at the chosen risk, in a gust."""
    if drone.wind is None:
        return limits
    taken = limits.directions @ trims
    reserve = np.abs(taken[:, system.wind]) @ drone.wind.allowance
    causes = [("allowance", "wind", reserve)]
    if gusts := drone.wind.gusts:
        # The trim is that for the true wind and gust, less that for their errors, which the gust is part of.
        of_gust = taken[:, system.gust]
        variances = of_gust**2 @ gusts.deviations**2 + (
            (taken @ error - 2 * of_gust @ error[system.gust]) * taken
        ).sum(axis=1)
        reserve = reserve + scenario.quantile * np.sqrt(variances.clip(0))
        causes.append(("gusts", "wind, with its gusts at the chosen risk", reserve))
    for key, weather, needed in causes:
        for row in np.flatnonzero((needed > 1e-9) & (needed >= limits.bounds)):
            raise scenario.error(
                ("wind", key),
                f"to hover in such a {weather}, {drone.name} would break {limits.names[row]}. "
                "Lower it, or widen the limit.",
            )
    return replace(limits, bounds=limits.bounds - reserve)


def _tolerance_of_estimate(scenario: Scenario) -> float:
    """How near [m] its goal an estimate must be, so that the true position is within ``goal_tolerance``."""
    d = scenario.dimension
    lasting = [each.error[:d, :d].max() for each in beliefs(scenario).values() if each.sensor.bias]
    tolerance = scenario.goal_tolerance
    return max(tolerance - ARRIVAL_DEVIATIONS * float(np.sqrt(max(lasting, default=0.0))), tolerance / 3)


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
            model=response if drone.responds_otherwise else drone.model,
            noise=belief.noise if error_apart else belief.noise + belief.error,
            estimation_error=belief.error if error_apart else np.zeros_like(belief.error),
            limits=belief.limits,
            Q=response.lifted(drone.Q),
            start=response.lifted(drone.start),
            start_covariance=response.lifted(drone.start_covariance),
            goal=response.lifted(drone.goal),
        )
    spec = scenario._spec.model_copy(update={"goal_tolerance": _tolerance_of_estimate(scenario)})
    return replace(scenario, drones=tuple(drones), _spec=spec, _quantile=scenario.quantile)
