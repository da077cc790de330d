"""The Kalman filter, and the linear system that a late and noisy sensor makes of a vehicle."""

from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.response import Response
from dcs_ros.models.sensing import Sensor
from dcs_ros.solvers.stationary import doubling

LEAST_VARIANCE = 1e-14  # keeps the equations regular where a measurement or a model is exact


@dataclass(frozen=True, eq=False)
class Correction:
    """What one measurement does."""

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
        """For a prediction whose error has the covariance ``predicted``. Joseph's form keeps it positive."""
        seen = self.C @ predicted
        innovation = seen @ self.C.T + self.sensor_noise
        gain = np.asarray(np.linalg.solve(innovation, seen).T, float)
        kept = np.eye(len(predicted)) - gain @ self.C
        return Correction(gain, innovation, kept @ predicted @ kept.T + gain @ self.sensor_noise @ gain.T)

    def predicted(self, error: Matrix) -> Matrix:
        return self.A @ error @ self.A.T + self.noise

    def steady(self) -> Correction:
        """Where the filter settles. Raises LinAlgError if some error grows that no measurement shows."""
        with np.errstate(all="ignore"):
            information = self.C.T @ np.linalg.solve(self.sensor_noise, self.C)
            return self.corrected(doubling(self.A.T, information, self.noise))


def observed(response: Response, noise: Matrix, sensor: Sensor, wind_variance: float | None) -> Observed:
    """``wind_variance`` [m²/s²] is that of the wind's change in a step. With None, z has no wind."""
    reading = sensor.reading(response.base)
    n, own = response.base.states, response.states
    # The vehicle's own state, without its inner loop's, and then each earlier one.
    history = np.r_[:n, own : own + reading.shape[1] - n]
    air = own + len(history) - n
    size = air + (0 if wind_variance is None else response.dimension)
    A, B = np.zeros((size, size)), np.zeros((size, response.inputs))
    A[:own, :own], B[:own] = response.A, response.B
    A[history[n:], history[:-n]] = 1.0
    process = LEAST_VARIANCE * np.eye(size)
    process[:n, :n] += noise
    if wind_variance is not None:
        A[:own, air:], A[air:, air:] = response.by_wind, np.eye(size - air)
        process[air:, air:] += wind_variance * np.eye(size - air)
    C, at_rest = np.zeros((len(reading), size)), np.zeros((size, n))
    C[:, history], at_rest[history] = reading, np.tile(np.eye(n), (len(history) // n, 1))
    return Observed(A, B, C, process, np.diag(sensor.deviations**2 + LEAST_VARIANCE), at_rest)


class KalmanFilter:
    def __init__(self, system: Observed, mean: Vector, covariance: Matrix) -> None:
        self._system, self.mean, self.covariance = system, mean, covariance

    def predict(self, control: Vector) -> None:
        system = self._system
        self.mean, self.covariance = (
            system.A @ self.mean + system.B @ control,
            system.predicted(self.covariance),
        )

    def correct(self, measurement: Vector) -> tuple[Vector, Vector]:
        """Returns the measurement less its prediction, and the variances that this should have."""
        innovation = measurement - self._system.C @ self.mean
        correction = self._system.corrected(self.covariance)
        self.mean, self.covariance = self.mean + correction.gain @ innovation, correction.error
        return innovation, correction.innovation.diagonal()
