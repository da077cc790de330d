"""The second node of the fault ``joystick``, which streams setpoints to hold a vehicle where it stops."""

from dcs_ros.arrays import Vector
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.vehicle import Vehicle

COAST = 0.4  # s of its velocity, to where it is held


class Joystick:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._held: tuple[Vector, float] | None = None
        self._sent = -1  # the tick

    def due(self) -> tuple[Vector, float] | None:
        """Return a position and a yaw in the vehicle's own frame, once in each tick of the fault."""
        vehicle = self._vehicle
        airframe = vehicle.airframe
        if Fault.JOYSTICK not in vehicle.faults:
            self._held = None
        elif vehicle.ticks > self._sent:
            self._sent = vehicle.ticks
            self._held = self._held or (airframe.position + COAST * airframe.body.velocity, airframe.body.yaw)
            return self._held
        return None
