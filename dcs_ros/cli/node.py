"""``dcs node``: one node of a flight, for those who start them themselves."""

from pathlib import Path
from typing import Annotated

import typer

from dcs_ros.cli import options as shared
from dcs_ros.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Run one node of a flight. They may start in any order.")
# Everything from --ros-args on is for rclpy. ``main`` puts it here.
ros_arguments: list[str] = []


@app.command()
def drone(
    scenario: shared.ScenarioName,
    names: Annotated[list[str], typer.Argument(help="The drones to run in this process.")],
    seed: shared.Seed = 0,
    method: shared.Method = "steering",
    lockstep: shared.Lockstep = False,
    network: shared.Network = False,
) -> None:
    """A drone's planner, in the drone's namespace."""
    from dcs_ros.nodes.runtime import ros_running

    with ros_running(ros_arguments, network) as spin:
        from dcs_ros.nodes.description import Options
        from dcs_ros.nodes.drone import DroneNode
        from dcs_ros.planners.methods import check_flight, warm_up
        from dcs_ros.scenario import load_scenario

        loaded = load_scenario(scenario)
        if unknown := [name for name in names if name not in loaded.indices]:
            raise InputError(f'{scenario} has no drone "{unknown[0]}". It has {", ".join(loaded.indices)}.')
        check_flight(loaded, method)
        warm_up(method)
        spin([DroneNode(loaded, name, Options(seed, method, lockstep=lockstep)) for name in names])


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
) -> None:
    """The simulated vehicles, the clock and the log. It starts the flight once the drones are connected."""
    from dcs_ros.nodes.runtime import ros_running

    with ros_running(ros_arguments, network) as spin:
        from dcs_ros.nodes.description import Options
        from dcs_ros.nodes.plant import PlantNode
        from dcs_ros.results import ResultFolder
        from dcs_ros.scenario import load_scenario
        from dcs_ros.scenario.checks import check_flyable

        loaded = load_scenario(scenario)
        check_flyable(loaded)
        node = PlantNode(loaded, Options(seed, method, plant, lockstep, stay), frozenset(late or ()))
        # A launcher has already made the folder, and passes the scenario that it saved there.
        prepared = (
            out and ResultFolder(out).scenario == Path(scenario) and not ResultFolder(out).trajectory.exists()
        )
        folder = ResultFolder(out) if out and prepared else ResultFolder.create(loaded, out, overwrite)
        node.world.log_to(folder.trajectory)
        spin([node], until=lambda: node.world.over)
        flight = node.world.finish()
        folder.save_flight(loaded, flight, method=method, plant=plant, lockstep=lockstep)
    raise typer.Exit(flight.status != "arrived")
