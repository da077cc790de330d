"""Which stand-in a ``vehicle`` block calls for, with the user's faults and parameters."""

from collections.abc import Sequence

from dcs_ros.errors import InputError
from dcs_ros.hil.faults import Fault, PlannedFault
from dcs_ros.hil.vehicle import Vehicle
from dcs_ros.scenario import Scenario
from dcs_ros.system.resources import require

EVERYONE = "all"


def make_vehicle(scenario: Scenario, index: int, seed: int = 0) -> Vehicle:
    spec = scenario.vehicles[index]
    if spec.has_autopilot:
        for module in ("pymap3d", "pymavlink"):
            require(module, "mavlink", "A PX4 or ArduPilot vehicle")
        from dcs_ros.hil.arducopter import ArduCopter
        from dcs_ros.hil.px4 import Px4
        from dcs_ros.hil.px4_dds import DdsPx4

        kind = DdsPx4 if spec.link == "px4_msgs" else Px4 if spec.autopilot == "px4" else ArduCopter
        return kind(scenario, index, seed)
    from dcs_ros.hil.crazyflie import Crazyflie
    from dcs_ros.hil.generic import GenericVehicle

    return GenericVehicle(scenario, index, seed) if spec.link == "ros" else Crazyflie(scenario, index, seed)


def make_fleet(
    scenario: Scenario, seed: int = 0, faults: Sequence[PlannedFault] = (), parameters: Sequence[str] = ()
) -> dict[int, Vehicle]:
    """A stand-in for each drone that has a ``vehicle`` block, by the drone's index."""
    if not scenario.vehicles:
        raise InputError(
            f"no drone of {scenario.name} has a vehicle block, so the rig has nothing to stand in for. "
            "Add one, such as `vehicle: {link: crazyswarm2, setpoints: go_to}`."
        )
    fleet = {index: make_vehicle(scenario, index, seed) for index in scenario.vehicles}
    for planned in faults:
        for index in affected_vehicles(fleet, planned.drone, planned.fault):
            fleet[index].inject(planned.fault, planned.delay)
    for text in parameters:
        _set_parameter(list(fleet.values()), text)
    return fleet


def affected_vehicles(fleet: dict[int, Vehicle], drone: str, fault: Fault) -> list[int]:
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
