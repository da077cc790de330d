"""The base of the drivers that only pass an autopilot's messages to and from topics."""

import time
from abc import ABC, abstractmethod

from rclpy.context import Context

from dcs_ros.hil.joystick import Joystick
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.ros.node import BaseNode


class Bridge(ABC):
    """It has no services, and so needs no executor: it reads its topics before and after each wait."""

    def __init__(self, vehicle: Vehicle, context: Context, namespace: str) -> None:
        self._node = BaseNode("hil", vehicle.name, context, namespace=namespace)
        self._name = self._node.qualified(vehicle.name)
        self._joystick = Joystick(vehicle)

    def exchange(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        self._run_other_nodes()
        self._pass_on()
        if (left := deadline - time.monotonic()) > 0:
            time.sleep(left)
            self._pass_on()

    def close(self) -> None:
        self._node.destroy_node()

    @abstractmethod
    def _run_other_nodes(self) -> None:
        """Publish what nodes other than the pilot send to the vehicle, such as the joystick."""

    @abstractmethod
    def _pass_on(self) -> None:
        """Give the vehicle the messages that are waiting, and publish its own."""
