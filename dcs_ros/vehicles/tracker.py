"""A vehicle's position and velocity at any time, from its samples, and whether to believe them."""

import math

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario.hardware import MonitorSpec
from dcs_ros.vehicles.link import Sample

# For poses alone: their noise [m], and the density of the jerk that the filter expects [m/s³/√Hz].
POSE_STD, JERK = 0.003, 8.0
FUTURE = 0.1  # s; a stamp further ahead would keep a dead pose fresh


class Tracker:
    def __init__(self, limits: MonitorSpec) -> None:
        self._limits = limits
        self._sample: Sample | None = None
        self._motion = np.full((3, 3), np.nan)  # position, velocity and acceleration at the sample's time
        self._covariance = np.eye(3)  # of those three, the same on each axis
        self._frozen, self._rejected = False, ""

    @property
    def yaw(self) -> float:
        return self._sample.yaw if self._sample else 0.0

    def age(self, now: float) -> float:
        return now - self._sample.time if self._sample else math.inf

    def fresh(self, now: float) -> bool:
        """Whether to steer by it. A short gap ends that well before it counts as a fault."""
        return self.age(now) <= self._limits.stale_after / 2

    def fault(self, now: float) -> str:
        """Why the position is not to be relied on, or else nothing."""
        if self.age(now) <= self._limits.stale_after:
            return ""
        if self._sample is None:
            return self._rejected or "no pose has come"
        return self._rejected or f"its pose is {self.age(now):.1f} s old"

    def at(self, time: float) -> tuple[Vector, Vector]:
        """Position and velocity. Once they are stale, the last known position, at rest."""
        position, velocity, acceleration = self._motion
        if self.fault(time):
            return position, np.zeros(3)
        ahead = self.age(time)
        return position + ahead * (velocity + ahead / 2 * acceleration), velocity + ahead * acceleration

    def update(self, sample: Sample, now: float, *, moving: bool) -> None:
        """``moving`` says that the vehicle should be, so that the same position twice is a frozen source."""
        self._rejected = self._flaw(sample, now, moving)
        if self._rejected or (self._sample and sample.time <= self._sample.time):
            return
        gap, self._sample = self.age(sample.time), sample
        if gap > self._limits.stale_after:
            self._motion, self._covariance = np.zeros((3, 3)), np.diag([POSE_STD**2, 4.0, 16.0])
            self._motion[0] = sample.position
        else:
            self._predict(gap)
            if sample.velocity is None:
                self._correct(0, sample.position, POSE_STD)
            else:
                self._correct(1, sample.velocity, 10 * POSE_STD)
        if (
            sample.velocity is not None
        ):  # The vehicle's own filter knows best. This one adds the acceleration.
            self._motion[:2] = sample.position, sample.velocity

    def _flaw(self, sample: Sample, now: float, moving: bool) -> str:
        velocity = () if sample.velocity is None else sample.velocity
        if not np.isfinite([*sample.position, *velocity, sample.yaw, sample.position_std]).all():
            return "its pose is not finite"
        if sample.position_std > self._limits.pose_tolerance:
            return f"its pose is uncertain by {sample.position_std:.2f} m, over monitor.pose_tolerance"
        if sample.time > now + FUTURE:
            return f"its pose is stamped {sample.time - now:.1f} s ahead of this computer's clock"
        same = self._sample is not None and np.array_equal(sample.position, self._sample.position)
        self._frozen = same and (moving or self._frozen)
        return "its pose is frozen" if self._frozen else ""

    def _predict(self, dt: float) -> None:
        A = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])
        jolt = np.array([dt**2 / 6, dt / 2, 1])
        self._motion = A @ self._motion
        self._covariance = A @ self._covariance @ A.T + JERK**2 * dt * np.outer(jolt, jolt)

    def _correct(self, row: int, measured: Vector, std: float) -> None:
        gain = self._covariance[row] / (self._covariance[row, row] + std**2)
        self._motion = self._motion + np.outer(gain, measured - self._motion[row])
        self._covariance = self._covariance - np.outer(gain, self._covariance[row])
