"""The Kalman filter, and the linear system that a late and noisy sensor makes of a vehicle."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.response import Response
from dcs_ros.models.riccati import doubling
from dcs_ros.models.sensing import Sensor, Wind

LEAST_VARIANCE = 1e-14  # keeps the equations regular where a measurement or a model is exact
# The exact sum of a position and its bias would leave too few digits to tell the two apart.
LEAST_NOISE_PER_BIAS = 1e-3


@dataclass(frozen=True, eq=False)
class Correction:
    """The gain and the covariances of one measurement update."""

    gain: Matrix
    innovation: Matrix  # the covariance of the measurement less its prediction
    error: Matrix  # the covariance of the state less its estimate, afterwards


@dataclass(frozen=True, eq=False)
class Observed:
    """z⁺ = Az + Bu + w and y = Cz + v, where w and v have the covariances ``noise`` and ``sensor_noise``.

    z is the vehicle's state, then its earlier states as far back as the latency reaches, then the sensor's
    bias, the steady wind and the gust. Each of those three slices is empty if there is none.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    noise: Matrix
    sensor_noise: Matrix
    at_rest: Matrix  # takes the state of a vehicle that has not moved lately to z
    prior: Vector  # the variances of z before any measurement, if the vehicle's own state is known
    wind: slice
    gust: slice

    def corrected(self, predicted: Matrix) -> Correction:
        """Return the update for a prediction with error covariance ``predicted``.

        Joseph's form keeps the result positive semidefinite.
        """
        seen = self.C @ predicted
        innovation = seen @ self.C.T + self.sensor_noise
        gain = np.asarray(np.linalg.solve(innovation, seen).T, float)
        kept = np.eye(len(predicted)) - gain @ self.C
        return Correction(gain, innovation, kept @ predicted @ kept.T + gain @ self.sensor_noise @ gain.T)

    def predicted(self, error: Matrix) -> Matrix:
        return self.A @ error @ self.A.T + self.noise

    def steady(self) -> Correction:
        """Return the steady-state update.

        Raises LinAlgError if some error grows that no measurement shows.
        """
        with np.errstate(all="ignore"):
            information = self.C.T @ np.linalg.solve(self.sensor_noise, self.C)
            return self.corrected(doubling(self.A.T, information, self.noise))


def observed(response: Response, noise: Matrix, sensor: Sensor, wind: Wind | None) -> Observed:
    """Build the system that the filter estimates."""
    reading = sensor.reading(response.base)
    n = response.base.states
    own = response.states
    d = response.dimension
    dt = response.dt
    gusts = wind.gusts if wind else None
    # The vehicle's own state, without its inner loop's, and then each earlier one.
    history = np.r_[:n, own : own + reading.shape[1] - n]
    ends = np.cumsum([own + len(history) - n, *(d * bool(each) for each in (sensor.bias, wind, gusts))])
    bias, steady, gust = map(slice, ends[:-1].tolist(), ends[1:].tolist())
    size = gust.stop
    A, B = np.zeros((size, size)), np.zeros((size, response.inputs))
    A[:own, :own] = response.A
    B[:own] = response.B
    A[history[n:], history[:-n]] = 1.0
    C = np.zeros((len(reading), size))
    C[:, history] = reading
    process = LEAST_VARIANCE * np.eye(size)
    process[:n, :n] += noise
    prior = np.full(size, LEAST_VARIANCE)
    if wind:
        A[:own, steady] = response.by_wind
        A[steady, steady] = np.eye(d)
        process[steady, steady] += wind.drift**2 * dt * np.eye(d)
        prior[steady] += wind.allowance**2
    if gusts:
        A[:own, gust] = response.by_wind
    if sensor.bias:
        C[:d, bias] = np.eye(d)
    for part, wander in ((bias, sensor.bias), (gust, gusts)):
        if wander:
            A[part, part] = wander.decay(dt) * np.eye(d)
            process[part, part] += np.diag(wander.renewal(dt) ** 2)
            prior[part] += wander.deviations**2
    at_rest = np.zeros((size, n))
    at_rest[history] = np.tile(np.eye(n), (len(history) // n, 1))
    deviations = sensor.deviations.copy()
    if sensor.bias:
        deviations[:d] = np.maximum(deviations[:d], LEAST_NOISE_PER_BIAS * sensor.bias.deviations)
    sensor_noise = np.diag(deviations**2 + LEAST_VARIANCE)
    return Observed(A, B, C, process, sensor_noise, at_rest, prior, steady, gust)


class KalmanFilter:
    """Holds the mean and the error covariance of the state z of an ``Observed`` system."""

    def __init__(self, system: Observed, mean: Vector, covariance: Matrix) -> None:
        self._system = system
        self.mean = mean
        self.covariance = covariance

    def predict(self, control: Vector) -> None:
        system = self._system
        self.mean = system.A @ self.mean + system.B @ control
        self.covariance = system.predicted(self.covariance)

    def correct(self, measurement: Vector) -> tuple[Vector, Vector]:
        """Take in a measurement. Return the innovation, and the variances that it should have."""
        innovation = measurement - self._system.C @ self.mean
        correction = self._system.corrected(self.covariance)
        self.mean = self.mean + correction.gain @ innovation
        self.covariance = correction.error
        return innovation, correction.innovation.diagonal()
