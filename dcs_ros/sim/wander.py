"""The simulated errors that last: the gusts in the air, and the bias of a sensor."""

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.models.sensing import GaussMarkov
from dcs_ros.scenario import Drone


class Wander:
    """One sample path of ``mean`` plus a stationary Gauss-Markov process, every ``dt`` seconds."""

    def __init__(self, mean: Vector, process: GaussMarkov | None, dt: float, seed: list[int]) -> None:
        self._mean = mean
        self._process = process
        self._dt = dt
        self.value = mean
        if process:
            self._random = np.random.default_rng(seed)
            self.value = self._random.normal(mean, process.deviations)

    def step(self) -> None:
        if self._process:
            left = self._process.decay(self._dt) * (self.value - self._mean)
            self.value = self._random.normal(self._mean + left, self._process.renewal(self._dt))


def true_wind(drone: Drone, dt: float, seed: int) -> Wander:
    """Return the air's velocity [m/s]. Every drone draws the same path, since only the seed decides it."""
    if drone.wind is None:
        return Wander(np.zeros(drone.model.dimension), None, dt, [])
    return Wander(drone.wind.velocity, drone.wind.gusts, dt, [seed, 8])


def true_bias(drone: Drone, dt: float, index: int, seed: int) -> Wander:
    """Return the error [m] in the position that drone ``index`` measures, which is its own."""
    bias = drone.sensor.bias if drone.sensor else None
    return Wander(np.zeros(drone.model.dimension), bias, dt, [seed, 9, index])
