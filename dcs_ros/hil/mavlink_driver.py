"""Connects a MAVLink stand-in to its port."""

import time
from typing import TYPE_CHECKING

from dcs_ros.hil.ports import Port, open_port
from dcs_ros.scenario import Scenario

if TYPE_CHECKING:
    from dcs_ros.hil.mavlink import MavlinkVehicle


class MavlinkDriver:
    def __init__(self, vehicle: "MavlinkVehicle", port: Port) -> None:
        self._vehicle = vehicle
        self._port = port

    def exchange(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while True:
            for packet in self._vehicle.transmit():
                self._port.write(packet)
            data = self._port.read(max(deadline - time.monotonic(), 0))
            self._vehicle.receive(data)
            # What is waiting is read even when time is up, but a flood must not stop the physics.
            if time.monotonic() >= deadline + bool(data) * 0.01:
                return


def open_port_of(scenario: Scenario, index: int) -> Port:
    address = str(scenario.vehicles[index].address)
    key = ("drones", index, "vehicle", "address")
    try:
        return open_port(address)
    except ValueError as error:
        raise scenario.error(key, f"{error}.") from None
    except OSError as error:
        raise scenario.error(key, f"the rig cannot open {address}: {error.strerror}.") from None
