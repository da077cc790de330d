"""Notices a vehicle that does not do as it is told: taken over unannounced, deaf, or held back.

Its neighbours fly into the room that its plans promise to leave, so this must show within about half a
second. In flight its setpoints start from where it is, so its distance from them says little.
"""

import math

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.vehicles.tracker import LOOK_BACK, Tracker
from dcs_ros.vehicles.uncertainty import leeway

USUAL_LAG = 0.08  # s
# The tolerance on the position residual is the greatest that these three give.
LEAST_TOLERANCE = 0.2  # m
TOLERANCE_PER_ACCELERATION = 0.1  # m for each m/s² of the acceleration limit
DEVIATIONS = 4.0  # standard deviations of the scenario's noise
MAX_DEVIATION = 0.75  # m from where it is wanted
MAX_RESIDUAL_SHARE = 0.75  # of the acceleration limit, for the acceleration residual
USUAL_ACCELERATION = (1.0, 5.0)  # m/s², the range to which that limit is clipped
RECOVERY_TIME = 1.0  # s for which a vehicle must stay within RECOVERY_DISTANCE to be trusted again
RECOVERY_DISTANCE = 0.25  # m from where it is wanted


def lag_of(drone: Drone) -> Vector | float:
    return USUAL_LAG if drone.lag is None else drone.lag


def pose_std_of(drone: Drone) -> float:
    """The greatest standard deviation [m] that its ``sensor`` states for the position."""
    return float(drone.sensor.deviations[drone.sensor.measured < 3].max(initial=0)) if drone.sensor else 0.0


def _acceleration_limit(drone: Drone) -> Vector:
    return drone.limits.acceleration.clip(*USUAL_ACCELERATION)


def follow_tolerance(scenario: Scenario, index: int) -> float:
    """Return the largest position residual [m] that a vehicle may have.

    By default a vehicle with an autopilot has no limit: it announces a take-over, and may smooth the
    setpoints on purpose.
    """
    spec = scenario.vehicles[index]
    drone = scenario.drones[index]
    if spec.follow_tolerance or spec.has_autopilot:
        return spec.follow_tolerance or math.inf
    covariance = np.zeros((6, 6))
    A = drone.model.A
    if drone.sensor:
        covariance[drone.sensor.measured, drone.sensor.measured] = 2 * drone.sensor.deviations**2
    for _ in range(math.ceil(LOOK_BACK / scenario.dt)):
        covariance = A @ covariance @ A.T + drone.noise
    spread = math.sqrt(covariance.diagonal()[:3].max())
    acceleration = _acceleration_limit(drone).max()
    return float(max(LEAST_TOLERANCE, TOLERANCE_PER_ACCELERATION * acceleration, DEVIATIONS * spread))


class TrackingCheck:
    """Decides from the tracker's residuals whether one vehicle has stopped following its setpoints."""

    def __init__(self, scenario: Scenario, index: int, tracker: Tracker) -> None:
        self._tracker = tracker
        self._tolerance = follow_tolerance(scenario, index)
        self._max_residual = MAX_RESIDUAL_SHARE * _acceleration_limit(scenario.drones[index])
        self._leeway = leeway(scenario.drones[index])
        self._lost = False
        self._failed_at = -math.inf

    def lost(self, now: float, wanted: Vector, *, on_plan: bool, deaf: bool) -> bool:
        """Update the check, and return whether the vehicle counts as not following.

        ``wanted`` is where it would be had it followed all along. ``deaf`` says that it reports another
        target. Off its plan it moves too sharply for the residuals, so only those two count.
        """
        tracker = self._tracker
        off = math.dist(tracker.at(now)[0], wanted) - self._leeway
        if self._lost:
            self._failed_at = now if deaf or off > RECOVERY_DISTANCE else self._failed_at
            tracker.inflate_velocity_variance()
        elif deaf or off > MAX_DEVIATION or (on_plan and self._residuals_exceeded):
            self._failed_at = now
        if self._lost or not on_plan:
            tracker.reset_residuals()
        self._lost = now < self._failed_at + RECOVERY_TIME
        return self._lost

    @property
    def _residuals_exceeded(self) -> bool:
        tracker = self._tracker
        return math.hypot(*tracker.position_residual) > self._tolerance or bool(
            (abs(tracker.acceleration_residual) > self._max_residual).any()
        )
