"""What a drone measures, and the air that it flies in."""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.models.linear import LinearModel


@dataclass(frozen=True, eq=False)
class GaussMarkov:
    """A first-order Gauss-Markov process on each axis. It forgets its past with the time constant ``time``
    [s].
    """

    deviations: Vector
    time: float

    def decay(self, dt: float) -> float:
        """The share of its value that is left after ``dt`` seconds."""
        return math.exp(-dt / self.time)

    def renewal(self, dt: float) -> Vector:
        """The standard deviations of what is added in ``dt`` seconds."""
        return self.deviations * math.sqrt(-math.expm1(-2 * dt / self.time))


@dataclass(frozen=True, eq=False)
class Wind:
    """The air accelerates a drone by drag · (wind − velocity)."""

    velocity: Vector  # m/s, for simulated plants alone
    drag: float  # 1/s
    allowance: Vector  # m/s on each axis, that a drone expects and keeps input in reserve for
    drift: float  # m/s per √s, of the random walk that a drone takes the wind for
    gusts: GaussMarkov | None = None  # m/s, added to the velocity, and the same for the whole team


@dataclass(frozen=True, eq=False)
class Sensor:
    """It reports the states at ``measured`` as they were ``latency`` seconds ago, with white noise."""

    measured: Indices
    deviations: Vector
    latency: float = 0.0
    bias: GaussMarkov | None = None  # m, added to the measured position

    @classmethod
    def exact(cls, states: int) -> "Sensor":
        return cls(np.arange(states), np.zeros(states))

    def is_exact(self, states: int) -> bool:
        """Whether it reports all ``states`` as they are."""
        return len(self.measured) == states and not (self.deviations.any() or self.latency or self.bias)

    def reading(self, model: LinearModel) -> Matrix:
        """Takes the latest states, end to end and the newest first, to the measurement without its noise.

        Between two steps, the position is the cubic that fits both, and all else is linear.
        """
        n = model.states
        d = model.dimension
        age = self.latency / model.dt
        steps = math.ceil(age - 1e-9)
        weights = np.zeros((n, steps + 1, n))
        for step in range(max(steps - 1, 0), steps + 1):
            share = 1 - abs(age - step)
            weights[:, step] = share * np.eye(n)
            weights[:d, step, :d] *= share * (3 - 2 * share)
            weights[:d, step, d : 2 * d] = (step - age) * model.dt * share**2 * np.eye(d)
        return weights.reshape(n, -1)[self.measured]
