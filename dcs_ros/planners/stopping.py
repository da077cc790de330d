"""Whether a drone that starts in motion can stop, or swerve, before it hits something."""

import itertools
from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.models.obstacles import in_space
from dcs_ros.scenario import Scenario

SAMPLES = 60  # times along each manoeuvre
GRAZE = 1e-6  # m; a start may be at the very limit
_SHARES = np.array([-1, -0.5, 0, 0.5, 1])  # of the acceleration limit


def unavoidable(scenario: Scenario) -> Iterator[tuple[int, str, bool]]:
    """Yield each drone that cannot stop in time, what it cannot stop for, and whether that is a collision."""
    d = scenario.dimension
    velocities = in_space(np.array([drone.start[d : 2 * d] for drone in scenario.drones]))
    moving = velocities.any(axis=1)
    if not moving.any():
        return
    limits = np.array([drone.limits.acceleration for drone in scenario.drones])
    distances = velocities * np.abs(velocities) / (2 * limits)
    reaches = np.linalg.norm(distances, axis=1)
    for index in np.flatnonzero(reaches).tolist():
        drone = scenario.drones[index]
        start = scenario.starts[index]
        paths, times = _manoeuvres(velocities[index], limits[index])
        for number, obstacle in enumerate(scenario.obstacles):
            near = obstacle.moves or obstacle.distance(start) < reaches[index] + drone.radius
            if near and (obstacle.distance(start + paths, times) < drone.radius - GRAZE).any(axis=1).all():
                yield index, f"obstacles[{number}]", True
        gaps = (
            np.linalg.norm((scenario.starts - start) * scenario.scale, axis=1) - scenario.radii - drone.radius
        )
        for other in np.flatnonzero(gaps < (reaches + reaches[index]) * scenario.scale.max()).tolist():
            if other > index or not reaches[other]:
                # The two evade together, so their limits add up.
                closing, _ = _manoeuvres(velocities[index] - velocities[other], limits[index] + limits[other])
                apart = np.linalg.norm((start + closing - scenario.starts[other]) * scenario.scale, axis=2)
                if (apart < drone.radius + scenario.radii[other] - GRAZE).any(axis=1).all():
                    yield index, scenario.drones[other].name, True
        low, high = drone.limits.workspace
        if ((start + distances[index] < low) | (start + distances[index] > high)).any():
            yield index, "limits.workspace", False


def _manoeuvres(velocity: Vector, limit: Vector) -> tuple[Array, Vector]:
    """Return displacements [m] by manoeuvre, time and axis; and those times, which end when it could stop.

    On each axis, a manoeuvre either brakes to a stop or holds some share of the acceleration limit.
    """
    limit = np.minimum(limit, 1e6)
    stops = np.abs(velocity) / limit
    times = np.linspace(0, stops.max(), SAMPLES)
    axes = []
    for speed, most, stop in zip(velocity, limit, stops, strict=True):
        braking = np.minimum(times, stop)
        held = speed * times + np.outer(_SHARES * most, times**2 / 2)
        axes.append([speed * braking - np.sign(speed) * most * braking**2 / 2, *held])
    return np.array(list(itertools.product(*axes))).swapaxes(1, 2), times
