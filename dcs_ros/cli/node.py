"""``dcs node``: one node of a flight, for those who start them themselves."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli import options as shared
from dcs_ros.errors import InputError
from dcs_ros.system.resources import require
from dcs_ros.system.signals import catch_signals

if TYPE_CHECKING:
    from dcs_ros.results import ResultFolder

app = typer.Typer(no_args_is_help=True, help="Run one node of a flight. They may start in any order.")
# Everything from --ros-args on is for rclpy. ``main`` puts it here.
ros_arguments: list[str] = []
Arm = Annotated[bool, typer.Option("--arm", help="Arm, take off and fly once the pre-flight checks pass.")]
# Each of these lands the vehicles, and the last comes when a terminal is closed.
_INTERRUPTS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@app.command()
def drone(
    scenario: shared.ScenarioName,
    names: Annotated[list[str], typer.Argument(help="The drones to run in this process.")],
    seed: shared.Seed = 0,
    method: shared.Method = "steering",
    lockstep: shared.Lockstep = False,
    network: shared.Network = False,
    namespace: shared.Namespace = "",
) -> None:
    """A drone's planner, in the drone's namespace."""
    from dcs_ros.bringup.runtime import start_ros

    spin = start_ros(ros_arguments, network)
    from dcs_ros.bringup.description import Options, check_names
    from dcs_ros.nodes.planner.node import make_drone_nodes
    from dcs_ros.planners.methods import check_flight, warm_up
    from dcs_ros.scenario import load_scenario

    loaded = load_scenario(scenario)
    check_names(loaded, names)
    check_flight(loaded, method)
    warm_up(method, bool(loaded.obstacles))
    options = Options(seed, method, lockstep=lockstep, namespace=full_namespace(namespace))
    spin(make_drone_nodes(loaded, names, options), direct=True)


@app.command()
def plant(
    scenario: shared.ScenarioName,
    out: shared.Out = None,
    seed: shared.Seed = 0,
    method: Annotated[str, typer.Option(help="The drones' method, for the summary.")] = "steering",
    plant: shared.Plant = "model",
    lockstep: shared.Lockstep = False,
    stay: shared.Stay = False,
    late: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Start without this drone.")] = None,
    network: shared.Network = False,
    overwrite: shared.Overwrite = False,
    bag: shared.Bag = False,
    namespace: shared.Namespace = "",
) -> None:
    """The simulated vehicles, the clock and the log. It starts the flight once the drones are connected."""
    from dcs_ros.bringup.runtime import start_ros

    if bag:
        require("rosbags", "bag", "--bag")
    spin = start_ros(ros_arguments, network)
    from dcs_ros.bringup.description import Options, check_hardware
    from dcs_ros.nodes.plant.node import PlantNode
    from dcs_ros.results import ResultFolder
    from dcs_ros.scenario import load_scenario
    from dcs_ros.scenario.checks import check_flyable

    loaded = load_scenario(scenario)
    check_flyable(loaded)
    options = Options(seed, method, plant, lockstep, stay, namespace=full_namespace(namespace))
    check_hardware(loaded, options)
    node = PlantNode(loaded, options, frozenset(late or ()))
    # A launcher has already made the folder, and passes the scenario that it saved there.
    prepared = (
        out and ResultFolder(out).scenario == Path(scenario) and not ResultFolder(out).trajectory.exists()
    )
    folder = ResultFolder(out) if out and prepared else ResultFolder.create(loaded, out, overwrite)
    node.world.log_to(folder.trajectory)
    spin([node], until=lambda: node.done)
    flight = node.finish()
    links = {loaded.drones[index].name: spec.link for index, spec in loaded.vehicles.items()}
    real = {"vehicles": links} if links else {}
    folder.save_flight(loaded, flight, method=method, plant=plant, lockstep=lockstep, **real)
    if bag:
        save_bag(folder)
    raise typer.Exit(flight.status != "arrived")


@app.command()
def pilot(
    scenario: shared.ScenarioName,
    name: Annotated[str, typer.Argument(help="A drone with a vehicle block.")],
    network: shared.Network = False,
    namespace: shared.Namespace = "",
) -> None:
    """Flies one real vehicle from ground to ground, for its planner. Ctrl-C lands it."""
    from dcs_ros.bringup.runtime import start_ros

    spin = start_ros(ros_arguments, network)
    from dcs_ros.bringup.description import Options, check_hardware, check_names
    from dcs_ros.nodes.pilot import PilotNode
    from dcs_ros.scenario import load_scenario
    from dcs_ros.vehicles.status import PARKED

    loaded = load_scenario(scenario)
    check_names(loaded, [name])
    if loaded.indices[name] not in loaded.vehicles:
        raise InputError(f"{name} has no vehicle block, so the plant simulates it, and it needs no pilot.")
    check_hardware(loaded, Options())
    node = PilotNode(loaded, full_namespace(namespace), name, catch_signals(*_INTERRUPTS))
    spin([node], until=lambda: node.done)
    raise typer.Exit(node.pilot.phase not in PARKED)


@app.command()
def monitor(
    scenario: shared.ScenarioName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for vehicles.csv.")] = None,
    arm: Arm = False,
    network: shared.Network = False,
    namespace: shared.Namespace = "",
) -> None:
    """Watches a team with real vehicles, and serves /swarm/arm and the like. Ctrl-C lands the team."""
    from dcs_ros.bringup.runtime import start_ros

    spin = start_ros(ros_arguments, network)
    from dcs_ros.nodes.monitor import MonitorNode
    from dcs_ros.scenario import load_scenario
    from dcs_ros.vehicles.logbook import Logbook

    loaded = load_scenario(scenario)
    if not loaded.vehicles:
        raise InputError(f"no drone of {scenario} has a vehicle block, so there is nothing to monitor.")
    logbook = Logbook(out, loaded) if out else None
    node = MonitorNode(loaded, full_namespace(namespace), logbook, catch_signals(*_INTERRUPTS), arm=arm)
    spin([node], until=lambda: node.done)


@app.command()
def guard(
    scenario: shared.ScenarioName, network: shared.Network = False, namespace: shared.Namespace = ""
) -> None:
    """Makes a streamed Crazyflie hover if its setpoints stop. For the computer that has the radio."""
    from dcs_ros.bringup.runtime import start_ros

    spin = start_ros(ros_arguments, network)
    from dcs_ros.nodes.guard import GuardNode, guarded
    from dcs_ros.scenario import load_scenario

    loaded = load_scenario(scenario)
    if not guarded(loaded):
        raise InputError(f"no drone of {scenario} streams cmd_full_state, so there is nothing to guard.")
    spin([GuardNode(loaded, full_namespace(namespace))])


def full_namespace(flag: str) -> str:
    """Return the team's namespace, from ``--namespace`` and any remapping of ``__ns``."""
    from dcs_ros.bringup.names import team_namespace

    return team_namespace(flag, ros_arguments)


def save_bag(folder: "ResultFolder") -> None:
    from dcs_ros.export.bag import write_bag

    if folder.time_logged() is not None:
        write_bag(folder.read(), folder.bag)
