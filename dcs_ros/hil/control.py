"""The position loop on board, and the smooth paths that an autopilot gives it."""

from dataclasses import dataclass, field, replace

import numpy as np

from dcs_ros.arrays import Vector

TICK = 0.02  # s between runs of the autopilot
MAX_SETPOINT_ERROR = 3.0  # m; a setpoint further off pulls no harder
MAX_INTEGRAL = 3.0  # m/s²


def free() -> Vector:
    return np.full(3, np.nan)


def axes(horizontal: float, vertical: float) -> Vector:
    return np.array([horizontal, horizontal, vertical])


@dataclass(frozen=True, eq=False)
class Target:
    """A setpoint in the vehicle's own east-north-up frame. NaN leaves an entry free."""

    position: Vector = field(default_factory=free)
    velocity: Vector = field(default_factory=free)
    acceleration: Vector = field(default_factory=free)
    yaw: float | None = None

    def after(self, dt: float) -> "Target":
        velocity = _or_zero(self.velocity)
        acceleration = _or_zero(self.acceleration)
        position = self.position + dt * velocity + dt**2 / 2 * acceleration
        return replace(self, position=position, velocity=self.velocity + dt * acceleration)


STOP = Target(velocity=np.zeros(3))


def climb_to(height: float) -> Target:
    return Target(axes(np.nan, height), np.zeros(3))


def descend_at(speed: float) -> Target:
    return Target(velocity=axes(0.0, -speed))


@dataclass(frozen=True, eq=False)
class Gains:
    """The position loop's gains, for each axis."""

    position: Vector  # 1/s²
    velocity: Vector  # 1/s
    reset: Vector  # 1/s, the inverse of the integral time

    @classmethod
    def of_cascade(cls, position: Vector, velocity: Vector, integral: Vector) -> "Gains":
        """Convert the gains of a P loop on position round a PI loop on velocity, as autopilots state them."""
        return cls(position * velocity, velocity, integral / velocity)


class PositionLoop:
    """A PID loop that turns a target into an acceleration."""

    def __init__(self, gains: Gains) -> None:
        self._gains = gains
        self.reset()

    def reset(self) -> None:
        self._integral = np.zeros(3)

    def acceleration(self, target: Target, position: Vector, velocity: Vector) -> Vector:
        """Return the command [m/s²]. An axis with neither a position nor a velocity gets no feedback."""
        closed = np.isfinite(target.position) | np.isfinite(target.velocity)
        feedback = self._gains.position * _or_zero(target.position - position).clip(
            -MAX_SETPOINT_ERROR, MAX_SETPOINT_ERROR
        )
        feedback += self._gains.velocity * (_or_zero(target.velocity) - velocity) * closed
        self._integral += self._gains.reset * feedback * TICK
        self._integral = self._integral.clip(-MAX_INTEGRAL, MAX_INTEGRAL) * closed
        return _or_zero(target.acceleration) + feedback + self._integral


@dataclass(frozen=True, eq=False)
class PathLimits:
    """A path's limits on each axis. Speed and acceleration bound the correction, not the target's motion."""

    speed: Vector
    acceleration: Vector
    jerk: Vector


class Path:
    """A reference that chases a target with limited jerk."""

    def __init__(self, position: Vector, velocity: Vector) -> None:
        self._point = Target(position.copy(), velocity.copy(), np.zeros(3))

    def towards(self, target: Target, limits: PathLimits) -> Target:
        """Move the reference one tick towards the target, and return it."""
        point = self._point.after(TICK)
        gain = limits.jerk / limits.acceleration
        closing = _approach(_or_zero(target.position - point.position), gain / 2, limits.acceleration / 2)
        behind = _or_zero(target.velocity + closing.clip(-limits.speed, limits.speed) - point.velocity)
        wanted = _approach(behind, gain, limits.jerk).clip(-limits.acceleration, limits.acceleration)
        change = wanted + _or_zero(target.acceleration) - point.acceleration
        acceleration = point.acceleration + change.clip(-limits.jerk * TICK, limits.jerk * TICK)
        self._point = replace(point, acceleration=acceleration, yaw=target.yaw)
        return self._point


def _approach(error: Vector, gain: Vector, braking: Vector) -> Vector:
    """A rate that closes ``error``: in proportion when near, and no faster than ``braking`` can stop."""
    near = braking / gain**2
    size = np.abs(error)
    far = np.sqrt(2 * braking * np.maximum(size - near / 2, 0))
    return np.copysign(np.where(size < near, gain * size, far), error)


def _or_zero(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)
