"""A straight move from rest to rest, for taking off and landing."""

import math
from dataclasses import dataclass

from dcs_ros.arrays import Vector
from dcs_ros.vehicles.link import Setpoint

RAMP = 0.8  # s to gather speed, and to lose it


@dataclass(frozen=True, eq=False)
class Leg:
    """A move from ``start`` to ``end`` [m], at no more than ``speed`` [m/s]."""

    start: Vector
    end: Vector
    speed: float

    @property
    def _cruise(self) -> float:
        """The time at which it begins to slow."""
        return max(math.dist(self.start, self.end) / self.speed, RAMP)

    @property
    def duration(self) -> float:
        return self._cruise + RAMP

    def setpoint(self, elapsed: float) -> Setpoint:
        """Return the setpoint ``elapsed`` seconds in. The speed rises and falls by half a cosine."""
        top = (self.end - self.start) / self._cruise
        way, speed, push = (a - b for a, b in zip(_ramp(elapsed), _ramp(elapsed - self._cruise), strict=True))
        return Setpoint(self.start + way * top, speed * top, push * top)


def _ramp(time: float) -> tuple[float, float, float]:
    """Distance, speed and acceleration of a start from rest to unit speed."""
    if time <= 0:
        return 0.0, 0.0, 0.0
    if time >= RAMP:
        return time - RAMP / 2, 1.0, 0.0
    rate = math.pi / RAMP
    sin, cos = math.sin(rate * time), math.cos(rate * time)
    return (time - sin / rate) / 2, (1 - cos) / 2, rate * sin / 2
