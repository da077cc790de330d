"""What a drone shares of its plan: the distribution of its position at each step."""

from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector


class Tube(NamedTuple):
    """Gaussian positions from ``step`` on. After its last step, the drone stays where it is."""

    step: int
    mean: Matrix  # (T+1, 3)
    covariance: Array  # (T+1, 3, 3)

    def position(self, step: int) -> Vector:
        return np.asarray(self.mean[min(max(step - self.step, 0), len(self.mean) - 1)])

    def starting_at(self, step: int) -> "Tube":
        """The same tube, cut or extended so that it starts at ``step``."""
        if step == self.step:
            return self
        steps = np.arange(step - self.step, step - self.step + len(self.mean))
        return Tube(step, self.mean.take(steps, 0, mode="clip"), self.covariance.take(steps, 0, mode="clip"))


def tube_of(step: int, mean: Matrix, covariance: Array, dimension: int) -> Tube:
    """The position part of a state distribution."""
    tube = Tube(step, np.zeros((len(mean), 3)), np.zeros((len(mean), 3, 3)))
    tube.mean[:, :dimension] = mean[:, :dimension]
    tube.covariance[:, :dimension, :dimension] = covariance[:, :dimension, :dimension]
    return tube
