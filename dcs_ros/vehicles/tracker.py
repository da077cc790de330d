"""A vehicle's position and velocity at any time, from its samples, and whether to believe them.

Between samples it is taken to accelerate as it was told, after a lag. That also keeps the velocity that is
found from poses alone smooth. Differencing them would feed the jitter of their stamps to the vehicle's own
stiff loop. The price is that the filter is slow to notice a vehicle that does not follow its commands,
unless ``inflate_velocity_variance`` is called.
"""

import math
from collections import deque

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.scenario.hardware import MonitorSpec
from dcs_ros.vehicles.link import Sample

# These tune the Kalman filter for sources that give poses alone.
POSE_STD = 0.01  # m, the least noise assumed of a pose
STAMP_STD = 0.02  # s, the jitter of its stamp
PROCESS_NOISE = 0.15  # m/s/√s, the random walk of the velocity
INFLATED_VELOCITY_STD = 0.5  # m/s
# s after an inflation, in which corrections show the filter's error and not the vehicle's
SETTLING_TIME = 0.5
RESIDUAL_TIME_CONSTANT = 0.8  # s, several times a vehicle's lag
SMOOTHING_TIME = 0.2  # s
LOOK_BACK = 0.55  # s; a longer one shows a take-over no sooner, and a shorter one is noisier
MAX_STAMP_LEAD = 0.1  # s; a stamp further ahead would keep a dead pose fresh


class Tracker:
    """Estimates one vehicle's motion, rejects bad samples, and measures how well it follows its commands."""

    def __init__(self, limits: MonitorSpec, lag: Vector | float = 0.0, pose_std: float = 0.0) -> None:
        self._limits = limits
        self._lag = np.maximum(lag, np.full(3, 1e-6))
        self._variance = max(pose_std, POSE_STD) ** 2
        self._unsettled_until = -math.inf
        self._sample: Sample | None = None
        self._time = 0.0
        self._motion = np.full((2, 3), np.nan)  # position and velocity
        self._commanded_at = 0.0
        self._command = np.zeros(3)  # m/s²
        # m/s²: the command less the actual acceleration, at the moment of the command
        self._lag_error = np.zeros(3)
        self._covariance = np.eye(2)  # of the motion, the same on each axis
        self._frozen = False
        self.repeating = False  # whether the last sample had the very position of the one before
        self._rejected = ""
        # the start and end of the latest run of poses that were late but not stale
        self._lapses = (-math.inf, -math.inf)
        self.smoothed = np.zeros((2, 3))  # its motion, late but with little noise, to judge a standstill by
        # m/s²: the measured less the commanded acceleration, averaged
        self.acceleration_residual = np.zeros(3)
        # m from where the commands of the last LOOK_BACK should have taken it
        self.position_residual = np.zeros(3)
        self._corrections: deque[tuple[float, Matrix]] = deque()

    @property
    def yaw(self) -> float:
        return self._sample.yaw if self._sample else 0.0

    def age(self, now: float) -> float:
        return now - self._sample.time if self._sample else math.inf

    def fresh(self, now: float) -> bool:
        """Whether the pose is recent enough to steer by. A gap ends that well before it counts as a fault."""
        return self.age(now) <= self._limits.stale_after / 2

    def fault(self, now: float) -> str:
        """Say why the position is not to be relied on, or return an empty string."""
        (first, last) = self._lapses
        timeout = self._limits.stale_after
        if self._sample is None:
            return self._rejected or "no pose has come"
        if self.age(now) > timeout:
            return self._rejected or f"its pose is {self.age(now):.1f} s old"
        if now - timeout < last > first + 2 * timeout:
            return self._rejected or (
                f"its poses are too late or too few: they keep getting older than {timeout / 2:g} s, "
                "half of monitor.stale_after"
            )
        return ""

    def watch(self, now: float) -> None:
        """Record late poses, since a source that is never stale but seldom fresh is a fault too.

        Call at each tick.
        """
        (first, last) = self._lapses
        timeout = self._limits.stale_after
        if timeout / 2 < self.age(now) <= timeout:
            self._lapses = (first if now - timeout < last else now), now

    def at(self, time: float) -> tuple[Vector, Vector]:
        """Return the position and velocity at ``time``.

        If the pose is stale, it is the last known one, at rest.
        """
        if self._sample and self.age(time) > self._limits.stale_after:
            return self._sample.position, np.zeros(3)
        position, velocity = self._motion_at(time)
        return position, velocity

    def push(self, now: float, acceleration: Vector) -> None:
        """Record the acceleration [m/s²] that the vehicle is commanded from now on."""
        self._motion = self._motion_at(now)
        actual = self._command - self._lag_error * np.exp(-max(now - self._commanded_at, 0) / self._lag)
        self._time = now
        self._commanded_at = now
        self._command = acceleration
        self._lag_error = acceleration - actual

    def reset_residuals(self) -> None:
        """Clear the residuals, after motion that was not meant to follow our commands."""
        self._corrections.clear()
        self.position_residual = np.zeros(3)
        self.acceleration_residual = np.zeros(3)

    def inflate_velocity_variance(self) -> None:
        """Make the filter take its velocity from the next poses, as the commands may not predict it."""
        self._covariance[1, 1] = max(self._covariance[1, 1], INFLATED_VELOCITY_STD**2)
        if self._sample and self._sample.velocity is None:
            self._unsettled_until = self._sample.time + SETTLING_TIME

    def update(self, sample: Sample, now: float, *, moving: bool) -> bool:
        """Take in a sample, and return whether it could be used.

        If the vehicle should be ``moving``, a repeated position means a frozen source.
        """
        if self._sample and sample.time <= self._sample.time:
            return False
        self._rejected = self._rejection(sample, now, moving)
        if self._rejected:
            return False
        gap = self.age(sample.time)
        self._sample = sample
        expected = self._motion_at(sample.time)
        if sample.velocity is not None:  # The vehicle's own filter knows best.
            motion = np.array([sample.position, sample.velocity])
        elif gap > self._limits.stale_after:
            motion = np.array([sample.position, np.zeros(3)])
            self._covariance = np.diag([self._variance, 1.0])
        else:
            motion = self._filtered(expected, sample, gap)
        self._time = sample.time
        self._motion = motion
        self.smoothed += (motion - self.smoothed) * min(gap / SMOOTHING_TIME, 1)
        if gap <= self._limits.stale_after and sample.time > self._unsettled_until:
            self.acceleration_residual += (motion[1] - expected[1] - gap * self.acceleration_residual) / max(
                RESIDUAL_TIME_CONSTANT, gap
            )
            self._corrections.append((sample.time, motion - expected))
        while self._corrections and self._corrections[0][0] <= sample.time - LOOK_BACK:
            self._corrections.popleft()
        self.position_residual = sample.position - motion[0]
        for time, (shift, kick) in self._corrections:
            self.position_residual += shift + (sample.time - time) * kick
        return True

    def _motion_at(self, time: float) -> Matrix:
        position, velocity = self._motion - self._forced_response(self._time)
        return np.array([position + (time - self._time) * velocity, velocity]) + self._forced_response(time)

    def _forced_response(self, time: float) -> Matrix:
        """Return the position and velocity due to the lagged acceleration alone, since the last ``push``."""
        dt = time - self._commanded_at
        if dt <= 0:
            return np.outer((dt**2 / 2, dt), self._command - self._lag_error)
        late = -self._lag * np.expm1(-dt / self._lag)
        return (
            np.outer((dt**2 / 2, dt), self._command)
            - np.array([self._lag * (dt - late), late]) * self._lag_error
        )

    def _filtered(self, expected: Matrix, sample: Sample, dt: float) -> Matrix:
        """Return the motion after the Kalman filter's correction by a pose."""
        A = np.array([[1, dt], [0, 1]])
        noise = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        covariance = A @ self._covariance @ A.T + PROCESS_NOISE**2 * noise
        gain = covariance[0] / (covariance[0, 0] + self._variance + STAMP_STD**2 * expected[1] @ expected[1])
        self._covariance = covariance - np.outer(gain, covariance[0])
        return expected + np.outer(gain, sample.position - expected[0])

    def _rejection(self, sample: Sample, now: float, moving: bool) -> str:
        """Say why a sample cannot be used, or return an empty string."""
        velocity = () if sample.velocity is None else sample.velocity
        std = np.max(sample.position_std)
        if not np.isfinite([*sample.position, *velocity, sample.yaw, std]).all():
            return "its pose is not finite"
        if sample.doubt:
            return sample.doubt
        if std > self._limits.pose_tolerance:
            return f"its pose is uncertain by {std:.2f} m, over monitor.pose_tolerance"
        if sample.time > now + MAX_STAMP_LEAD:
            return f"its pose is stamped {sample.time - now:.1f} s ahead of this computer's clock"
        self.repeating = self._sample is not None and np.array_equal(sample.position, self._sample.position)
        self._frozen = self.repeating and (moving or self._frozen)
        return "its pose is frozen" if self._frozen else ""
