"""Builds the drones and obstacles that a validated file stands for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.obstacles import ENDLESS, Obstacle, in_space
from dcs_ros.models.sensing import Sensor, Wind
from dcs_ros.scenario import schema
from dcs_ros.scenario.destinations import Destination, resolve_destinations
from dcs_ros.scenario.document import Key
from dcs_ros.scenario.resolved import CovarianceBound, Drone, Limits
from dcs_ros.scenario.sensing import SensorSpec
from dcs_ros.scenario.shapes import KeyProblem, per_axis, positive_matrix, vector
from dcs_ros.scenario.vehicle import (
    Vehicle,
    by_state,
    resolve_cost,
    resolve_lag,
    resolve_limits,
    resolve_model,
    resolve_noise,
    resolve_sensor,
    resolve_wind,
)

BLOCKS = ("model", "noise", "cost", "limits", "sensor", "inner_loop")


@dataclass(frozen=True, eq=False)
class _Kind:
    """The resolved model, noise, cost, limits and sensing that drones with equal blocks share."""

    vehicle: Vehicle
    noise: Matrix
    Q: Matrix
    R: Matrix
    limits: Limits
    sensor: Sensor | None
    lag: Vector | None
    perception: SensorSpec | None


def resolve_drones(spec: schema.ScenarioSpec) -> tuple[Drone, ...]:
    kinds: dict[str, _Kind] = {}
    members = []
    for index, entry in enumerate(spec.drones):
        blocks = repr([getattr(entry, name) for name in BLOCKS])
        if blocks not in kinds:
            kinds[blocks] = _kind(spec, entry, ("drones", index))
        members.append(kinds[blocks])
        if members[-1].vehicle.model.dimension != members[0].vehicle.model.dimension:
            raise KeyProblem(
                ("drones", index, "model"),
                f"{entry.name} and {spec.drones[0].name} differ in dimension. A team shares one space: "
                "give every model the same dimension.",
            )
    destinations = resolve_destinations(spec, members[0].vehicle.model.dimension)
    wind = resolve_wind(spec.wind, members[0].vehicle.model, ("wind",)) if spec.wind else None
    return tuple(
        _drone(entry, kind, destination, spec.safety.distance / 2, wind, ("drones", index))
        for index, (entry, kind, destination) in enumerate(
            zip(spec.drones, members, destinations, strict=True)
        )
    )


def _kind(spec: schema.ScenarioSpec, entry: schema.DroneSpec, key: Key) -> _Kind:
    def block(name: str) -> tuple[Any, Key]:
        own = getattr(entry, name)
        return (getattr(spec, name), (name,)) if own is None else (own, (*key, name))

    model, model_key = block("model")
    vehicle = resolve_model(model, spec.dt, model_key)
    (noise, noise_key), (cost, cost_key), (limits, limits_key) = map(block, BLOCKS[1:4])
    (sensor, sensor_key), (inner_loop, inner_loop_key) = map(block, BLOCKS[4:])
    if entry.limits is not None:
        # A slower drone still has the team's walls, so its limits replace the team's key by key.
        limits = spec.limits.model_copy(update={name: value for name, value in limits if value is not None})
    return _Kind(
        vehicle,
        resolve_noise(noise, vehicle, noise_key),
        *resolve_cost(cost, vehicle, cost_key),
        resolve_limits(limits, vehicle, limits_key),
        resolve_sensor(sensor, vehicle, sensor_key) if sensor and sensor.senses_state else None,
        inner_loop and resolve_lag(inner_loop, vehicle, inner_loop_key),
        _perception(sensor, vehicle, sensor_key) if sensor and sensor.senses_obstacles else None,
    )


def _perception(spec: SensorSpec, vehicle: Vehicle, key: Key) -> SensorSpec:
    if not vehicle.model.dimension:
        raise KeyProblem(key, "a linear model with no dimension has nothing to sense. Set model.dimension.")
    if spec.cloud and not spec.range:
        raise KeyProblem((*key, "range"), "missing. Give the distance [m] within which the cloud shows all.")
    if spec.cloud and spec.range and not 4 <= spec.range / spec.cloud.resolution <= 10_000:
        raise KeyProblem(
            (*key, "cloud", "resolution"),
            f"{spec.cloud.resolution:g} m does not suit a sensor.range of {spec.range:g} m. "
            f"Use from {spec.range / 10_000:g} to {spec.range / 4:g} m.",
        )
    return spec


def _drone(
    entry: schema.DroneSpec, kind: _Kind, destination: Destination, radius: float, wind: Wind | None, key: Key
) -> Drone:
    model = kind.vehicle.model

    def state(values: list[float], name: str) -> Vector:
        given = vector(values, [model.dimension or model.states, model.states], (*key, name))
        return given if len(given) == model.states else model.at_rest(given)

    for end in ("start", "goal"):
        if getattr(entry, f"{end}_std") is not None and getattr(entry, f"{end}_covariance") is not None:
            raise KeyProblem((*key, f"{end}_std"), f"{end}_covariance is given too. Keep one of them.")
    return Drone(
        name=entry.name,
        model=model,
        noise=kind.noise,
        Q=kind.Q,
        R=kind.R,
        limits=kind.limits,
        radius=radius if entry.radius is None else entry.radius,
        start=state(entry.start, "start"),
        start_covariance=_start_covariance(entry, kind.vehicle, key),
        goal=state(destination.goal, "goal"),
        goal_covariance=_goal_covariance(entry, kind.vehicle, key),
        waypoints=destination.waypoints,
        reference=destination.reference,
        airframe=kind.vehicle.airframe,
        rotor_input=kind.vehicle.rotors,
        sensor=kind.sensor,
        lag=kind.lag,
        wind=wind,
        perception=kind.perception,
    )


def _start_covariance(entry: schema.DroneSpec, vehicle: Vehicle, key: Key) -> Matrix:
    n = vehicle.model.states
    if entry.start_covariance is not None:
        return positive_matrix(entry.start_covariance, n, (*key, "start_covariance"), definite=False)
    if entry.start_std is None:
        return np.zeros((n, n))
    return np.diag(np.nan_to_num(by_state(entry.start_std, vehicle, (*key, "start_std"))) ** 2)


def _goal_covariance(entry: schema.DroneSpec, vehicle: Vehicle, key: Key) -> CovarianceBound | None:
    n = vehicle.model.states
    if entry.goal_covariance is not None:
        bound = positive_matrix(entry.goal_covariance, n, (*key, "goal_covariance"), definite=True)
        return CovarianceBound(np.arange(n), bound)
    if entry.goal_std is None:
        return None
    deviations = by_state(entry.goal_std, vehicle, (*key, "goal_std"))
    given = np.flatnonzero(~np.isnan(deviations))
    if not (given.size and deviations[given].all()):
        raise KeyProblem((*key, "goal_std"), "must be above zero. Leave a part out to leave it free.")
    return CovarianceBound(given, np.diag(deviations[given] ** 2))


def resolve_obstacle(spec: schema.ObstacleSpec, dimension: int, number: int) -> Obstacle:
    key = ("obstacles", number)
    if not dimension:
        raise KeyProblem(key, "a linear model with no dimension has no position. Set model.dimension.")
    center = in_space(vector(spec.center, [2 if spec.type == "cylinder" else dimension], (*key, "center")))
    half_size = np.zeros(3)
    if isinstance(spec, schema.BoxSpec):
        half_size[:dimension] = per_axis(spec.size, dimension, (*key, "size")) / 2
    if spec.type == "cylinder" or dimension == 2:
        half_size[2] = ENDLESS
    velocity = vector(spec.velocity or [0.0] * dimension, [len(spec.center), dimension], (*key, "velocity"))
    radius = spec.radius if isinstance(spec, schema.RoundSpec) else 0.0
    motion = in_space(velocity), spec.position_std, spec.velocity_std
    return Obstacle(spec.type, center, half_size, radius, *motion, spec.known is not False, number)
