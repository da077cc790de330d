"""Lets a batch plan for more noise and estimation error than its model's, while a filter settles."""

import math
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.planners.steering.allocate import Tables
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Drone
from dcs_ros.solvers.stationary import hold_station, tightest_station


class Inflation:
    """Sets the drones' ``variance_scale``, and the parts of their regulator that must change with it."""

    def __init__(self, drone: Drone, tables: Tables) -> None:
        self._drone = drone
        self._tables = tables
        self._usual = tables.workspace.regulator
        self._tight_gains = {1: self._usual.tight_gain}
        self._factors = (1.0, 1.0)

    def set(self, noise: float, error: float) -> None:
        """Plan for at least these factors on the covariances of the noise and of the estimation error."""
        if self._factors == (noise, error):
            return
        self._factors = (noise, error)
        tables = self._tables
        scale = max(noise, error)
        tables.batch.drones["variance_scale"] = scale
        regulator = self._usual._replace(
            estimation_error=self._usual.estimation_error * (error / scale),  # The kernels scale it too.
            tight_gain=self._tight_gain(2 ** math.floor(math.log2(scale))),
        )
        tables.workspace = tables.workspace._replace(regulator=regulator)

    def _tight_gain(self, scale: int) -> Matrix:
        """The stiffest gain for ``scale`` times the noise. The usual one would need more than the limits."""
        if np.array_equal(self._usual.tight_gain, self._usual.gain):  # It is not stiffened at all.
            return self._usual.gain
        if scale not in self._tight_gains:
            system = system_of(self._drone)
            station = hold_station(system)
            system = replace(system, noise=scale * system.noise)
            limits = self._tables.constraints.limits
            station = replace(station, covariance=scale * station.covariance)
            tight = tightest_station(system, station, limits, self._drone.model.dimension)
            self._tight_gains[scale] = np.ascontiguousarray(tight.gain)
        return self._tight_gains[scale]
