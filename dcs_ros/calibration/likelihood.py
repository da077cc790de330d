"""How likely a log is, on one axis, under the model that a drone's Kalman filter would fly with.

The likelihood is that of the filter's innovations: each measurement given all earlier ones and the commands.
Feedback makes the commands depend on earlier noise only, so it does not bias the fit (Ljung's direct method).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.calibration.log import Log
from dcs_ros.jit.decorators import kernel
from dcs_ros.models.kalman import observed
from dcs_ros.models.linear import double_integrator
from dcs_ros.models.response import response_of
from dcs_ros.models.sensing import Sensor

SETTLING = 4  # steps at the start of each stretch that only bring the filter up to speed


class AxisModel(NamedTuple):
    """The noise, sensor, lag and wind of a drone along one axis."""

    position_noise: float  # m in a step
    velocity_noise: float  # m/s in a step
    position_sensor: float  # m
    velocity_sensor: float  # m/s
    lag: float  # s
    push: float  # m/s², that is, drag times the wind
    drag: float  # 1/s
    latency: float  # s


class AxisLikelihood:
    """Evaluates the likelihood of one axis of a log under any ``AxisModel``."""

    def __init__(self, log: Log, axis: int) -> None:
        self._point = double_integrator(log.dt, 1)
        self._measured = np.arange(1 + log.has_velocity)
        motion = np.concatenate([stretch[:, :, axis] for stretch in log.stretches])
        self._states = motion[:, :2].copy()
        self._commands = motion[:, 2].copy()
        self._ends = np.cumsum([len(stretch) for stretch in log.stretches])
        # Most steps of a search change neither the lag nor the drag.
        self._response = lru_cache(maxsize=8)(
            lambda lag, drag: response_of(self._point, np.array([lag]), drag)
        )
        self.count = len(motion) - SETTLING * len(log.stretches)

    def deviance(self, model: AxisModel) -> float:
        """−2 log-likelihood, less a constant."""
        response = self._response(model.lag, model.drag)
        deviations = np.array([model.position_sensor, model.velocity_sensor])[self._measured]
        noise = np.diag([model.position_noise**2, model.velocity_noise**2])
        system = observed(response, noise, Sensor(self._measured, deviations, model.latency), None)
        steady = system.steady()
        push = np.zeros(len(system.A))
        push[:2] = self._point.B[:, 0] * model.push
        starts = self._states[np.r_[0, self._ends[:-1]]] @ system.at_rest.T
        arrays = system.A, system.B[:, 0].copy(), push, system.C, np.ascontiguousarray(steady.gain)
        scatter = _scatter(*arrays, starts, self._ends, self._states, self._commands)
        spread = self.count * np.linalg.slogdet(steady.innovation)[1]
        return float(spread + np.linalg.solve(steady.innovation, scatter).trace())


@kernel
def _scatter(
    A: Matrix,
    by_command: Vector,
    push: Vector,
    C: Matrix,
    gain: Matrix,
    starts: Matrix,
    ends: Indices,
    states: Matrix,
    commands: Vector,
) -> Matrix:
    """The sum of the innovations' outer products, over stretches that end before the rows ``ends``."""
    outputs, size = C.shape
    scatter = np.zeros((outputs, outputs))
    innovation = np.zeros(outputs)
    corrected = np.zeros(size)
    first = 0
    for stretch in range(len(ends)):
        mean = starts[stretch].copy()
        for row in range(first, ends[stretch]):
            for i in range(outputs):
                innovation[i] = states[row, i]
                for j in range(size):
                    innovation[i] -= C[i, j] * mean[j]
            for i in range(outputs if row >= first + SETTLING else 0):
                for j in range(outputs):
                    scatter[i, j] += innovation[i] * innovation[j]
            for i in range(size):
                corrected[i] = mean[i]
                for j in range(outputs):
                    corrected[i] += gain[i, j] * innovation[j]
            for i in range(size):
                mean[i] = by_command[i] * commands[row] + push[i]
                for j in range(size):
                    mean[i] += A[i, j] * corrected[j]
        first = ends[stretch]
    return scatter
