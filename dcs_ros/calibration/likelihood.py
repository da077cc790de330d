"""How likely a log is, on one axis, under the model that a drone's Kalman filter would fly with.

The likelihood is that of the filter's innovations: each measurement given all earlier ones and the commands.
Feedback makes the commands depend on earlier noise only, so it does not bias the fit (Ljung's direct method).
The filter predicts over each row's own interval, and corrects with the steady gain of the nominal step.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Array, Indices, Mask, Matrix, Vector
from dcs_ros.calibration.log import STEP_TOLERANCE, Log
from dcs_ros.jit.decorators import kernel
from dcs_ros.models.kalman import Observed, observed
from dcs_ros.models.linear import double_integrator
from dcs_ros.models.response import Response, response_of
from dcs_ros.models.sensing import GaussMarkov, Sensor, Wind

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
    correlation: float  # of the two noises; a force that acts within the step changes both
    gust: float = 0.0  # m/s², that is, drag times the gusts' standard deviation
    gust_time: float = 0.0  # s


def settled(log: Log) -> Mask:
    """Mark the rows, through all the stretches, whose innovations count."""
    return np.concatenate([np.arange(len(stretch)) >= SETTLING for stretch in log.stretches])


class AxisLikelihood:
    """Evaluates the likelihood of one axis of a log under any ``AxisModel``."""

    def __init__(self, log: Log, axis: int) -> None:
        # The transition over any interval is interpolated from those over these three, by a parabola.
        self._points = [double_integrator(log.dt * (1 + side * STEP_TOLERANCE), 1) for side in (0, -1, 1)]
        intervals = np.concatenate([np.r_[np.diff(times), log.dt] for times in log.times])
        late = (intervals / log.dt - 1) / STEP_TOLERANCE
        self._weights = np.column_stack([1 - late**2, late * (late - 1) / 2, late * (late + 1) / 2])
        if np.abs(late).max() < 1e-4:
            self._points = self._points[:1]
        self._measured = np.arange(1 + log.has_velocity)
        motion = np.concatenate([stretch[:, :, axis] for stretch in log.stretches])
        self._states = motion[:, :2].copy()
        self._commands = motion[:, 2].copy()
        self._ends = np.cumsum([len(stretch) for stretch in log.stretches])
        # Most steps of a search change neither the lag nor the drag.
        self._responses = lru_cache(maxsize=8)(self._respond)
        self._settled = settled(log)
        self.count = int(self._settled.sum())

    def deviance(self, model: AxisModel) -> float:
        """−2 log-likelihood, less a constant."""
        innovations, covariance = self._filter(model)
        counted = innovations[self._settled]
        spread = self.count * np.linalg.slogdet(covariance)[1]
        return float(spread + np.linalg.solve(covariance, counted.T @ counted).trace())

    def innovations(self, model: AxisModel) -> Matrix:
        """Return each row's position [m] and, if it has one, velocity [m/s], less their prediction."""
        return self._filter(model)[0]

    def _respond(self, lag: float, drag: float) -> list[Response]:
        """The response over each interval. All have the nominal base, in whose steps a latency is counted."""
        lags = np.array([lag])
        return [replace(response_of(point, lags, drag), base=self._points[0]) for point in self._points]

    def _filter(self, model: AxisModel) -> tuple[Matrix, Matrix]:
        """Return the innovations, and the covariance that the model gives them."""
        deviations = np.array([model.position_sensor, model.velocity_sensor])[self._measured]
        sensor = Sensor(self._measured, deviations, model.latency)
        sizes = np.array([model.position_noise, model.velocity_noise])
        noise = np.outer(sizes, sizes) * [[1, model.correlation], [model.correlation, 1]]
        wind = None
        if model.gust:
            gusts = GaussMarkov(np.array([model.gust / model.drag]), model.gust_time)
            wind = Wind(np.zeros(1), model.drag, np.zeros(1), 0.0, gusts)
        systems = [
            _without_steady_wind(observed(each, noise, sensor, wind))
            for each in self._responses(model.lag, model.drag)
        ]
        pushes = [point.B[:, 0] * model.push for point in self._points]
        transitions = np.array(list(map(_transition, systems, pushes)))
        system = systems[0]
        steady = system.steady()
        starts = self._states[np.r_[0, self._ends[:-1]]] @ system.at_rest.T
        arrays = transitions, self._weights, system.C, np.ascontiguousarray(steady.gain)
        return _innovations(*arrays, starts, self._ends, self._states, self._commands), steady.innovation


def _without_steady_wind(system: Observed) -> Observed:
    """The fit has the steady push as a parameter, so the filter must not estimate it too."""
    system.A[:, system.wind] = 0.0
    return system


def _transition(system: Observed, push: Vector) -> Matrix:
    """The matrix that takes (state, command, 1) to the next state."""
    size = len(system.A)
    transition = np.zeros((size, size + 2))
    transition[:, :size] = system.A
    transition[:, size] = system.B[:, 0]
    transition[:2, -1] = push
    return transition


@kernel
def _innovations(
    transitions: Array,
    weights: Matrix,
    C: Matrix,
    gain: Matrix,
    starts: Matrix,
    ends: Indices,
    states: Matrix,
    commands: Vector,
) -> Matrix:
    """Run the filter over stretches that end before the rows ``ends``.

    A row's transition is the sum of ``transitions``, each times its entry in that row of ``weights``.
    """
    outputs, size = C.shape
    innovations = np.zeros((len(states), outputs))
    corrected = np.ones(size + 2)  # the state, the command and 1
    first = 0
    for stretch in range(len(ends)):
        mean = starts[stretch].copy()
        for row in range(first, ends[stretch]):
            for i in range(outputs):
                innovations[row, i] = states[row, i]
                for j in range(size):
                    innovations[row, i] -= C[i, j] * mean[j]
            for i in range(size):
                corrected[i] = mean[i]
                for j in range(outputs):
                    corrected[i] += gain[i, j] * innovations[row, j]
            corrected[size] = commands[row]
            for i in range(size):
                mean[i] = 0.0
                for k in range(len(transitions)):
                    for j in range(size + 2):
                        mean[i] += weights[row, k] * transitions[k, i, j] * corrected[j]
        first = ends[stretch]
    return innovations
