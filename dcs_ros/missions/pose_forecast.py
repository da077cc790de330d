"""Predicts the path of a pose that a formation follows, so that the drones do not lag behind it."""

from collections import deque

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.models.reference import FARTHEST, Reference
from dcs_ros.planners.guidance.space.needs import top_speed
from dcs_ros.planners.tracking.detour import EASING
from dcs_ros.scenario import Scenario

WINDOW = 0.5  # s of poses that the velocity is fitted to. One that is silent for as long has stopped
FASTEST_TURN = 1.5  # rad/s
MAX_POSES = 200


class PoseForecast:
    """Fits a steady velocity and rate of turn to the latest poses."""

    def __init__(self, scenario: Scenario) -> None:
        self._ahead = (scenario.horizon + 2) * scenario.dt + EASING
        self._fastest = max(top_speed(scenario, drone) for drone in scenario.drones)
        self._poses: deque[tuple[float, ...]] = deque(maxlen=MAX_POSES)  # the time, the position and the yaw
        self._told = True  # whether the latest path stands until another pose comes

    def add(self, time: float, position: Vector, yaw: float) -> None:
        """Take in a pose, unless it is not usable or is older than the last."""
        pose = time, *position.tolist(), yaw
        if (np.abs(pose) < FARTHEST).all() and not (self._poses and time < self._poses[-1][0]):
            self._poses.append(pose)
            self._told = False

    def path(self, now: float) -> tuple[Reference, Vector] | None:
        """The path from ``now`` [s] on and its yaws, or None if there is nothing new to say."""
        if self._told:
            return None
        poses = np.array(self._poses)
        recent = poses[poses[:, 0] >= now - WINDOW]
        self._told = not len(recent)
        recent = recent if len(recent) else poses[-1:]
        recent[:, 4] = np.unwrap(recent[:, 4])
        middle = recent.mean(axis=0)
        ages = recent[:, 0] - middle[0]
        rates = ages @ (recent - middle) / max(ages @ ages, 1e-6)
        # A pose that jumps would otherwise send the team far past it.
        if np.abs(rates[1:4]).max() > 2 * self._fastest or abs(rates[4]) > FASTEST_TURN:
            middle = recent[-1]
            rates[:] = 0.0
        times = now + np.linspace(0.0, self._ahead, 4)
        ahead = middle + (times - middle[0])[:, None] * rates
        return Reference(times, ahead[:, 1:4]), ahead[:, 4]
