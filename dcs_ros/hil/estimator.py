"""The error of a vehicle's own estimate of its position. Its loop flies on that estimate, and reports it."""

import math

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.hil.control import TICK

DRIFT_TIME = 10.0  # s, the time constant of the drift
WANDER = np.array([0.3, 0.0, -0.1])  # m/s, of an estimate that has lost its source of position
LEAST_DEVIATION = 0.001  # m
JUMP = np.array([0.5, 0.0, 0.0])  # m


class Estimator:
    """The error is a slow Gauss-Markov drift, plus an offset that faults put there."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._drift = np.zeros(3)
        self.offset = np.zeros(3)  # m
        self.deviation = 0.0  # m, the standard deviation that it knows of
        self.resets = 0
        self.wandering = False

    @property
    def error(self) -> Vector:
        return self._drift + self.offset

    @property
    def accuracy(self) -> float:
        """The deviation [m] as an autopilot states it, for which zero would mean that it is unknown."""
        return max(self.deviation, LEAST_DEVIATION)

    def advance(self, drift: float) -> None:
        """Simulate one tick, with a drift whose standard deviation is ``drift`` [m]."""
        decay = math.exp(-TICK / DRIFT_TIME)
        self._drift = decay * self._drift + drift * math.sqrt(1 - decay**2) * self._random.standard_normal(3)
        self.offset = self.offset + self.wandering * TICK * WANDER
        self.deviation = drift + self.wandering * math.hypot(*self.offset)

    def jump(self) -> None:
        self.offset = self.offset + JUMP
        self.resets += 1

    def recover(self) -> None:
        """Reset to the truth, as when the source of position comes back."""
        self.resets += bool(self.offset.any())
        self.offset = np.zeros(3)
        self.wandering = False
