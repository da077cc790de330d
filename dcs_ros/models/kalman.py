"""The Kalman filter, and the linear system that a late and noisy sensor makes of a vehicle."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.response import Response
from dcs_ros.models.riccati import doubling
from dcs_ros.models.sensing import Sensor

LEAST_VARIANCE = 1e-14  # keeps the equations regular where a measurement or a model is exact


@dataclass(frozen=True, eq=False)
class Correction:
    """The gain and the covariances of one measurement update."""

    gain: Matrix
    innovation: Matrix  # the covariance of the measurement less its prediction
    error: Matrix  # the covariance of the state less its estimate, afterwards


@dataclass(frozen=True, eq=False)
class Observed:
    """z⁺ = Az + Bu + w and y = Cz + v, where w and v have the covariances ``noise`` and ``sensor_noise``.

    z is the vehicle's state, then its earlier states as far back as the latency reaches, then the wind.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    noise: Matrix
    sensor_noise: Matrix
    at_rest: Matrix  # takes the state of a vehicle that has not moved lately to z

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


def observed(response: Response, noise: Matrix, sensor: Sensor, wind_variance: float | None) -> Observed:
    """Build the system that the filter estimates.

    ``wind_variance`` [m²/s²] is that of the wind's change in a step. With None, z has no wind.
    """
    reading = sensor.reading(response.base)
    n = response.base.states
    own = response.states
    # The vehicle's own state, without its inner loop's, and then each earlier one.
    history = np.r_[:n, own : own + reading.shape[1] - n]
    air = own + len(history) - n
    size = air + (0 if wind_variance is None else response.dimension)
    A, B = np.zeros((size, size)), np.zeros((size, response.inputs))
    A[:own, :own] = response.A
    B[:own] = response.B
    A[history[n:], history[:-n]] = 1.0
    process = LEAST_VARIANCE * np.eye(size)
    process[:n, :n] += noise
    if wind_variance is not None:
        A[:own, air:] = response.by_wind
        A[air:, air:] = np.eye(size - air)
        process[air:, air:] += wind_variance * np.eye(size - air)
    C = np.zeros((len(reading), size))
    at_rest = np.zeros((size, n))
    C[:, history] = reading
    at_rest[history] = np.tile(np.eye(n), (len(history) // n, 1))
    return Observed(A, B, C, process, np.diag(sensor.deviations**2 + LEAST_VARIANCE), at_rest)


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
