"""Which stand-in a ``vehicle`` block calls for, and how it meets the world outside."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from dcs_ros.errors import InputError
from dcs_ros.hil.faults import Fault, PlannedFault
from dcs_ros.hil.ports import Port, open_port
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.resources import require
from dcs_ros.scenario import Scenario

if TYPE_CHECKING:
    from dcs_ros.hil.mavlink import MavlinkVehicle

EVERYONE = "all"


class Driver(Protocol):
    def exchange(self, timeout: float) -> None:
        """Send what the vehicle has to say, then take in what arrives for ``timeout`` seconds."""


class MavlinkDriver:
    def __init__(self, vehicle: "MavlinkVehicle", port: Port) -> None:
        self._vehicle, self._port = vehicle, port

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


def make_vehicle(scenario: Scenario, index: int, seed: int = 0) -> Vehicle:
    spec = scenario.vehicles[index]
    if spec.link == "mavlink":
        require("pymavlink", "mavlink", "A MAVLink vehicle")
        from dcs_ros.hil.arducopter import ArduCopter
        from dcs_ros.hil.px4 import Px4

        return Px4(scenario, index, seed) if spec.autopilot == "px4" else ArduCopter(scenario, index, seed)
    from dcs_ros.hil.crazyflie import Crazyflie
    from dcs_ros.hil.generic import GenericVehicle

    return GenericVehicle(scenario, index, seed) if spec.link == "ros" else Crazyflie(scenario, index, seed)


def open_port_of(scenario: Scenario, index: int) -> Port:
    address, key = str(scenario.vehicles[index].address), ("drones", index, "vehicle", "address")
    try:
        return open_port(address)
    except ValueError as error:
        raise scenario.error(key, f"{error}.") from None
    except OSError as error:
        raise scenario.error(key, f"the rig cannot open {address}: {error.strerror}.") from None


def make_fleet(
    scenario: Scenario, seed: int = 0, faults: Sequence[PlannedFault] = (), parameters: Sequence[str] = ()
) -> dict[int, Vehicle]:
    """A stand-in for each drone that has a ``vehicle`` block, by the drone's index."""
    if not scenario.vehicles:
        raise InputError(
            f"no drone of {scenario.name} has a vehicle block, so the rig has nothing to stand in for. "
            "Add one, such as `vehicle: {link: crazyswarm2}`."
        )
    fleet = {index: make_vehicle(scenario, index, seed) for index in scenario.vehicles}
    for planned in faults:
        for index in victims(fleet, planned.drone, planned.fault):
            fleet[index].inject(planned.fault, planned.delay)
    for text in parameters:
        _set_parameter(list(fleet.values()), text)
    return fleet


def victims(fleet: dict[int, Vehicle], drone: str, fault: Fault) -> list[int]:
    """The vehicles that ``drone`` names. Raises InputError unless all of them can have ``fault``."""
    names = {vehicle.name: index for index, vehicle in fleet.items()}
    if drone not in (*names, EVERYONE):
        raise InputError(f'the rig has no vehicle "{drone}". Choose from {", ".join([*names, EVERYONE])}.')
    chosen = [names[drone]] if drone in names else list(fleet)
    for index in chosen:
        fleet[index].check(fault)
    return chosen


def _set_parameter(vehicles: Sequence[Vehicle], text: str) -> None:
    name, _, number = text.partition("=")
    owners = [vehicle for vehicle in vehicles if name in vehicle.parameters]
    if not owners:
        known = sorted({known for vehicle in vehicles for known in vehicle.parameters})
        raise InputError(f"--param {text}: no vehicle has such a parameter. Choose from {', '.join(known)}.")
    try:
        value = float(number)
    except ValueError:
        raise InputError(f"--param {text}: write {name}=NUMBER.") from None
    if not all(vehicle.set_parameter(name, value) for vehicle in owners):
        raise InputError(f"--param {text}: the rig cannot use this value. docs/hil.md gives the choices.")
