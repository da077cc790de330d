"""Where a drone's nose points. No plan depends on it, as a multirotor can move in any direction."""

import math

from dcs_ros.arrays import Vector

TURN_RATE = math.pi / 2  # rad/s
LEAST_SPEED = 0.25  # m/s in the plane, below which the direction of travel is mostly noise


class Nose:
    """Turns a yaw [rad] at a bounded rate and by the shorter way, to a heading or the direction of travel."""

    def __init__(self) -> None:
        self.yaw = 0.0
        self._wanted: float | None = None
        self._forward = False
        self._time = math.inf

    def point(self, yaw: float | None) -> None:
        """Turn to ``yaw``, or if that is None, face the direction of travel from now on."""
        self._wanted = yaw
        self._forward = yaw is None

    def turn(self, time: float, velocity: Vector, *, free: bool = True) -> float:
        """Return the yaw at ``time`` [s]. It stays as it is unless the drone is ``free`` to turn."""
        most = TURN_RATE * max(time - self._time, 0.0)
        self._time = time
        if self._forward and math.hypot(*velocity[:2]) > LEAST_SPEED:
            self._wanted = math.atan2(velocity[1], velocity[0])
        if (wanted := self._wanted) is not None and free:
            left = math.remainder(wanted - self.yaw, math.tau)
            self.yaw = math.remainder(self.yaw + min(max(left, -most), most), math.tau)
        return self.yaw
