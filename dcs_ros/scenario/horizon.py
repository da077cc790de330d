"""The horizon and the speed. Every plan ends at rest, so a drone flies no faster than it can stop in one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcs_ros.scenario.resolved import Drone, Scenario

BRAKING_SHARE = 0.4  # of the limit on acceleration. The margin for the feedback may take the rest.
LONGEST_DEFAULT = 200  # steps


def _stopping_time(drone: Drone, share: float) -> float:
    """The time [s] to stop from full speed with this share of the acceleration; 0 if either has no limit."""
    limits = drone.limits
    limited = np.isfinite(limits.speed) & np.isfinite(limits.acceleration)
    if not limited.any():
        return 0.0
    braking = share * limits.acceleration[limited]
    ramp = 0.0 if limits.jerk is None else braking.max() / limits.jerk.min()
    return float((limits.speed[limited] / braking).max() + ramp)


def steps_to_stop(drones: Sequence[Drone], dt: float) -> int:
    """A horizon in which every drone can stop from full speed."""
    seconds = max(_stopping_time(drone, BRAKING_SHARE) for drone in drones)
    return math.ceil(min(seconds / dt, LONGEST_DEFAULT))


def capped_speed(scenario: Scenario) -> Iterator[str]:
    """Warn if the horizon is too short for a drone to stop from full speed, even at its hardest braking."""
    drone = max(scenario.drones, key=lambda drone: _stopping_time(drone, 1.0))
    needed = _stopping_time(drone, 1.0)
    if (ahead := scenario.horizon * scenario.dt) < needed - 1e-9:
        yield (
            f"a horizon of {scenario.horizon} steps holds {drone.name} below {ahead / needed:.0%} of its "
            f"speed limit, as every plan must end at rest and a stop from full speed takes {needed:.3g} s. "
            f"Use at least {math.ceil(_stopping_time(drone, BRAKING_SHARE) / scenario.dt)}."
        )


def sight_of(drone: Drone) -> float:
    """The distance [m] within which one scan shows the drone all. A cloud's cubes reach in from its range."""
    sensor = drone.perception
    if not (sensor and sensor.range):
        return math.inf
    cloud = sensor.cloud
    return sensor.range - (
        cloud.resolution * math.sqrt(drone.model.dimension) + cloud.padding if cloud else 0.0
    )


def short_sight(scenario: Scenario) -> Iterator[str]:
    """Warn if a drone cannot stop from full speed within what it senses, even at its hardest braking."""
    for drone in scenario.drones:
        if (sight := sight_of(drone)) == math.inf:
            continue
        speed = np.nan_to_num(drone.limits.speed, posinf=0.0).max()
        needed = drone.radius + speed * (scenario.dt + _stopping_time(drone, 1.0) / 2)
        if sight < needed:
            yield (
                f"sensor.range holds {drone.name} below its speed limit, as every plan must end at rest "
                f"within what it has sensed. That is {sight:.3g} m, and a full stop needs {needed:.3g} m."
            )
            return
