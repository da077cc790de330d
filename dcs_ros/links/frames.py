"""Converts between the world frame and a vehicle's own frame. Only the links use this."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.link import Sample, Setpoint

_NORTH_EAST_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Frame:
    """A vehicle's own frame, placed in the world.

    It is north-east-down for an autopilot, and otherwise z is up.
    """

    origin: Vector
    axes: Matrix  # its own, as columns in the world frame

    @classmethod
    def of(cls, spec: VehicleSpec) -> "Frame":
        cos, sin = math.cos(spec.heading), math.sin(spec.heading)
        axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        return cls(np.array(spec.origin), axes @ _NORTH_EAST_DOWN if spec.has_autopilot else axes)

    def to_world(self, sample: Sample) -> Sample:
        return replace(
            sample,
            position=self.origin + self.axes @ sample.position,
            velocity=None if sample.velocity is None else self.axes @ sample.velocity,
            yaw=_turn(self.axes, sample.yaw),
        )

    def to_vehicle(self, setpoint: Setpoint) -> Setpoint:
        back = self.axes.T
        return Setpoint(
            back @ (setpoint.position - self.origin),
            back @ setpoint.velocity,
            back @ setpoint.acceleration,
            _turn(back, setpoint.yaw),
        )


def _turn(rotation: Matrix, yaw: float) -> float:
    x, y = rotation[:2, :2] @ (math.cos(yaw), math.sin(yaw))
    return math.atan2(y, x)


def yaw_of(w: float, x: float, y: float, z: float) -> float:
    """Return the yaw [rad] of a quaternion."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
