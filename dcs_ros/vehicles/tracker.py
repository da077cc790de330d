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

# For poses alone: their least noise [m], that of their stamps [s], and the velocity's [m/s/√s].
POSE_STD, STAMP_STD, PROCESS_NOISE = 0.01, 0.02, 0.15
INFLATED_VELOCITY_STD, SETTLING_TIME = (
    0.5,
    0.5,
)  # m/s; and s in which the filter's corrections then tell only of its own error
RESIDUAL_TIME_CONSTANT = 0.8  # s, several times a vehicle's lag
SMOOTHING_TIME = 0.2  # s
LOOK_BACK = 0.55  # s; a longer one shows a take-over no sooner, and a shorter one is noisier
MAX_STAMP_LEAD = 0.1  # s; a stamp further ahead would keep a dead pose fresh


class Tracker:
    def __init__(self, limits: MonitorSpec, lag: Vector | float = 0.0, pose_std: float = 0.0) -> None:
        self._limits, self._lag = limits, np.maximum(lag, np.full(3, 1e-6))
        self._variance, self._unsettled_until = max(pose_std, POSE_STD) ** 2, -math.inf
        self._sample: Sample | None = None
        self._time, self._motion = 0.0, np.full((2, 3), np.nan)  # position and velocity
        self._commanded_at, self._command, self._lag_error = (
            0.0,
            np.zeros(3),
            np.zeros(3),
        )  # Its lag owes it the last.
        self._covariance = np.eye(2)  # of the motion, the same on each axis
        self._frozen, self._rejected = False, ""
        self._lapses = (-math.inf, -math.inf)  # the first and last moment of a run, neither fresh nor stale
        self.smoothed = np.zeros((2, 3))  # its motion, late but with little noise, to judge a standstill by
        self.acceleration_residual = np.zeros(
            3
        )  # m/s²: how its acceleration has lately differed from what it was told
        self.position_residual = np.zeros(
            3
        )  # m from where its orders of the last LOOK_BACK should have taken it
        self._corrections: deque[tuple[float, Matrix]] = deque()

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
        (first, last), timeout = self._lapses, self._limits.stale_after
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
        """Call at each tick. Poses that are never stale, and seldom fresh, are no use either."""
        (first, last), timeout = self._lapses, self._limits.stale_after
        if timeout / 2 < self.age(now) <= timeout:
            self._lapses = (first if now - timeout < last else now), now

    def at(self, time: float) -> tuple[Vector, Vector]:
        """Position and velocity. Once they are stale, the last known position, at rest."""
        if self._sample and self.age(time) > self._limits.stale_after:
            return self._sample.position, np.zeros(3)
        position, velocity = self._motion_at(time)
        return position, velocity

    def push(self, now: float, acceleration: Vector) -> None:
        """What the vehicle is told to do from now on."""
        self._motion = self._motion_at(now)
        actual = self._command - self._lag_error * np.exp(-max(now - self._commanded_at, 0) / self._lag)
        self._time, self._commanded_at, self._command, self._lag_error = (
            now,
            now,
            acceleration,
            acceleration - actual,
        )

    def reset_residuals(self) -> None:
        """What it has done so far was not on our orders, and is not held against it."""
        self._corrections.clear()
        self.position_residual, self.acceleration_residual = np.zeros(3), np.zeros(3)

    def inflate_velocity_variance(self) -> None:
        """It may not be doing as it was told, so take its velocity from the next poses."""
        self._covariance[1, 1] = max(self._covariance[1, 1], INFLATED_VELOCITY_STD**2)
        if self._sample and self._sample.velocity is None:
            self._unsettled_until = self._sample.time + SETTLING_TIME

    def update(self, sample: Sample, now: float, *, moving: bool) -> None:
        """``moving`` says that the vehicle should be, so that the same position twice is a frozen source."""
        self._rejected = self._rejection(sample, now, moving)
        if self._rejected or (self._sample and sample.time <= self._sample.time):
            return
        gap, self._sample = self.age(sample.time), sample
        expected = self._motion_at(sample.time)
        if sample.velocity is not None:  # The vehicle's own filter knows best.
            motion = np.array([sample.position, sample.velocity])
        elif gap > self._limits.stale_after:
            motion, self._covariance = (
                np.array([sample.position, np.zeros(3)]),
                np.diag([self._variance, 1.0]),
            )
        else:
            motion = self._filtered(expected, sample, gap)
        self._time, self._motion = sample.time, motion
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

    def _motion_at(self, time: float) -> Matrix:
        position, velocity = self._motion - self._forced_response(self._time)
        return np.array([position + (time - self._time) * velocity, velocity]) + self._forced_response(time)

    def _forced_response(self, time: float) -> Matrix:
        """The motion that comes of its acceleration alone, counted from the last push."""
        dt = time - self._commanded_at
        if dt <= 0:
            return np.outer((dt**2 / 2, dt), self._command - self._lag_error)
        late = -self._lag * np.expm1(-dt / self._lag)
        return (
            np.outer((dt**2 / 2, dt), self._command)
            - np.array([self._lag * (dt - late), late]) * self._lag_error
        )

    def _filtered(self, expected: Matrix, sample: Sample, dt: float) -> Matrix:
        A, noise = np.array([[1, dt], [0, 1]]), np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        covariance = A @ self._covariance @ A.T + PROCESS_NOISE**2 * noise
        gain = covariance[0] / (covariance[0, 0] + self._variance + STAMP_STD**2 * expected[1] @ expected[1])
        self._covariance = covariance - np.outer(gain, covariance[0])
        return expected + np.outer(gain, sample.position - expected[0])

    def _rejection(self, sample: Sample, now: float, moving: bool) -> str:
        velocity = () if sample.velocity is None else sample.velocity
        if not np.isfinite([*sample.position, *velocity, sample.yaw, sample.position_std]).all():
            return "its pose is not finite"
        if sample.position_std > self._limits.pose_tolerance:
            return f"its pose is uncertain by {sample.position_std:.2f} m, over monitor.pose_tolerance"
        if sample.time > now + MAX_STAMP_LEAD:
            return f"its pose is stamped {sample.time - now:.1f} s ahead of this computer's clock"
        same = self._sample is not None and np.array_equal(sample.position, self._sample.position)
        self._frozen = same and (moving or self._frozen)
        return "its pose is frozen" if self._frozen else ""
