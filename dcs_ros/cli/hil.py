"""``dcs hil`` and ``dcs fault``."""

import math
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.cli.node import full_namespace
from dcs_ros.errors import InputError
from dcs_ros.hil.faults import Fault, PlannedFault
from dcs_ros.system.signals import catch_signals

if TYPE_CHECKING:
    from dcs_ros.hil.vehicle import Vehicle

LATE = 0.25  # s behind the clock, from which a vehicle's timing is not to be trusted
FAULT_NAMES = ", ".join(fault.value for fault in Fault)


def register(app: typer.Typer) -> None:
    app.command()(hil)
    app.command()(fault)


def hil(
    scenario: shared.ScenarioName,
    out: shared.Out = None,
    settings: shared.Settings = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the measurement noise.")] = 0,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault",
            metavar="DRONE:FAULT[@SECONDS]",
            help=f"From the start, or so long after lift-off. May be repeated. One of {FAULT_NAMES}.",
        ),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="NAME=VALUE", help="Set an autopilot's parameter. May be repeated."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long. By default, at Ctrl-C.")
    ] = None,
    overwrite: shared.Overwrite = False,
    namespace: shared.Namespace = "",
) -> None:
    """Stand in for a scenario's real vehicles, on this machine and in real time."""
    from dcs_ros.hil.fleet import make_fleet
    from dcs_ros.hil.rig import Rig, check_free, make_folder
    from dcs_ros.scenario import load_scenario

    if duration is not None and not duration > 0:
        raise InputError(f"--duration must be a positive number of seconds, and is {duration:g}.")
    loaded = load_scenario(scenario, settings or ())
    for index, spec in loaded.vehicles.items():
        if spec.from_tf:
            raise loaded.error(("drones", index, "vehicle", "feedback"), "the rig publishes no TF. Use pose.")
    namespace = full_namespace(namespace)
    check_free(out, overwrite)
    fleet = make_fleet(loaded, seed, [PlannedFault.parse(text) for text in faults or ()], parameters or ())
    _prepare_ros({vehicle.spec.link for vehicle in fleet.values()})
    stopping = catch_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    with Rig(loaded, fleet, namespace) as rig:
        rig.start()
        folder = make_folder(loaded, out)
        for vehicle in fleet.values():
            complain(_introduce(vehicle, namespace))
        complain(f"The rig is running in {folder}. Ctrl-C stops it.")
        verdict = rig.run(folder, complain, lambda: bool(stopping), duration or math.inf)
    _conclude(verdict, folder)


def fault(
    drone: Annotated[str, typer.Argument(metavar="DRONE", help="A drone's name, or all.")],
    name: Annotated[str, typer.Argument(metavar="FAULT", help=f"One of {FAULT_NAMES}.")],
    rig: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The rig's folder. By default, the one running in runs/."),
    ] = None,
) -> None:
    """Make something go wrong in a running `dcs hil`."""
    from dcs_ros.hil.remote import find_rig, send_fault

    chosen = Fault.named(name)
    send_fault(rig or find_rig(), drone, chosen)


def _prepare_ros(links: set[str]) -> None:
    from dcs_ros.bringup.description import asked_domain
    from dcs_ros.ros.interfaces import require_ros
    from dcs_ros.ros.vehicle_messages import load_vehicle_messages

    if links - {"mavlink"}:
        require_ros()
        asked_domain()
        with progress("Generating the vehicles' messages, once") as update:
            load_vehicle_messages(links, update)


def _introduce(vehicle: "Vehicle", namespace: str) -> str:
    spec = vehicle.spec
    if spec.address:
        return f"{vehicle.name}: {vehicle.KIND}, system {spec.system_id}; connect to {spec.address}"
    domain = os.environ.get("ROS_DOMAIN_ID") or 0
    prefix = spec.prefix(f"{namespace}/{vehicle.name}".lstrip("/"))
    return f"{vehicle.name}: {vehicle.KIND}, under {prefix} with ROS_DOMAIN_ID={domain}"


def _conclude(verdict: dict[str, Any], folder: Path) -> None:
    vehicles = verdict["vehicles"]
    if (lag := max((state["lag"] for state in vehicles.values()), default=0)) > LATE:
        complain(f"warning: a vehicle fell {lag:.2f} s behind the clock. This machine is too busy.")
    if flying := [name for name, state in vehicles.items() if not state["landed"]]:
        complain(f"warning: still in the air: {', '.join(flying)}.")
    if verdict["status"] == "safe":
        least = verdict["min_separation"]
        print("no collision and no crash" + ("" if least is None else f": least separation {least:.3f} m"))
    else:
        complain(f"{verdict['status']}: {verdict['reason']}")
    print(f"results: {folder}")
    if verdict["status"] != "safe":
        raise typer.Exit(1)
